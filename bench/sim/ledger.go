package main

import (
	"bytes"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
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
	// tree has applied all that is committed, and config is the membership in force.
	tree   *tree.Tree
	config *zab.Membership
	// digests holds the tree's digest at each committed zxid.
	digests map[zab.Zxid]uint64

	// leaders holds the role that passed discovery in each epoch.
	leaders map[zab.Epoch]*stage.Ref
	// acks holds how far each follower has durably acknowledged in each epoch.
	acks map[ackKey]zab.Zxid

	// writes holds the version that each committed write gave its register.
	writes map[valueID]int32
	closed map[jute.SessionID]bool
	heard  map[heardKey]*hearing
}

type entry struct {
	zab.Record
	encoded []byte
	txn     txn.Txn
}

type ackKey struct {
	epoch zab.Epoch
	from  zab.ServerID
}

type heardKey struct {
	leader  *stage.Ref
	session jute.SessionID
}

// hearing is what one leader has heard of one session.
type hearing struct {
	last, timeout time.Duration
	// lapsed says that it was once silent for its timeout.
	lapsed bool
}

func newLedger(c *cluster, config *zab.Membership) *ledger {
	l := &ledger{
		c: c, entries: map[zab.Zxid]*entry{}, tree: tree.New(), config: config, leaders: map[zab.Epoch]*stage.Ref{},
		acks: map[ackKey]zab.Zxid{}, writes: map[valueID]int32{}, closed: map[jute.SessionID]bool{}, heard: map[heardKey]*hearing{},
	}
	l.digests = map[zab.Zxid]uint64{0: l.tree.Digest()}
	return l
}

func (l *ledger) last() zab.Zxid { return l.tree.Applied() }

func (l *ledger) isCommitted(z zab.Zxid) bool {
	_, ok := l.digests[z]
	return ok
}

func (l *ledger) propose(n *node, role *stage.Ref, record zab.Record) {
	// A standalone server stays in its epoch, and numbers again what it lost.
	if l.entries[record.Zxid] != nil && (!l.c.standalone() || l.isCommitted(record.Zxid)) {
		l.c.failf("invariant 2: %s proposes %v, which was proposed before", n.name, record.Zxid)
	}
	var encoder pack.Encoder
	record.Encode(&encoder)
	e := &entry{Record: record, encoded: encoder.Buf}
	if err := e.txn.Decode(pack.NewDecoder(record.Body)); err != nil {
		l.c.failf("%s proposes %v, which cannot be read: %v", n.name, record.Zxid, err)
	}
	l.entries[record.Zxid] = e
	if e.txn.Kind == txn.CloseSession && e.txn.Server == zab.NoServer && !l.hear(role, e.txn.Session, 0).lapsed {
		l.c.failf("invariant 8: %s expires session %v within its timeout", n.name, e.txn.Session)
	}
}

func (l *ledger) hear(leader *stage.Ref, session jute.SessionID, timeout time.Duration) *hearing {
	h := l.heard[heardKey{leader, session}]
	if h == nil {
		h = new(hearing)
		l.heard[heardKey{leader, session}] = h
	} else if float64(l.c.now-h.last)*(1+maxDrift) >= float64(h.timeout) {
		h.lapsed = true
	}
	h.last, h.timeout = l.c.now, timeout
	return h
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
		if !isMajority(l.config, has) || e.Config != nil && !isMajority(e.Config, has) {
			l.c.failf("invariant 11: %s commits %v before a quorum of every membership has it on disk", leader.name, e.Zxid)
		}
		l.commit(e)
	}
}

// isMajority counts for itself, since the shipped count is under test.
func isMajority(config *zab.Membership, has func(zab.ServerID) bool) bool {
	lead := 0
	for _, id := range config.Voters() {
		if lead--; has(id) {
			lead += 2
		}
	}
	return lead > 0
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
	c, tx := l.c, &e.txn
	if _, err := l.tree.Apply(&e.Record, tx, nil); err != nil {
		c.failf("invariant 8: the committed history does not apply: %v", err)
		return
	}
	c.reached.add(pathCommit)
	l.digests[e.Zxid] = l.tree.Digest()
	if tx.Kind == txn.Write && l.closed[tx.Session] {
		c.failf("invariant 8: %v is a write of session %v, which is closed", e.Zxid, tx.Session)
	}
	for _, change := range tx.Changes {
		if change.Op != jute.OpSetData {
			continue
		}
		if _, twice := l.writes[valueOf(change.Data)]; twice {
			c.failf("invariant 10: write %d is committed twice", valueOf(change.Data))
		}
		l.writes[valueOf(change.Data)] = change.Version
	}
	switch byLeader := tx.Server == zab.NoServer; {
	case e.Config != nil:
		l.config = e.Config
		c.reached.add(pathReconfig)
	case tx.Kind == txn.CloseSession:
		if l.closed[tx.Session] = true; byLeader {
			c.reached.add(pathExpiry)
		}
	case tx.Kind == txn.OpenSession && c.localSessions:
		c.reached.add(pathUpgrade)
	case tx.Code == jute.SessionMoved:
		c.reached.add(pathMoved)
	case byLeader:
		c.reached.add(pathReaped)
	}
}

// reportedExpired checks what a client was told. A local session is unknown on
// other servers, also while it is being upgraded.
func (l *ledger) reportedExpired(session jute.SessionID) {
	if !l.closed[session] && !l.c.localSessions {
		l.c.failf("invariant 8: session %v was reported expired, and is not", session)
	}
}

// tidy reports whether only live clients have sessions, and no node waits to be reaped.
func (l *ledger) tidy() bool {
	for _, session := range l.tree.Sessions() {
		if !slices.ContainsFunc(l.c.clients, func(cl *client) bool { return !cl.gone && cl.session == session.ID }) {
			return false
		}
	}
	now := l.c.leader().process.Wall().UnixMilli()
	return len(l.tree.Mortal(func(ref tree.Ref) bool {
		node := ref.Node()
		// A TTL node is due by the leader's time of day, however wrong that is.
		due := node.Kind == txn.Container && node.Creates > 0 || node.Kind == txn.TTL && node.Mtime < now
		return due && ref.NumChildren() == 0
	})) == 0
}

func (l *ledger) closes(z zab.Zxid, session jute.SessionID) bool {
	tx := &l.entries[z].txn
	return tx.Kind == txn.CloseSession && tx.Session == session
}
