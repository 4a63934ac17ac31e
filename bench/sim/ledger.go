package main

import (
	"bytes"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// ledger is the simulator's own record of what was proposed and what is committed.
// It believes no server: a commit counts once it has seen a quorum's disks.
type ledger struct {
	c       *cluster
	entries map[zab.Zxid]*entry
	// tree, which gives only digests, has applied all that is committed, and
	// config is the membership in force.
	tree   *tree.Tree
	config *zab.Membership
	// proposedConfig is the newest change of membership, committed or not.
	proposedConfig zab.Zxid
	// digests holds the tree's digest at each committed zxid.
	digests map[zab.Zxid]uint64

	// leaders holds the role that passed discovery in each epoch.
	leaders map[zab.Epoch]*stage.Ref
	// acks holds how far each follower has durably acknowledged in each epoch.
	acks map[ackKey]zab.Zxid
}

type entry struct {
	zab.Record
	encoded []byte
	txn     txn.Txn
	// proposer became the leader at elected.
	proposer          *process
	elected, proposed time.Duration
}

type ackKey struct {
	epoch zab.Epoch
	from  zab.ServerID
}

func newLedger(c *cluster, config *zab.Membership) *ledger {
	l := &ledger{
		c: c, entries: map[zab.Zxid]*entry{}, tree: tree.New(), config: config, leaders: map[zab.Epoch]*stage.Ref{},
		acks: map[ackKey]zab.Zxid{},
	}
	l.digests = map[zab.Zxid]uint64{0: l.tree.Digest()}
	return l
}

func (l *ledger) last() zab.Zxid { return l.tree.Applied() }

func (l *ledger) isCommitted(z zab.Zxid) bool {
	_, ok := l.digests[z]
	return ok
}

func (l *ledger) propose(n *node, record zab.Record) {
	// A standalone server stays in its epoch, and numbers again what it lost.
	if l.entries[record.Zxid] != nil && (!l.c.standalone() || l.isCommitted(record.Zxid)) {
		l.c.failf("invariant 2: %s proposes %v, which was proposed before", n.name, record.Zxid)
	}
	var encoder pack.Encoder
	record.Encode(&encoder)
	e := &entry{Record: record, encoded: encoder.Buf, proposer: n.process, elected: n.elected, proposed: l.c.now}
	if err := e.txn.Decode(pack.NewDecoder(record.Body)); err != nil {
		l.c.failf("%s proposes %v, which cannot be read: %v", n.name, record.Zxid, err)
	}
	l.entries[record.Zxid] = e
	l.c.checkReleasedProtocol(n, &e.txn)
	if wall := n.process.Wall().UnixMilli(); e.txn.Time > wall {
		l.c.failf("invariant 13: %s gives %v the time %d, and its clock says %d", n.name, record.Zxid, e.txn.Time, wall)
	}
	most := l.c.limits.MaxCounter
	if most > 0 && record.Zxid.Counter() > most {
		l.c.failf("invariant 2: %s proposes %v, which is past the end of its epoch", n.name, record.Zxid)
	}
	if record.Config != nil {
		l.proposedConfig = record.Zxid
	}
	if record.Config != nil || most > 0 && record.Zxid.Counter() >= most {
		l.c.disturb(0) // roles may change, by design
	}
}

// checkRecords is invariant 2, for records on their way to a log or a tree.
func (l *ledger) checkRecords(n *node, records []zab.Record) {
	for _, r := range records {
		if e := l.entries[r.Zxid]; e == nil || e.Prev != r.Prev || !bytes.Equal(e.Body, r.Body) {
			l.c.failf("invariant 2: %s has a record %v that no leader proposed", n.name, r.Zxid)
		}
	}
}

// claim checks a leader's word that z is committed, and commits up to it.
func (l *ledger) claim(leader *node, z zab.Zxid) {
	var run []*entry
	at := z
	for at > l.last() && l.entries[at] != nil {
		run, at = append(run, l.entries[at]), l.entries[at].Prev
	}
	if !l.isCommitted(at) || len(run) > 0 && at != l.last() {
		l.c.failf("invariant 3: %s commits %v, which does not continue the committed history at %v", leader.name, z, l.last())
		return
	}
	for _, e := range slices.Backward(run) {
		has := l.holders(leader, e.Zxid)
		config := l.config
		if l.c.listsDiffer {
			config = leader.config
		}
		if !isQuorum(config, has) || e.Config != nil && !isQuorum(e.Config, has) {
			l.c.failf("invariant 11: %s commits %v before a quorum of every membership has it on disk", leader.name, e.Zxid)
		}
		l.commit(e)
	}
}

// holders says who has a record durably, having been synced by this leader.
func (l *ledger) holders(leader *node, z zab.Zxid) func(zab.ServerID) bool {
	epoch := leader.status().Epoch
	if leader.metaChanged {
		l.c.checkDisk(leader)
	}
	return func(id zab.ServerID) bool {
		if id == leader.id {
			return leader.promised.CurrentEpoch == epoch && leader.logged(z)
		}
		return l.acks[ackKey{epoch, id}] >= z
	}
}

func (l *ledger) commit(e *entry) {
	c := l.c
	if _, err := l.tree.Apply(&e.Record, &e.txn, nil); err != nil {
		c.failf("invariant 8: the committed history does not apply: %v", err)
		return
	}
	c.reached.add(pathCommit)
	l.digests[e.Zxid] = l.tree.Digest()
	if c.judgeRecord(e); e.Config != nil {
		l.config = e.Config
		c.reached.add(pathReconfig)
		c.disturb(0)
	}
}
