package main

import (
	"reflect"
	"slices"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// judge runs the clients' own requests on the model, in the order of the committed
// history. From a record it takes only which request it stands for, the time and the zxid.
type judge struct {
	model *model.Model
	// calls is indexed by xid, less one, and origins by the name that records use.
	calls   []*call
	origins map[origin]*call
}

type origin struct{ conn, seq uint64 }

// noteOrigins learns which number a connection has given to which xid. Its batches are
// of a type that is private to the server, and embeds relay.Batch.
func (c *cluster) noteOrigins(msg stage.Message) {
	if _, encodes := msg.(interface{ Encode(*pack.Encoder) }); !encodes {
		return
	}
	value := reflect.Indirect(reflect.ValueOf(msg))
	if value.Kind() != reflect.Struct || !value.FieldByName("Batch").IsValid() {
		return
	}
	batch, _ := value.FieldByName("Batch").Interface().(relay.Batch)
	for _, r := range batch.Requests {
		if r.Xid > 0 {
			call := c.calls[r.Xid-1]
			c.origins[origin{batch.Conn, r.Seq}], call.taken = call, true
		}
	}
}

// judgeRecord is invariants 10 and 13, for the next committed record.
func (c *cluster) judgeRecord(e *entry) {
	tx := &e.txn
	commit := model.Commit{Zxid: e.Zxid, Time: tx.Time, OverQuota: -1}
	if e.Config != nil {
		c.model.Reconfigure(e.Zxid)
	}
	switch call := c.origins[origin{tx.Conn, tx.Seq}]; {
	case tx.Kind == txn.OpenSession:
		c.sessionOpened(e)
	case tx.Kind == txn.ClosingSession:
		c.beginClosing(e, call)
	case call != nil:
		c.judgeWrite(e, call, commit)
	case tx.Kind == txn.CloseSession && tx.Server == zab.NoServer:
		c.checkExpiry(e)
		c.closeSession(e)
	case tx.Kind == txn.Write && tx.Server == zab.NoServer && tx.Session != 0:
		c.closeInPart(e)
	case tx.Kind == txn.Write && tx.Server == zab.NoServer && len(tx.Changes) == 1:
		if c.reached.add(pathReaped); !c.model.Sweep(commit, tx.Changes[0].Path) {
			c.failf("invariant 13: %v sweeps up %s, which is not due", e.Zxid, tx.Changes[0].Path)
		}
	case len(tx.Changes) > 0 || tx.Kind == txn.CloseSession || tx.Kind == txn.Reconfig:
		c.failf("invariant 13: %v is a %v that no client asked for", e.Zxid, tx.Kind)
	}
}

func (c *cluster) judgeWrite(e *entry, call *call, commit model.Commit) {
	tx, w := &e.txn, call.wire
	c.checkWriteOrder(e, call)
	verdict := jute.OK
	if tx.Kind == txn.Failed {
		verdict = tx.Code
	}
	if commit.LeaderApplied = call.applied; verdict == jute.QuotaExceeded {
		commit.OverQuota = max(0, int(tx.Culprit))
		c.reached.add(pathOverQuota)
	}
	switch call.zxid = e.Zxid; {
	case w.session.closing && tx.Kind == txn.CloseSession:
		c.closeSession(e)
	case w.session.closed:
		call.want.Code = jute.SessionExpired
	case verdict == jute.SessionMoved && w.contested():
		call.want.Code = jute.SessionMoved
		c.reached.add(pathMoved)
	case w.superseded:
		c.failf("invariant 14: %v commits #%d, which was sent on a connection that session %v had left for another", e.Zxid, call.xid, w.session.id)
	case verdict == jute.SystemError && c.processors && e.proposer.stopping:
		call.want.Code = verdict
	case call.refusal != jute.OK:
		call.want.Code = call.refusal
	case call.Type == jute.OpCloseSession:
		c.closeSession(e)
	case call.Type == jute.OpReconfig:
		call.want.Code = c.judgeReconfig(e, call, verdict)
	default:
		call.want = c.model.Write(commit, call.who, call.Request)
	}
	if want := call.want.Verdict(); want != verdict {
		c.failf("invariant 13: %v has the outcome %v for %v #%d (%.300s), and the model %v", e.Zxid, verdict, call.Type, call.xid, describeRequest(call.Request), want)
	}
}

// checkWriteOrder lets a connection's writes commit once each, in order, and without a hole.
func (c *cluster) checkWriteOrder(e *entry, call *call) {
	w := call.wire
	switch place := slices.Index(w.unlogged, call); {
	case call.zxid != 0:
		c.failf("invariant 10: #%d is committed as %v, and again as %v", call.xid, call.zxid, e.Zxid)
	case place < 0:
		c.failf("invariant 10: %v commits #%d, which was refused, or which a later write has overtaken", e.Zxid, call.xid)
	case place > 0 && (!c.processors || !w.serving.stopping):
		c.failf("invariant 10: %v commits #%d without #%d, which was sent before it", e.Zxid, call.xid, w.unlogged[0].xid)
	default:
		w.unlogged = w.unlogged[place+1:]
	}
}

// leastApplied is the oldest state by which a leader may judge a write that is sent now.
// A leader prepares its learners' writes even before it serves clients of its own.
func (c *cluster) leastApplied() zab.Zxid {
	least := c.ledger.last()
	for _, n := range c.nodes {
		if c.enforceQuota && (n.serves() || n.status().Role == zab.Leading) {
			least = min(least, n.server.Tree().Applied())
		}
	}
	return least
}

// compareTrees is invariant 7, node by node against the model, once all members have caught up.
func (c *cluster) compareTrees() {
	paths := c.model.Paths()
	for _, n := range c.members() {
		t := n.server.Tree()
		if t.Counts().Nodes != len(paths) || !slices.Equal(t.Sessions(), c.ledger.tree.Sessions()) {
			c.failf("invariant 7: %s has %+v, and the model %d nodes, or other sessions", n.name, t.Counts(), len(paths))
		}
		for _, path := range paths {
			got, want := stored(t, path), c.model.Node(path)
			if path != model.ConfigPath && !reflect.DeepEqual(got, want) {
				c.failf("invariant 7: %s holds %s as %s, and the model as %s", n.name, path, describeReply(got), describeReply(want))
			}
		}
	}
}

func stored(t *tree.Tree, path string) model.Reply {
	ref, found := t.Find(path)
	if !found {
		return model.Reply{Code: jute.NoNode}
	}
	return model.Reply{Data: ref.Data(), Stat: ref.Stat(), ACL: model.SortACL(slices.Clone(acl.Spelt(ref.ACL())))}
}
