package main

import (
	"io"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/offline"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

var operatorScenarios = []scenario{
	{
		"standalone-grows", "",
		"a standalone server gets two blank companions, and all three start at about the same time",
		three, standaloneGrows,
	},
	{
		"foreign-data", "",
		"b starts on the directory of a standalone server or of another ensemble, which may be the only copy",
		three, foreignData,
	},
	{
		"imported-data", "",
		"each member starts on an image imported from elsewhere, and one image is older than the others",
		three, importedData,
	},
	{
		"old-copy-of-a-follower", "",
		"b's directory is put back from a copy that is two epochs old",
		three, oldCopyOfFollower,
	},
	{
		"old-copies-of-a-majority", "",
		"a and b go on from old copies, and c returns with the only record of what was committed since",
		three, oldCopiesOfMajority,
	},
	{
		"standalone-for-a-moment", "",
		"b is started once without its server lines, writes nothing, and gets them back",
		three, standaloneForAMoment,
	},
	{
		"wiped-majority", "",
		"all but one member are wiped, and the survivor, a voter or an observer, is slow to answer",
		with(three, oneObserver), wipedMajority,
	},
	{
		"shrink-by-restarts", "",
		"five voters become three by edited server lines, and the two that have them are cut off from the rest",
		with(three, func(s *shape) { s.voters = 5 }), shrinkByRestarts,
	},
	{
		"grow-by-restarts", "",
		"three voters become five by edited server lines, one restart at a time, and an unlisted observer joins",
		with(three, func(s *shape) { s.spares = 3 }), growByRestarts,
	},
	{
		"files-deleted-by-hand", "",
		"the oldest snapshot and the oldest segment are deleted under a running member, which then purges",
		threeForgetful, filesDeleted,
	},
	{
		"last-block-lost", "",
		"a standalone server stops cleanly, and its log then loses the last acknowledged write",
		with(three, func(s *shape) { s.voters, s.segmentBytes = 1, 1<<20 }), lastBlockLost,
	},
}

func (c *cluster) stopAll(nodes ...*node) {
	for _, n := range nodes {
		if n.up() {
			c.stop(n)
			c.awaitDown(n)
		}
	}
}

// listing returns the membership in which these servers are the voters.
func (c *cluster) listing(nodes ...*node) *zab.Membership {
	var members []zab.Member
	for _, n := range nodes {
		members = append(members, n.member(false))
	}
	return c.membership(members)
}

// elsewhere plays a schedule in a world of its own.
func (c *cluster) elsewhere(seed uint64, choose func(*world) shape, play func(*cluster)) *cluster {
	other := newCluster(seed, nil, choose)
	defer func() {
		if other.failure != nil {
			c.failf("in another ensemble: %v", other.failure)
		}
	}()
	play(other)
	return other
}

// startOnStrangeDisk gives a member a history that is not this ensemble's, and of which
// record is the last. It must warn, keep that record, and serve nothing of it.
func (c *cluster) startOnStrangeDisk(n *node, disk *vfs.Disk, record *entry) (joined bool) {
	n.kill()
	n.insertDisk(disk.Durable())
	c.require("the disk holds the record", n.disk.Stores(record.encoded))
	n.stranger, n.warnings = true, nil
	c.spare(n)
	n.start()
	cl := c.addClient(n)
	c.runFor(12 * c.tick)
	c.abandon(cl)
	c.verify(n.name+" keeps what may be the only copy", n.disk.Stores(record.encoded))
	c.verify(n.name+" warns of it", len(n.warnings) > 0)
	c.verify(n.name+" serves, or says why not", n.serves() || n.status().Reason != "")
	n.stranger = !n.serves()
	return n.serves()
}

func standaloneGrows(w *cluster) {
	first, all := pick(w.world, w.nodes...), w.ledger.config
	w.alone, w.ledger.config, first.config, first.manual = true, w.listing(first), nil, true
	w.serve(first)
	w.commit(first, 3)
	w.stopAll(first)
	w.alone, w.ledger.config, first.config = false, all, all
	first.start()
	for _, n := range w.except(first) {
		w.after(w.between(0, w.tick), n.start)
	}
	w.await("all three serve", w.converged)
	w.require("the data is the standalone server's", w.model.Node(registers[0]).Stat.Version >= 3)
}

func foreignData(w *cluster) {
	_, b, _ := w.begin()
	w.commit(b, 1)
	voters := pick(w.world, 1, 3)
	other := w.elsewhere(w.rand.Uint64(), with(three, func(s *shape) { s.voters, s.separateLogDir = voters, w.separateLogDir }), func(other *cluster) {
		a, _, _ := other.begin()
		other.commit(a, 10)
		other.await("all have caught up", other.converged)
	})
	if !w.startOnStrangeDisk(b, other.leader().disk, other.ledger.entries[other.ledger.last()]) {
		b.wipe()
		b.stranger = false
	}
}

// importInto replaces a member's disk with one that holds the history so far as an import leaves it.
func (c *cluster) importInto(n *node) {
	n.kill()
	n.insertDisk(vfs.NewDisk())
	opts := store.Options{FS: n.disk.Mount(), DataDir: dataDir, LogDir: c.logDir(), Salt: c.rand.Uint32}
	s, err := store.Open(opts, func(zab.Zxid, io.Reader) error { return nil })
	if epoch := c.ledger.last().Epoch(); err == nil {
		err = offline.Install(s, c.ledger.tree, store.Meta{CurrentEpoch: epoch, AcceptedEpoch: epoch, Imported: "Apache's files"}, func(int64) {})
	}
	c.require("the import succeeds", err == nil)
}

func importedData(w *cluster) {
	a, b, c := w.begin()
	w.commit(a, 2)
	w.importInto(b)
	older := w.ledger.last()
	w.commit(a, 2)
	killAll(a, c)
	w.require("no write is in flight", w.ledger.entries[w.ledger.last()+1] == nil && older < w.ledger.last())
	w.importInto(a)
	w.importInto(c)
	w.serve(b, pick(w.world, a, c))
	w.verify("the member with the older image has taken the leader's", b.status().Snaps == 1)
}

func oldCopyOfFollower(w *cluster) {
	a, b, c := w.begin()
	w.commit(b, 2)
	old := b.disk.Durable()
	for range 2 {
		killAll(a, b, c)
		w.serve(a, b, c)
		w.commit(b, 2)
	}
	b.kill()
	b.insertDisk(old)
	w.require("the copy is two epochs old", b.view().CurrentEpoch+2 <= a.view().CurrentEpoch)
	w.serve(b)
	w.verify("b catches up without a SNAP", b.status().Snaps == 0)
}

// oldCopiesOfMajority lets the same seed play twice up to the copies, and then part ways.
func oldCopiesOfMajority(w *cluster) {
	untilCopies := func(x *cluster) (a, b, c *node) {
		a, b, c = x.begin()
		x.commit(a, 2)
		x.await("all have caught up", x.converged)
		killAll(a, b, c)
		return a, b, c
	}
	a, b, c := untilCopies(w)
	lostWrites := pick(w.world, 2, 12)
	original := w.elsewhere(w.seed, three, func(x *cluster) {
		a, b, c := untilCopies(x)
		x.rand.Uint64()
		x.serve(a, b, c)
		x.commit(a, lostWrites)
		x.await("all have caught up", x.converged)
		x.runFor(3 * x.tick)
	})
	for range pick(w.world, 1, 2) {
		killAll(a, b)
		w.serve(a, b)
		w.commit(a, 4)
	}
	survivor := original.nodes[c.id-1]
	w.require("it is one ensemble", survivor.view().Ensemble == a.view().Ensemble)
	joined := w.startOnStrangeDisk(c, survivor.disk, original.ledger.entries[original.ledger.last()])
	w.verify("c goes on with the others' history", joined)
}

func standaloneForAMoment(w *cluster) {
	a, b, _ := w.begin()
	w.commit(a, 2)
	w.stopAll(b)
	config := b.config
	b.stranger, b.config = true, nil
	w.spare(b)
	w.serve(b)
	w.require("b is standalone", b.status().Role == zab.Standalone)
	w.stopAll(b)
	b.config = config
	w.commit(a, 2)
	w.serve(b)
	b.stranger = false
}

func wipedMajority(w *cluster) {
	a, _, _ := w.begin()
	w.commit(a, 2)
	w.await("all have caught up", w.converged)
	survivor := pick(w.world, w.nodes...)
	killAll(w.nodes...)
	survivor.start()
	w.runFor(w.tick / 10)
	w.pause(survivor, 3*w.tick)
	blank := w.except(survivor)
	for _, n := range blank {
		n.wipe()
	}
	starting(blank...)()
	w.verify("nobody founds an ensemble while the survivor is silent", !w.runUntil(3*w.tick, func() bool { return w.leader() != nil }))
	if w.ledger.config.IsVoter(survivor.id) {
		return
	}
	w.disturb(time.Hour) // only an operator can end this
	w.verify("nobody founds an ensemble beside an observer's data", !w.runUntil(30*w.tick, func() bool { return w.leader() != nil }))
	w.verify("every member says why it waits", !slices.ContainsFunc(w.nodes, func(n *node) bool { return n.status().Reason == "" }))
	w.over = true
}

func (c *cluster) restartWith(n *node, config *zab.Membership) {
	c.stopAll(n)
	n.config, c.listsDiffer = config, true
	n.start()
}

func shrinkByRestarts(w *cluster) {
	w.begin()
	edited, last, leaving := w.nodes[:2], w.nodes[2], w.nodes[3:]
	smaller := w.listing(w.nodes[:3]...)
	w.commit(last, 1)
	for _, n := range edited {
		w.restartWith(n, smaller)
		for _, other := range w.nodes[2:] {
			w.setCut(between(n, other), true)
		}
	}
	w.addClient(edited[0])
	w.commit(last, 2)
	w.verify("two of five do not serve beside the other three", !w.runUntil(10*w.tick, edited[0].serves))
	w.heal()
	w.serve(edited...)
	w.restartWith(last, smaller)
	w.serve(last)
	w.stopAll(leaving...)
	w.ledger.config, w.nodes = smaller, w.nodes[:3]
	w.commit(last, 1)
}

func growByRestarts(w *cluster) {
	old, joining, observer := w.nodes[:3], w.nodes[3:5], w.nodes[5]
	larger := w.listing(w.nodes[:5]...)
	for _, n := range w.nodes {
		n.manual = true
	}
	w.serve(old...)
	for _, n := range slices.Concat(joining, old) {
		w.restartWith(n, larger)
		w.serve(n)
		w.commit(pick(w.world, old...), 1)
	}
	w.ledger.config = larger
	w.restartWith(observer, w.membership(append(slices.Clone(larger.Members), observer.member(true))))
	w.commit(observer, 1)
	w.require("the last one observes", observer.status().Role == zab.Observing)
}

func filesDeleted(w *cluster) {
	a, _, _ := w.begin()
	n := pick(w.world, w.nodes...)
	w.commit(a, 40)
	w.await("there are two snapshots", func() bool { return len(snapshotsOf(n)) == 2 })
	life, paths := n.process, n.disk.Paths()
	for _, path := range []string{snapshotsOf(n)[0], paths[slices.IndexFunc(paths, isSegment)]} {
		w.require("the file is deleted", n.fs.Remove(path) == nil)
	}
	taken := n.status().Snapshots
	w.commit(a, 60)
	w.verify("the member runs on", n.process == life && n.serves())
	w.require("it has purged since", n.status().Snapshots >= taken+2)
}

func lastBlockLost(w *cluster) {
	a, _, _ := w.begin()
	cl := w.clientOn(a)
	last := cl.write(registers[0], jute.AnyVersion)
	w.await("the write is acknowledged", last.succeeded)
	w.stopAll(a)
	a.cutLogAt(w.ledger.entries[last.call.zxid].encoded)
	a.start()
	w.verify("the server refuses to start, and names the damage", w.over)
}
