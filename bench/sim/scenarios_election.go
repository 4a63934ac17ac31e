package main

import (
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

var electionScenarios = []scenario{
	{
		"leader-cannot-write", "ZOOKEEPER-2247",
		"every write to a's disk fails while it leads, and b and c must go on without it",
		three, leaderCannotWrite,
	},
	{
		"rollover", "ZOOKEEPER-1277",
		"a client writes on while epochs run out of zxids",
		with(three, func(s *shape) { s.limits.MaxCounter = 20 }), rollover,
	},
	{
		"rejoin-beside-a-late-joiner", "ZOOKEEPER-1732",
		"b joins several rounds late, and another follower then restarts and hears of the leader in two different rounds",
		three, lateJoiner,
	},
	{
		"new-membership-loses-quorum", "ZOOKEEPER-1699",
		"the majority of a pending membership dies, while the old one is whole",
		with(three, func(s *shape) { s.reconfig, s.spares = true, 2 }), newMembershipLosesQuorum,
	},
	{
		"observer-in-a-pending-quorum", "",
		"a voter dies for good under a pending promotion, which has a quorum only with the observer that has not heard of it",
		with(three, func(s *shape) { s.reconfig, s.observers = true, 1 }), observerInPendingQuorum,
	},
	{
		"impostor", "CVE-2023-44981",
		"a server claims b's id, from a host whose certificate has another name",
		three, impostor,
	},
	{
		"wiped-beside-a-laggard", "",
		"a dies and b is wiped, so that only a blank member and one that lacks committed writes are left",
		three, wipedBesideLaggard,
	},
	{
		"deposed-leader-regains-a-quorum", "",
		"a is deposed without knowing it, b and c commit, and b is wiped and finds a still leading",
		with(three, longSyncLimit), deposedRegainsQuorum,
	},
	{
		"slow-dials", "",
		"two of three members start, and each dial by the one that must make their link takes two seconds",
		with(three, func(s *shape) { s.dialTicks = 25 }), slowDials,
	},
	{
		"weightless-voter", "",
		"the voter that would win every tie has the weight 0",
		with(three, func(s *shape) { s.weights = []weight{{1, 1}, {1, 1}, {1, 0}} }), weightlessVoter,
	},
}

// longSyncLimit keeps syncLimit out of a schedule.
func longSyncLimit(s *shape) { s.syncTicks = 60 }

func leaderCannotWrite(w *cluster) {
	a, b, _ := w.begin()
	cl := w.clientOn(a)
	a.diskTrap = func(vfs.Op, string) error { return errFsync }
	cl.write(registers[0], jute.AnyVersion)
	w.awaitDown(a)
	w.commit(b, 1)
}

func rollover(w *cluster) {
	_, b, _ := w.begin()
	w.commit(b, 45)
	w.require("two epochs have run out", w.ledger.last().Epoch() >= 3)
}

func lateJoiner(w *cluster) {
	a, b, c := w.begin()
	b.kill()
	for range 2 {
		w.leader().kill()
		w.serve(a, c)
		w.await("a and c have a leader", func() bool { return w.leader() != nil && a.serves() && c.serves() })
	}
	w.serve(b)
	leader := w.leader()
	epoch, follower := leader.status().Epoch, w.except(b, leader)[0]
	w.require("b has missed two elections", epoch >= 3)
	follower.kill()
	w.serve(follower)
	w.verify("the follower has joined without an election", follower.status().Epoch == epoch)
}

func newMembershipLosesQuorum(w *cluster) {
	a, _, _ := w.begin()
	d, e := w.nodes[3], w.nodes[4]
	w.serve(d, e)
	cl := w.clientOn(a)
	d.hold("sync")
	e.hold("sync")
	change := w.awaitLogged(a, cl.reconfigure(reconfig{joining: []zab.Member{a.member(false), d.member(false), e.member(false)}, whole: true, version: jute.AnyVersion}))
	w.runFor(w.tick / 2)
	killAll(d, e)
	w.require("the change is pending", w.ledger.entries[change].Config != nil && !w.ledger.isCommitted(change))
	w.verify("a steps down", w.runUntil(w.timing().Sync, func() bool { return a.status().Role != zab.Leading }))
}

func observerInPendingQuorum(w *cluster) {
	a, b, c := w.begin()
	observer, cl := w.nodes[3], w.clientOn(a)
	c.hold("sync")
	change := w.awaitLogged(b, cl.reconfigure(reconfig{joining: []zab.Member{observer.member(false)}, version: jute.AnyVersion}))
	c.kill()
	w.require("the change is pending", w.ledger.entries[change].Config != nil && !w.ledger.isCommitted(change))
	w.await("the change commits", func() bool { return w.ledger.config.IsVoter(observer.id) })
}

func impostor(w *cluster) {
	a, b, _ := w.begin()
	b.kill()
	fake := &node{c: w, id: b.id, name: "impostor", host: w.addHost("impostor"), config: b.config, manual: true}
	fake.insertDisk(vfs.NewDisk())
	fake.start()
	dialled := false
	fake.process.Dial(a.member(false).PeerAddr(), w.tick, func(conn netio.Conn, err error) {
		if dialled = err == nil; dialled {
			var e pack.Encoder
			zab.AppendFrame(&e, &zab.LearnerInfo{ID: b.id, AcceptedEpoch: 99, Speaks: zab.NewestProtocol})
			conn.Attach(func(netio.Event) {})
			conn.Write(e.Buf)
		}
	})
	epoch := a.status().Epoch
	w.runFor(20 * w.tick)
	w.require("the impostor has reached the leader", dialled)
	w.verify("the impostor was turned away", fake.view().AcceptedEpoch == 0 && a.status().Epoch == epoch)
	fake.kill()
}

func wipedBesideLaggard(w *cluster) {
	a, b, c := w.begin()
	c.kill()
	w.commit(a, 2)
	a.kill()
	b.wipe()
	w.require("c lacks committed writes", !c.logged(w.ledger.last()))
	starting(b, c)()
	w.verify("b and c wait for the only member that has all the data", !w.runUntil(20*w.tick, func() bool { return w.leader() != nil }))
}

func deposedRegainsQuorum(w *cluster) {
	a, b, c := w.begin()
	stale := w.patientOn(a)
	w.depose(a)
	w.commit(b, 1)
	c.kill()
	b.wipe()
	w.setCut(between(a, b), false)
	whenSent[*zab.LearnerInfo](b, a, b.start, nil)
	w.require("a still leads, and lacks a committed write", a.status().Role == zab.Leading && !a.logged(w.ledger.last()))
	if stale.ready() {
		stale.write(registers[0], jute.AnyVersion)
	}
	w.addClient(a)
	w.runFor(8 * w.tick)
}

func slowDials(w *cluster) {
	smaller, larger := w.nodes[0], w.nodes[1+w.rand.IntN(2)]
	w.slowDials, w.slowDialler = 2*time.Second, larger.host
	w.serve(smaller, larger)
	w.require("the dials were slow", w.now > w.slowDials)
	w.verify("a few dials are enough", w.now < 5*w.slowDials)
}

func weightlessVoter(w *cluster) {
	a, _, _ := w.begin()
	w.verify("a voter without weight does not lead", a != w.nodes[2])
	w.commit(w.nodes[2], 1)
}
