package main

import (
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

var syncScenarios = []scenario{
	{
		"history-before-ack", "ZOOKEEPER-3911, 4646",
		"a is elected with a write that it alone has logged, syncs b, and both lose power as that commits the write",
		three, historyBeforeAck,
	},
	{
		"history-before-epoch", "ZOOKEEPER-4643, 4785",
		"b, which lacks committed writes, loses power the moment that its new epoch is on disk, and then meets only c",
		three, historyBeforeEpoch,
	},
	{
		"join-with-proposals-in-flight", "ZOOKEEPER-4394",
		"b joins while a proposal is in flight, and gets its commit only after NEWLEADER",
		three, joinInFlight,
	},
	{
		"newleader-ack-comes-first", "ZOOKEEPER-4685",
		"b has its catch-up on disk, and a new proposal in hand, before it has acknowledged NEWLEADER",
		three, newLeaderAckFirst,
	},
	{
		"appends-queued-at-election", "ZOOKEEPER-4712",
		"b loses its leader while records wait for its disk",
		three, appendsQueued,
	},
	{
		"deposed-leader-rejoins", "ZOOKEEPER-2845",
		"a logs a write alone, is deposed, rejoins without a restart, and restarts afterwards",
		three, deposedRejoins,
	},
	{
		"link-breaks-inside-diff", "ZOOKEEPER-2355",
		"b's link breaks when it has a part of a DIFF that ends in a session's expiry, and it then meets only c",
		with(three, func(s *shape) { s.buffer, s.latency, s.limits.ChunkBytes = 300, 5*time.Millisecond, 100 }), brokenDiff,
	},
	{
		"trunc-then-diff", "ZOOKEEPER-1154",
		"a returns with a write that nobody else has, to a leader that has gone on in a later epoch",
		three, truncThenDiff,
	},
	{
		"lead-after-diff", "ZOOKEEPER-4925",
		"b catches up by DIFF, leads, and must pass those records on to an observer that is as far behind",
		with(three, oneObserver), leadAfter[*zab.Diff],
	},
	{
		"higher-epoch-lower-zxid", "",
		"a returns with the longest log, beside a member that was synced in a later epoch in which nothing was written",
		three, higherEpochLowerZxid,
	},
}

func oneObserver(s *shape) { s.observers = 1 }

func historyBeforeAck(w *cluster) {
	a, b, c := w.begin()
	write := w.logAlone(a)
	killAll(a, b, c)
	w.heal()
	whenSent[*zab.UpToDate](a, b, starting(a, b), func() {
		a.cutPower()
		b.cutPower()
	})
	w.require("the write is committed", w.ledger.isCommitted(write))
	w.serve(b, c)
}

func historyBeforeEpoch(w *cluster) {
	a, b, c := w.begin()
	b.kill()
	w.commit(a, 3)
	killAll(a, c)
	old := b.view().CurrentEpoch
	// The records and the epoch then wait for b's disk together.
	whenSent[*zab.Diff](a, b, starting(a, b), func() { b.holdFor("sync", w.tick/2) })
	b.diskTrap = func(vfs.Op, string) error {
		if b.view().CurrentEpoch > old {
			b.cutPower()
		}
		return nil
	}
	w.await("b has stored the epoch", func() bool { return b.view().CurrentEpoch > old })
	b.cutPower()
	b.diskTrap = nil
	a.kill()
	w.require("b outranks c", b.view().CurrentEpoch > c.view().CurrentEpoch)
	w.serve(b, c)
}

func joinInFlight(w *cluster) {
	a, b, c := w.begin()
	cl := w.clientOn(a)
	b.kill()
	a.hold("sync") // so that it can come only from a's memory
	write := w.awaitLogged(c, cl.write(registers[0], jute.AnyVersion).call)
	whenSent[*zab.NewLeader](a, b, b.start, nil)
	w.require("the write is in flight", !w.ledger.isCommitted(write))
	w.await("b has applied the write", func() bool { return b.server.Tree().Applied() >= write })
	w.verify("b has needed one sync", b.status().Diffs == 1)
}

func newLeaderAckFirst(w *cluster) {
	a, b, _ := w.begin()
	cl := w.clientOn(a)
	b.kill()
	w.awaitWrite(cl)
	whenSent[*zab.NewLeader](a, b, b.start, func() { b.hold("sync") })
	whenSent[*zab.Proposal](a, b, func() { cl.write(registers[0], jute.AnyVersion) }, nil)
	w.runFor(w.tick / 10)
	w.require("b has yet to acknowledge NEWLEADER", !b.serves())
	b.release("sync")
	w.serve(b)
	w.verify("b has needed one sync", b.status().Diffs == 1)
}

func appendsQueued(w *cluster) {
	a, b, c := w.begin()
	cl := w.clientOn(a)
	b.hold("sync")
	w.awaitWrite(cl)
	a.kill()
	w.runFor(w.tick)
	w.require("b has a committed record queued", !b.logged(w.ledger.last()))
	b.release("sync")
	w.commit(c, 1)
}

func deposedRejoins(w *cluster) {
	a, b, _ := w.begin()
	write, life := w.logAlone(a), a.process
	w.hangUpOn(a)
	w.commit(b, 1)
	w.heal()
	w.await("a has rejoined", w.converged)
	w.require("a has not restarted", a.process == life)
	w.verify("a has cut the write from its log", !a.view().history.Contains(write))
	a.kill()
}

func brokenDiff(w *cluster) {
	a, b, c := w.begin()
	cl := w.clientOn(a)
	cl.create("/e0", jute.ModeEphemeral)
	b.kill()
	for range 20 {
		cl.do(setting(registers[1], 100))
	}
	w.expect(pathExpiry, func() { w.abandon(cl) })
	killAll(a, c)
	before := b.view().history.Last()
	whenSent[*zab.Diff](a, b, starting(a, b), nil)
	w.await("b has logged a part of the DIFF", func() bool { return b.view().history.Last() > before })
	w.resetLinksOf(b)
	a.kill()
	w.runFor(w.tick)
	w.require("b lacks the end of the DIFF", !b.logged(w.ledger.last()))
	w.serve(b, c)
}

func truncThenDiff(w *cluster) {
	a, b, _ := w.begin()
	write := w.logAlone(a)
	w.hangUpOn(a)
	a.cutPower()
	w.commit(b, 2)
	w.heal()
	w.require("the write lies inside the range of the leader's history", w.ledger.last() > write && !w.ledger.isCommitted(write))
	w.serve(a)
	w.verify("a was synced by TRUNC", a.status().Truncs == 1)
}

// leadAfter has b caught up in one way, and then lead and sync the observer in the same way.
func leadAfter[Way zab.Message](w *cluster) {
	a, b, c := w.begin()
	observer := w.nodes[3]
	killAll(b, observer)
	w.commit(a, 40)
	whenSent[Way](a, b, b.start, nil)
	w.serve(b)
	c.kill()
	w.commit(a, 1)
	a.kill()
	w.serve(b, c)
	w.require("b leads", w.leader() == b)
	whenSent[Way](b, observer, observer.start, nil)
	w.serve(observer)
	w.verify("the observer has needed one sync", observer.status().Diffs+observer.status().Snaps == 1)
}

func higherEpochLowerZxid(w *cluster) {
	a, b, c := w.begin()
	write := w.logAlone(a)
	w.hangUpOn(a)
	a.kill()
	w.await("b and c have a leader", func() bool { return w.leader() != nil && b.serves() && c.serves() })
	killAll(b, c)
	w.heal()
	w.require("b has the higher epoch and the lower zxid", b.view().CurrentEpoch > a.view().CurrentEpoch && b.view().history.Last() < write)
	w.serve(a, b)
	w.verify("b leads", w.leader() == b)
}
