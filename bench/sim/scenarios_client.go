package main

import (
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

var clientScenarios = []scenario{
	{
		"create-behind-expiry", "ZOOKEEPER-1208",
		"an ephemeral create reaches the leader once its session's expiry is proposed, and before that is committed",
		three, createBehindExpiry,
	},
	{
		"commit-for-a-moved-session", "ZOOKEEPER-2684",
		"a client writes through c and moves to b, where that write's commit finds the same session waiting for another answer",
		three, commitForMovedSession,
	},
	{
		"write-on-a-connection-left-behind", "",
		"a client moves from c to b and writes, and c, which has not heard of the move, forwards an older write",
		three, writeLeftBehind,
	},
	{
		"sync-on-a-deposed-leader", "ZOOKEEPER-1675",
		"a client of a deposed leader sends sync and a read after the next leader has acknowledged a write",
		with(three, longSyncLimit), syncOnDeposed,
	},
	{
		"event-before-read", "",
		"a read reaches its connection ahead of a change's event, and runs once the tree has that change",
		three, eventBeforeRead,
	},
	{
		"client-ahead-of-its-member", "",
		"a client moves to a member that cannot apply what it has seen, and which must hang up long before the client would",
		three, clientAhead,
	},
	{
		"touch-crosses-a-deadline", "",
		"one session's ping and another's close wait for the tracker when the deadline of both comes",
		with(failover, func(s *shape) { s.voters = 1 }), touchCrossesDeadline,
	},
}

// proposed reports whether a record of a kind is in flight for a session.
func (c *cluster) proposed(kind txn.Kind, s *session) bool {
	for z, e := range c.ledger.entries {
		if z > c.ledger.last() && e.txn.Kind == kind && e.txn.Session == s.id {
			return true
		}
	}
	return false
}

func createBehindExpiry(w *cluster) {
	a, b, c := w.begin()
	cl := w.clientOn(a)
	cl.paused = true
	w.await("the expiry is proposed", func() bool { return w.proposed(txn.CloseSession, cl.session) })
	b.hold("sync")
	c.hold("sync")
	closing := cl.session
	w.awaitLogged(a, cl.create("/late", jute.ModeEphemeral))
	w.require("the expiry is not committed yet", !closing.closed)
	cl.resume()
}

func commitForMovedSession(w *cluster) {
	a, b, c := w.begin()
	cl := w.clientOn(c)
	a.hold("sync")
	c.hold("sync")
	write := cl.write(registers[0], jute.AnyVersion)
	w.awaitLogged(b, write.call)
	cl.pinned = b
	cl.move()
	w.await("the resume is proposed", func() bool { return w.proposed(txn.ResumeSession, cl.session) })
	w.require("the write is in flight", write.call.zxid == 0)
	second := cl.wire
	a.release("sync")
	c.release("sync")
	w.awaitWrite(cl)
	w.verify("b has kept the connection", cl.wire == second)
}

func writeLeftBehind(w *cluster) {
	_, b, c := w.begin()
	cl := w.clientOn(c)
	old := cl.wire
	c.hold("final")
	cl.pinned = b
	cl.move()
	w.awaitWrite(cl)
	w.expect(pathMoved, func() { cl.send(old, &call{Request: setting(registers[1], 1)}) })
}

func syncOnDeposed(w *cluster) {
	a, b, _ := w.begin()
	stale, fresh := w.clientOn(a), w.clientOn(b)
	w.depose(a)
	w.awaitWrite(fresh)
	w.require("a still leads, and has its client", a.status().Role == zab.Leading && stale.ready())
	op := stale.syncAndRead(registers[0])
	w.await("the read ends", func() bool { return op.ended })
}

func eventBeforeRead(w *cluster) {
	a, b, _ := w.begin()
	writer, watcher := w.clientOn(a), w.clientOn(b)
	answered := func() bool { return !watcher.waiting() }
	for range 8 {
		watcher.read(registers[0], true)
		w.await("the watch is set", answered)
		b.hold("connection")
		watcher.read(registers[0], false)
		w.awaitWrite(writer)
		w.await("b has applied the write", w.converged)
		w.require("the read is still waiting", !answered())
		b.release("connection")
		w.await("the read is answered", answered)
	}
}

func clientAhead(w *cluster) {
	a, b, _ := w.begin()
	b.hold("final")
	cl := w.patientOn(a)
	cl.pinned = b
	cl.move()
	w.await("the client has dialled", func() bool { return cl.wire != nil })
	w.require("the client has seen more than b has", cl.lastZxid > b.server.Tree().Applied())
	first := cl.wire
	w.runFor(3 * w.tick / 2)
	w.verify("b has hung up", !first.ready && first.end.closed)
}

func touchCrossesDeadline(w *cluster) {
	a, _, _ := w.begin()
	pinging, closing := w.addClient(a), w.addClient(a)
	for _, cl := range w.clients {
		cl.onReady, cl.pingAfter = nil, 100*cl.timeout
	}
	w.await("both have sessions", func() bool { return pinging.ready() && closing.ready() })
	w.runFor(shortest(pinging.timeout) - w.tick)
	a.hold("session-tracker")
	saved, rang := pinging.session, false
	pinging.do(request(jute.OpPing, ""))
	closing.closeSession()
	a.trap = func(to *stage.Ref, _ stage.Message) bool {
		rang = to.Kind() == "bucket"
		return rang
	}
	w.await("the deadline comes", func() bool { return rang })
	w.runFor(w.tick / 20)
	a.release("session-tracker")
	w.runFor(w.tick)
	w.verify("the ping has saved its session", !saved.closed)
	pinging.pingAfter, closing.pingAfter = w.tick, w.tick
}
