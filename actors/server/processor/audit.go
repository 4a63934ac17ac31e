package processor

import (
	"github.com/troupe-zk/troupe/actors/server/audit"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// audit logs the transaction that was just applied. A client's write is logged by
// the member that took it, which alone knows who the client is. What the servers
// delete by themselves is logged by every member, as in Apache, so that it is not
// lost with a leader.
func (f *final) audit(ctx *stage.Context, s step) {
	switch {
	case f.txn.Kind == txn.CloseSession || f.txn.Server == zab.NoServer:
		f.auditDeletions(ctx)
	case s.batch != nil:
		f.auditRequest(ctx, s.request(), audit.By(f.txn.Session, s.batch.Identities))
	}
}

func (f *final) auditDeletions(ctx *stage.Context) {
	if f.tenure.Role == zab.Standalone && !f.tenure.Announced() {
		return // it is replaying its log
	}
	for _, change := range f.txn.Changes {
		event := audit.Event{Session: f.txn.Session, User: f.opts.ServerUser, Operation: jute.OpDelete.String(), Node: change.Path, Result: audit.Success}
		if f.txn.Kind == txn.CloseSession {
			event.Operation = audit.DropEphemeral
		}
		event.Write(ctx.Log())
	}
}

func (f *final) auditRequest(ctx *stage.Context, r *relay.Request, caller audit.Event) {
	asked := jute.Op{Type: r.Op}
	var multi jute.MultiRequest
	switch {
	case r.Op == jute.OpMulti:
		multi.Decode(jute.NewReader(r.Body))
	case r.Op == jute.OpReconfig:
		asked.Path = tree.ConfigPath
	case r.Op.IsCreate() || r.Op == jute.OpDelete || r.Op == jute.OpSetData || r.Op == jute.OpSetACL:
		asked.DecodeBody(r.Op, jute.NewReader(r.Body))
	default:
		return // it concerns only the session
	}
	switch f.txn.Kind {
	case txn.Failed:
		caller.Of(asked, audit.Failure).Write(ctx.Log())
	case txn.Reconfig:
		caller.Of(asked, audit.Success).Write(ctx.Log())
	default:
	}
	for i, change := range f.txn.Changes {
		if i < len(multi.Ops) {
			asked = multi.Ops[i]
		}
		// Only the request says whether a name was to be sequential.
		done := jute.Op{Type: change.Op, Path: change.Path, Mode: asked.Mode, ACL: acl.Spelt(change.ACL)}
		if change.Op != jute.OpCheck {
			caller.Of(done, audit.Success).Write(ctx.Log())
		}
	}
}
