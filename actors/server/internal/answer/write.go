package answer

import (
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// Bare appends a reply without a body.
func Bare(w *jute.Writer, xid jute.Xid, zxid zab.Zxid, code jute.Code) {
	w.EndFrame(w.BeginReply(xid, zxid, code))
}

// Write appends the reply to a request whose transaction the tree has just applied.
func Write(w *jute.Writer, t *tree.Tree, r *relay.Request, tx *txn.Txn, effects []tree.Effect) {
	if tx.Kind == txn.Failed && tx.Culprit == txn.WholeRequest {
		Bare(w, r.Xid, t.Applied(), tx.Code)
		return
	}
	start := w.BeginReply(r.Xid, t.Applied(), jute.OK)
	switch r.Op {
	case jute.OpMulti:
		multi(w, tx, effects)
	case jute.OpCreate:
		w.String(tx.Changes[0].Path)
	case jute.OpCreate2, jute.OpCreateContainer, jute.OpCreateTTL:
		w.String(tx.Changes[0].Path)
		effects[0].Stat.Encode(w)
	case jute.OpSetData, jute.OpSetACL:
		effects[0].Stat.Encode(w)
	case jute.OpReconfig:
		config, _ := t.Find(tree.ConfigPath)
		(&jute.GetDataReply{Data: config.Data(), Stat: config.Stat()}).Encode(w)
	}
	w.EndFrame(start)
}

func multi(w *jute.Writer, tx *txn.Txn, effects []tree.Effect) {
	for i := range tx.Operations {
		result := jute.Result{Type: jute.OpError}
		if i == tx.Culprit {
			result.Code = tx.Code
		} else if i > tx.Culprit {
			result.Code = jute.RuntimeInconsistency
		}
		result.Encode(w)
	}
	for i, change := range tx.Changes {
		result := jute.Result{Type: change.Op, Path: change.Path, Stat: effects[i].Stat}
		if change.Op.IsCreate() && change.Op != jute.OpCreate {
			result.Type = jute.OpCreate2
		}
		result.Encode(w)
	}
	w.EndMulti()
}

// Other appends the reply to a request that is no read, and took no zxid.
func Other(w *jute.Writer, r *relay.Request, zxid zab.Zxid) {
	switch {
	case r.Op == jute.OpAuth || r.Op == jute.OpSASL:
		start := w.BeginReply(r.Xid, 0, r.Refusal)
		w.Raw(r.Body)
		w.EndFrame(start)
	case r.Op == jute.OpError && r.Refusal == jute.Unimplemented:
		Bare(w, r.Xid, jute.NoZxid, r.Refusal)
	case r.Op == jute.OpError:
		Bare(w, r.Xid, 0, r.Refusal)
	case r.Op == jute.OpSync && r.Refusal == jute.OK:
		sync(w, r, zxid)
	default:
		Bare(w, r.Xid, zxid, r.Refusal)
	}
}

func sync(w *jute.Writer, r *relay.Request, zxid zab.Zxid) {
	body := jute.NewReader(r.Body)
	path := body.Buffer()
	if body.Err() != nil {
		Bare(w, r.Xid, zxid, jute.MarshallingError)
		return
	}
	start := w.BeginReply(r.Xid, zxid, jute.OK)
	w.Buffer(path)
	w.EndFrame(start)
}
