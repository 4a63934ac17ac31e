package main

import (
	"bytes"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

var snapshotScenarios = []scenario{
	{
		"lead-after-snap", "ZOOKEEPER-2418",
		"b catches up by SNAP, which leaves a gap before its log, leads, and must sync an observer from before that gap",
		with(threeForgetful, oneObserver), leadAfter[*zab.Snap],
	},
	{
		"leader-dies-inside-snap", "ZOOKEEPER-3642",
		"a dies when b has a part of its image; b then loses power, and is synced by c",
		with(threeForgetful, (*shape).enlarge), leaderDiesInSnap,
	},
	{
		"snap-under-load", "ZOOKEEPER-3104",
		"nodes at the end of an image are written and deleted while its first block is on the way to b",
		with(three, (*shape).enlarge), snapUnderLoad,
	},
	{
		"winner-without-a-quorum", "ZOOKEEPER-1558",
		"a wins with a write that it alone has logged, is cut off before it has synced anyone, and is asked for a snapshot",
		threeForgetful, winnerWithoutQuorum,
	},
	{
		"crash-inside-snap", "ZOOKEEPER-1653",
		"b loses power between two of the disk operations by which it swaps a SNAP in",
		threeForgetful, crashInSnap,
	},
	{
		"snapshots-beside-multi-and-close", "ZOOKEEPER-3127, 3144, 3145",
		"a multi and a session's close change nodes that b's snapshot has yet to reach, and b restarts from that snapshot",
		with(three, func(s *shape) { s.enlarge(); s.limits.ChunkBytes, s.limits.SnapBytes = 200, 0 }), snapshotBesideChanges,
	},
	{
		"log-without-a-base", "ZOOKEEPER-2325",
		"b restarts with every snapshot damaged, and a log whose start is purged",
		threeForgetful, logWithoutBase,
	},
	{
		"older-snapshot-after-purge", "ZOOKEEPER-2574",
		"b restarts after a purge with its newest snapshot damaged, and needs the segment that straddles the older one",
		threeForgetful, olderSnapshot,
	},
	{
		"damage-inside-the-log", "",
		"b dies in the middle of a run of writes, and a bit is flipped in a batch that a later one has marked as durable",
		with(three, func(s *shape) { s.segmentBytes = 1 << 20 }), damageInsideLog,
	},
}

// leaveBehind keeps b down until the leader's log no longer reaches it.
func leaveBehind(w *cluster) (a, b, c *node) {
	a, b, c = w.begin()
	w.commit(b, 1)
	w.loadBulk()
	b.kill()
	outrun(w.clientOn(a), a, c)
	return a, b, c
}

// outrun writes until some members have purged all the log that they have now.
func outrun(cl *client, nodes ...*node) {
	for _, n := range nodes {
		old := slices.DeleteFunc(n.disk.Paths(), func(path string) bool { return !isSegment(path) })
		for slices.ContainsFunc(n.disk.Paths(), func(path string) bool { return slices.Contains(old, path) }) {
			for range 4 {
				cl.ask(setting(registers[1], 100+cl.c.bulkNodes*10), nil)
			}
			cl.c.require("a write commits", cl.do(setting(registers[1], 100)).Code == jute.OK)
		}
	}
}

func leaderDiesInSnap(w *cluster) {
	a, b, c := leaveBehind(w)
	before := b.view().history.Last()
	w.socketBytes, w.usualDelay = 4000, w.diskTime
	whenSent[*zab.SnapChunk](a, b, b.start, nil)
	w.await("b has begun to store the image", func() bool { return writesSnapshot(b) })
	w.resetLinksOf(b)
	killAll(a, c)
	w.runFor(w.tick)
	b.cutPower()
	w.verify("b still has its old history", b.view().history.Last() == before)
	w.serve(b, c)
}

func writesSnapshot(n *node) bool {
	return slices.ContainsFunc(n.disk.Paths(), func(path string) bool {
		return isSnapshot(strings.TrimSuffix(path, vfs.TempSuffix)) && !isSnapshot(path)
	})
}

// changeTheLastNodes changes, in one multi, nodes that come last in an image.
func changeTheLastNodes(cl *client) {
	last := cl.c.bulkNodes - 1
	reply := cl.do(multi(setting(bulkPath(last), 10).Op, request(jute.OpDelete, bulkPath(last-1)).Op, creation(bulkPath(last)+"/child", jute.ModePersistent, nil)))
	cl.c.require("the multi succeeds", reply.Verdict() == jute.OK)
}

func snapUnderLoad(w *cluster) {
	a, b, _ := w.begin()
	w.loadBulk()
	cl := w.clientOn(a)
	b.wipe()
	w.socketBytes = 4000
	w.expect(pathChangeInSnap, func() {
		toB := []route{{a.host, b.host}}
		whenSent[*zab.Snap](a, b, b.start, func() { w.setCut(toB, true) })
		changeTheLastNodes(cl)
		w.setCut(toB, false)
	})
	w.serve(b)
	b.cutPower()
}

func askForSnapshot(n *node) {
	n.server.Ref().Post(contract.SnapshotRequest{Done: make(chan zab.Zxid, 1)})
}

func winnerWithoutQuorum(w *cluster) {
	a, b, c := w.begin()
	write := w.logAlone(a)
	killAll(a, b, c)
	w.heal()
	whenSent[*zab.Diff](a, b, starting(a, b), func() { w.depose(a) })
	w.runFor(w.tick / 2)
	askForSnapshot(a)
	w.serve(b, c)
	w.commit(b, 1)
	w.require("the write is lost", !w.ledger.isCommitted(write))
	a.kill()
}

func crashInSnap(w *cluster) {
	a, b, _ := leaveBehind(w)
	w.expect(pathCrashOnDisk, func() {
		whenSent[*zab.NewLeader](a, b, b.start, func() { w.strikeWithin(b, 20, b.cutPower) })
	})
	w.awaitDown(b)
}

func snapshotBesideChanges(w *cluster) {
	a, b, _ := w.begin()
	w.loadBulk()
	writer, owner := w.clientOn(a), w.clientOn(a)
	owner.do(model.Request{Op: creation(bulkPath(w.bulkNodes-3)+"/lock", jute.ModeEphemeral, nil)})
	w.await("b has caught up", w.converged)
	at := w.ledger.last()
	askForSnapshot(b)
	w.await("b has begun a snapshot", func() bool { return writesSnapshot(b) })
	b.hold("snapshotter")

	changeTheLastNodes(writer)
	closing := owner.session
	owner.closeSession()
	w.await("b has applied the close", func() bool { return closing.closed && w.converged() })
	b.release("snapshotter")
	w.await("b has its snapshot", func() bool { return b.view().snapshot > 0 })
	w.require("the snapshot is older than the changes", b.view().snapshot == at)
	b.cutPower()
}

func snapshotsOf(n *node) []string {
	return slices.DeleteFunc(n.disk.Paths(), func(path string) bool { return !isSnapshot(path) })
}

// spoil stops b after a purge, and damages that many of its newest snapshots.
func spoil(w *cluster, count int) *node {
	a, b, _ := w.begin()
	w.commit(a, 40)
	w.await("old files are purged", func() bool { return b.view().history.Base > 0 && len(snapshotsOf(b)) == 2 })
	b.kill()
	for _, path := range snapshotsOf(b)[2-count:] {
		b.flipAt(path, w.rand.IntN(len(b.disk.Bytes(path))))
	}
	return b
}

func logWithoutBase(w *cluster) {
	b := spoil(w, 2)
	w.serve(b)
	w.verify("b was repaired by a SNAP", b.status().Snaps == 1)
}

func olderSnapshot(w *cluster) {
	b := spoil(w, 1)
	b.start()
	w.verify("b recovers from its older snapshot", !b.view().damaged)
}

func damageInsideLog(w *cluster) {
	a, b, _ := w.begin()
	cl := w.clientOn(a)
	write := w.awaitLogged(b, cl.write(registers[0], jute.AnyVersion).call)
	for range 2 {
		w.awaitLogged(b, cl.write(registers[0], jute.AnyVersion).call)
	}
	b.kill()
	segment := b.disk.Paths()[slices.IndexFunc(b.disk.Paths(), isSegment)]
	at := bytes.Index(b.disk.Bytes(segment), w.ledger.entries[write].encoded)
	w.require("a later batch has marked the record", at > 0 && at < b.marked[segment])
	b.flipAt(segment, at)
	w.serve(b)
	w.verify("b was repaired by a SNAP", b.status().Snaps == 1)
}
