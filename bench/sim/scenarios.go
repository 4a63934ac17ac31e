package main

import (
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/election"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Each schedule only has to get its members into position: the invariants do the
// judging. In all of them a is the first leader.
var scenarios = []scenario{
	{"history-before-ack", "ZOOKEEPER-3911, 4646", three, historyBeforeAck},
	{"history-before-epoch", "ZOOKEEPER-4643, 4785", three, historyBeforeEpoch},
	{"join-with-proposals-in-flight", "ZOOKEEPER-4394", three, joinInFlight},
	{"newleader-ack-comes-first", "ZOOKEEPER-4685", three, newLeaderAckFirst},
	{"appends-queued-at-election", "ZOOKEEPER-4712", three, appendsQueued},
	{"deposed-leader-rejoins", "ZOOKEEPER-2845", three, deposedRejoins},
	{"link-breaks-inside-diff", "ZOOKEEPER-2355", three, brokenDiff},
	{"trunc-then-diff", "ZOOKEEPER-1154", three, truncThenDiff},
	{"lead-after-diff", "ZOOKEEPER-4925", three, leadAfter(pathDiff)},
	{"lead-after-snap", "ZOOKEEPER-2418", threeForgetful, leadAfter(pathSnap)},
	{"leader-dies-inside-snap", "ZOOKEEPER-3642", threeForgetful, leaderDiesInSnap},
	{"snap-under-load", "ZOOKEEPER-3104", threeForgetful, snapUnderLoad},
	{"winner-without-a-quorum", "ZOOKEEPER-1558", threeForgetful, winnerWithoutQuorum},
	{"crash-inside-snap", "ZOOKEEPER-1653", threeForgetful, crashInSnap},
	{"snapshots-beside-multi-and-close", "ZOOKEEPER-3127, 3144, 3145", threeForgetful, snapshotsUnderLoad},
	{"log-without-a-base", "ZOOKEEPER-2325", threeForgetful, logWithoutBase},
	{"older-snapshot-after-purge", "ZOOKEEPER-2574", threeForgetful, olderSnapshot},
	{"leader-cannot-write", "ZOOKEEPER-2247", three, leaderCannotWrite},
	{"rollover", "ZOOKEEPER-1277", threeNearRollover, rollover},
	{"rejoin-beside-a-late-joiner", "ZOOKEEPER-1732", three, lateJoiner},
	{"new-membership-loses-quorum", "ZOOKEEPER-1699", threeAndTwoSpares, newMembershipLosesQuorum},
	{"create-behind-expiry", "ZOOKEEPER-1208", three, createBehindExpiry},
	{"commit-for-a-moved-session", "ZOOKEEPER-2684", three, movedSession},
	{"impostor", "CVE-2023-44981", three, impostor},
	{"sync-on-a-deposed-leader", "ZOOKEEPER-1675", three, syncOnDeposed},
	{"wiped-beside-a-laggard", "", three, wipedBesideLaggard},
	{"observer-in-a-pending-quorum", "", threeAndAnObserver, observerInPendingQuorum},
	{"event-before-read", "", three, eventBeforeRead},
	{"client-ahead-of-its-member", "", three, clientAhead},
	{"higher-epoch-lower-zxid", "", three, higherEpochLowerZxid},
}

func historyBeforeAck(w *cluster) {
	a, b, c := w.begin()
	w.logAlone(a)
	w.crashAll(nil)
	w.heal()
	b.start()
	when[role.Established](a, nil, b.cutPower)
	a.cutPower()
	w.serve(b, c)
}

func historyBeforeEpoch(w *cluster) {
	a, b, c := w.begin()
	b.kill()
	w.commit(a, 3)
	a.kill()
	w.serve(a, c)
	when(b, claimsEpoch, func() { w.strikeWithin(b, 6, b.cutPower) })
	w.awaitDown(b)
	a.kill()
	w.serve(b, c)
}

func joinInFlight(w *cluster) {
	a, b, c := w.begin()
	cl := w.clientOn(a)
	b.kill()
	c.hold("sync")
	w.propose(a, cl)
	w.serve(b)
}

func newLeaderAckFirst(w *cluster) {
	a, b, _ := w.begin()
	cl := w.clientOn(a)
	b.kill()
	when(b, claimsEpoch, func() { b.hold("sync") })
	w.propose(a, cl)
	b.release("sync")
	w.serve(b)
}

func appendsQueued(w *cluster) {
	a, b, c := w.begin()
	cl := w.clientOn(a)
	b.hold("sync")
	w.awaitWrite(cl)
	a.kill()
	w.runFor(w.tick)
	b.release("sync")
	w.commit(c, 1)
}

func deposedRejoins(w *cluster) {
	a, b, _ := w.begin()
	w.logAlone(a)
	w.hangUpOn(a)
	w.commit(b, 1)
	w.expect(pathTrunc, w.heal)
	w.await("a has rejoined", w.converged)
	a.kill()
}

func brokenDiff(w *cluster) {
	a, b, _ := w.begin()
	cl := w.clientOn(a)
	cl.create("/e0", jute.ModeEphemeral)
	w.awaitWrite(cl)
	b.kill()
	w.expect(pathExpiry, func() { w.abandon(cl) })
	when(b, claimsEpoch, func() {
		for _, e := range b.process.ends {
			e.reset()
		}
	})
}

func truncThenDiff(w *cluster) {
	a, b, _ := w.begin()
	w.logAlone(a)
	w.hangUpOn(a)
	a.cutPower()
	w.commit(b, 2)
	w.heal()
	w.expect(pathTrunc, a.start)
}

// leadAfter has b caught up in one way, and then lead and sync c, which is as far behind.
func leadAfter(way path) func(*cluster) {
	return func(w *cluster) {
		a, b, c := w.begin()
		b.kill()
		w.commit(a, 40)
		w.expect(way, func() { w.serve(b) })
		c.kill()
		w.commit(a, 2)
		a.kill()
		w.serve(b, c)
		w.await("b leads", func() bool { return w.leader() == b })
	}
}

// leaveBehind keeps b down until the leader's log no longer reaches it.
func leaveBehind(w *cluster) (a, b, c *node) {
	a, b, c = w.begin()
	b.kill()
	w.commit(a, 40)
	return a, b, c
}

func leaderDiesInSnap(w *cluster) {
	a, b, c := leaveBehind(w)
	when[logwriter.SnapData](b, nil, a.kill)
	w.serve(b, c)
	b.cutPower()
}

func snapUnderLoad(w *cluster) {
	a, b, _ := leaveBehind(w)
	w.clientOn(a).work(w.tick / 20)
	w.expect(pathSnap, func() { w.serve(b) })
	b.cutPower()
}

func winnerWithoutQuorum(w *cluster) {
	a, b, c := w.begin()
	w.logAlone(a)
	w.crashAll(nil)
	w.heal()
	b.start()
	when(a, func(m election.Elected) bool { return m.Leader.ID == a.id }, func() { w.isolate(a) })
	a.server.Ref().Post(contract.SnapshotRequest{Done: make(chan zab.Zxid, 1)})
	w.serve(b, c)
	w.commit(b, 1)
	a.kill()
}

func crashInSnap(w *cluster) {
	_, b, _ := leaveBehind(w)
	when(b, claimsEpoch, func() { w.strikeWithin(b, 9, b.cutPower) })
	w.awaitDown(b)
}

func snapshotsUnderLoad(w *cluster) {
	a, b, _ := w.begin()
	w.clientOn(a).work(w.tick / 20)
	w.clientOn(b).work(w.tick / 20)
	w.await("a has taken snapshots", func() bool { return a.status().Snapshots >= 5 })
	w.crashAll(nil)
}

func snapshotsOf(n *node) []string {
	return slices.DeleteFunc(n.disk.Paths(), func(path string) bool { return !isSnapshot(path) })
}

// spoil stops a member, and damages that many of its newest snapshots.
func spoil(w *cluster, n *node, count int) {
	w.await("old files are purged", func() bool { return n.view().history.Base > 0 && len(snapshotsOf(n)) == 2 })
	n.kill()
	for _, path := range snapshotsOf(n)[2-count:] {
		n.flipAt(path, w.rand.IntN(len(n.disk.Bytes(path))))
	}
}

func logWithoutBase(w *cluster) {
	a, b, _ := w.begin()
	w.commit(a, 40)
	spoil(w, b, 2)
	w.expect(pathDamaged, b.start)
}

func olderSnapshot(w *cluster) {
	a, b, _ := w.begin()
	w.commit(a, 40)
	spoil(w, b, 1)
	if b.start(); b.view().damaged {
		w.failf("%s cannot recover from its older snapshot", b.name)
	}
}

func leaderCannotWrite(w *cluster) {
	a, b, _ := w.begin()
	cl := w.clientOn(a)
	a.diskTrap = func(vfs.Op, string) error { return errDiskFull }
	cl.write(registers[0], jute.AnyVersion)
	w.awaitDown(a)
	w.commit(b, 1)
}

func threeNearRollover(w *world) shape {
	s := three(w)
	s.limits.MaxCounter = 20
	return s
}

func rollover(w *cluster) {
	_, b, _ := w.begin()
	w.expect(pathRollover, func() { w.commit(b, 45) })
}

func lateJoiner(w *cluster) {
	a, b, c := w.begin()
	b.kill()
	for range 2 { // so that b has missed several rounds
		a.kill()
		w.serve(a, c)
	}
	w.serve(b)
	follower := a
	if w.leader() == a {
		follower = c
	}
	follower.kill()
	w.serve(follower)
}

func threeAndTwoSpares(w *world) shape {
	s := three(w)
	s.reconfig, s.spares = true, 2
	return s
}

func newMembershipLosesQuorum(w *cluster) {
	a, _, _ := w.begin()
	d, e := w.nodes[3], w.nodes[4]
	w.serve(d, e)
	cl := w.clientOn(a)
	d.hold("sync")
	e.hold("sync")
	cl.reconfigure(reconfig{joining: []zab.Member{a.member(false), d.member(false), e.member(false)}, whole: true, version: jute.AnyVersion})
	w.await("the change is logged", func() bool { return w.ledger.entries[a.view().history.Last()].Config != nil })
	w.runFor(w.tick / 2)
	d.kill()
	e.kill()
	w.await("a steps down", func() bool { return a.status().Role != zab.Leading })
}

// createBehindExpiry has a create reach prep once the close is prepared, and before
// that is committed.
func createBehindExpiry(w *cluster) {
	a, b, c := w.begin()
	cl := w.clientOn(a)
	cl.paused = true
	when(a, func(m contract.Propose) bool { return w.ledger.closes(zab.Last(m.Records), cl.session.id) }, func() {
		b.hold("sync")
		c.hold("sync")
		cl.create("/late", jute.ModeEphemeral)
	})
	w.runFor(w.tick)
	cl.resume()
}

func movedSession(w *cluster) {
	a, b, _ := w.begin()
	cl := w.clientOn(a)
	old := cl.wire
	cl.pinned = b
	cl.move()
	w.awaitWrite(cl)
	w.expect(pathMoved, func() {
		cl.send(old, &call{Request: request(jute.OpDelete, registers[0])})
	})
}

// impostor claims to be b, from a host whose certificate says otherwise.
func impostor(w *cluster) {
	a, b, _ := w.begin()
	b.kill()
	fake := &node{c: w, id: b.id, name: "impostor", host: w.addHost("impostor"), config: b.config, manual: true}
	fake.insertDisk(vfs.NewDisk())
	fake.start()
	fake.process.Dial(a.member(false).PeerAddr(), w.tick, sendFrame(&zab.LearnerInfo{ID: b.id, AcceptedEpoch: 99}))
	epoch := a.status().Epoch
	if w.runFor(20 * w.tick); fake.view().AcceptedEpoch > 0 || a.status().Epoch != epoch {
		w.failf("the impostor was taken for %s", b.name)
	}
	fake.kill()
}

func syncOnDeposed(w *cluster) {
	a, b, _ := w.begin()
	stale, fresh := w.clientOn(a), w.clientOn(b)
	w.isolate(a)
	w.hangUpOn(a)
	w.awaitWrite(fresh)
	if stale.ready() {
		op := stale.syncAndRead(registers[0])
		w.await("the read ends", func() bool { return op.ended })
	}
}

func wipedBesideLaggard(w *cluster) {
	a, b, c := w.begin()
	c.kill()
	w.commit(a, 2)
	a.kill()
	b.wipe()
	b.start()
	c.start()
	if w.runFor(20 * w.tick); w.leader() != nil {
		w.failf("%s and %s went on without the only member that has all the data", b.name, c.name)
	}
}

// higherEpochLowerZxid has a come back with a write that nobody else has, beside a
// member that has been synced in a later epoch in which nothing was written.
func higherEpochLowerZxid(w *cluster) {
	a, b, c := w.begin()
	w.logAlone(a)
	for _, cl := range w.clients {
		w.abandon(cl)
	}
	w.hangUpOn(a)
	a.kill()
	w.await("b and c have a leader", func() bool { return w.leader() != nil && b.server.Serving() && c.server.Serving() })
	c.kill()
	b.kill()
	w.heal()
	w.expect(pathTrunc, func() { w.serve(a, b) })
}

func threeAndAnObserver(w *world) shape {
	s := three(w)
	s.reconfig, s.observers = true, 1
	return s
}

// observerInPendingQuorum leaves a promotion pending, and a voter down for good. The
// new membership has a quorum only with the observer, which has not heard of it.
func observerInPendingQuorum(w *cluster) {
	a, b, c := w.begin()
	observer, cl := w.nodes[3], w.clientOn(a)
	c.hold("sync")
	cl.reconfigure(reconfig{joining: []zab.Member{observer.member(false)}, version: jute.AnyVersion})
	w.await("the change is logged", func() bool { return w.ledger.entries[b.view().history.Last()].Config != nil })
	c.kill()
	w.await("the change commits", func() bool { return w.ledger.config.IsVoter(observer.id) })
}

// eventBeforeRead has a read reach its connection ahead of a change's event, and run
// once the tree has that change.
func eventBeforeRead(w *cluster) {
	a, b, _ := w.begin()
	writer, watcher := w.clientOn(a), w.clientOn(b)
	for range 8 {
		watcher.read(registers[0], true)
		w.await("the watch is set", func() bool { return !watcher.waiting() })
		b.hold("connection")
		watcher.read(registers[0], false)
		w.awaitWrite(writer)
		w.await("b has applied the write", w.converged)
		b.release("connection")
		w.await("the read is answered", func() bool { return !watcher.waiting() })
	}
}

// clientAhead has a client move to a member that cannot apply what it has seen. The
// member must hang up, long before the client would.
func clientAhead(w *cluster) {
	a, b, _ := w.begin()
	b.hold("final")
	cl := w.clientOn(a)
	cl.pinned = b
	cl.move()
	w.await("the client has dialled", func() bool { return cl.wire != nil })
	first := cl.wire
	if w.runFor(3 * w.tick / 2); first.ready || cl.wire == first {
		w.failf("%s lags, and has not hung up", b.name)
	}
}
