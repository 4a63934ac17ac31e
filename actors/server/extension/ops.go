package extension

import (
	"bytes"
	"slices"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
)

var kinds = map[jute.OpCode]extend.Kind{
	jute.OpCreate: extend.Create, jute.OpCreate2: extend.Create,
	jute.OpCreateContainer: extend.Create, jute.OpCreateTTL: extend.Create,
	jute.OpDelete: extend.Delete, jute.OpDeleteContainer: extend.Delete,
	jute.OpSetData: extend.SetData, jute.OpSetACL: extend.SetACL, jute.OpCheck: extend.Check,
	jute.OpExists: extend.Exists, jute.OpGetData: extend.GetData, jute.OpGetACL: extend.GetACL,
	jute.OpGetChildren: extend.GetChildren, jute.OpGetChildren2: extend.GetChildren,
	jute.OpGetAllChildrenNumber: extend.CountDescendants, jute.OpAddWatch: extend.AddWatch,
}

// parsed is a request in a form that can be changed and encoded again.
type parsed struct {
	op  jute.OpCode
	ops []jute.Op
	// rest is what follows the path of a read.
	rest []byte
}

// parse reports false for a request that processors do not see: one that names
// no node, or that the server will refuse as malformed.
func parse(request *relay.Request) (parsed, bool) {
	p, r := parsed{op: request.Op}, jute.NewReader(request.Body)
	switch {
	case p.op == jute.OpMulti:
		var multi jute.MultiRequest
		multi.Decode(r)
		p.ops = multi.Ops
	case p.op == jute.OpMultiRead:
		var multi jute.MultiReadRequest
		multi.Decode(r)
		p.ops = multi.Ops
	case kinds[p.op] == "":
	case p.op.IsWrite():
		p.ops = make([]jute.Op, 1)
		p.ops[0].DecodeBody(p.op, r)
	default:
		p.ops = []jute.Op{{Type: p.op, Path: r.Path()}}
		p.rest = r.Rest()
	}
	return p, r.Err() == nil && len(p.ops) > 0
}

// show copies the operations for a processor.
func (p *parsed) show() []extend.Op {
	shown := make([]extend.Op, len(p.ops))
	for i, op := range p.ops {
		shown[i] = extend.Op{Kind: kinds[op.Type], Path: op.Path, Data: bytes.Clone(op.Data)}
	}
	return shown
}

// sameShape reports whether a processor has kept to changing paths and data.
func (p *parsed) sameShape(shown []extend.Op) bool {
	return slices.EqualFunc(p.ops, shown, func(op jute.Op, s extend.Op) bool { return kinds[op.Type] == s.Kind })
}

// adopt takes over a processor's changes, and returns the new body, or nil if
// there are none.
func (p *parsed) adopt(shown []extend.Op) []byte {
	changed := false
	for i, s := range shown {
		op := &p.ops[i]
		if s.Path != op.Path || !bytes.Equal(s.Data, op.Data) || (s.Data == nil) != (op.Data == nil) {
			op.Path, op.Data, changed = s.Path, s.Data, true
		}
	}
	var w jute.Writer
	switch {
	case !changed:
	case p.op == jute.OpMulti:
		(&jute.MultiRequest{Ops: p.ops}).Encode(&w)
	case p.op == jute.OpMultiRead:
		(&jute.MultiReadRequest{Ops: p.ops}).Encode(&w)
	case p.op.IsWrite():
		p.ops[0].EncodeBody(&w)
	default:
		w.String(p.ops[0].Path)
		w.Raw(p.rest)
	}
	return w.Bytes()
}

func showIdentities(ids []jute.ID) []extend.Identity {
	shown := make([]extend.Identity, len(ids))
	for i, id := range ids {
		shown[i] = extend.Identity{Scheme: id.Scheme, ID: acl.User(id)}
	}
	return shown
}
