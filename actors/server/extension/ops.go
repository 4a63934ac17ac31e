package extension

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
)

// maxShownWatches bounds the watches in one replay that processors are shown, since
// each takes forty times its size in the frame. Most clients send far fewer at a time.
const maxShownWatches = 1 << 18

var errReshaped = errors.New("it changed the number or the kinds of a request's operations")

// parsed is a request in a form that can be changed and encoded again.
type parsed struct {
	op  jute.OpCode
	ops []jute.Op
	// rest is what follows the path of a read.
	rest []byte
	// replay is the body of a setWatches, with a path in its lists for each of ops.
	replay *jute.SetWatches2Request
}

// isSimple reports whether a request is a path followed by what no processor changes.
func isSimple(op jute.OpCode) bool {
	return !op.IsWrite() && op != jute.OpCheck && !isMulti(op) && !isReplay(op)
}

// parse reports false for a request that the server will refuse as malformed, or
// that names no node.
func parse(op jute.OpCode, body []byte) (parsed, bool) {
	p, r := parsed{op: op}, jute.NewReader(body)
	switch {
	case op == jute.OpMulti:
		var multi jute.MultiRequest
		multi.Decode(r)
		p.ops = multi.Ops
	case op == jute.OpMultiRead:
		var multi jute.MultiReadRequest
		multi.Decode(r)
		p.ops = multi.Ops
	case isReplay(op):
		p.replay = decodeReplay(op, r)
		if paths := slices.Concat(replayLists(p.replay)...); len(paths) <= maxShownWatches {
			for _, path := range paths {
				p.ops = append(p.ops, jute.Op{Type: op, Path: path})
			}
		}
	case isSimple(op):
		p.ops = []jute.Op{{Type: op, Path: r.Path()}}
		p.rest = r.Rest()
	default:
		p.ops = make([]jute.Op, 1)
		p.ops[0].DecodeBody(op, r)
	}
	return p, r.Err() == nil && len(p.ops) > 0
}

func decodeReplay(op jute.OpCode, r *jute.Reader) *jute.SetWatches2Request {
	replay := new(jute.SetWatches2Request)
	if op == jute.OpSetWatches {
		replay.SetWatchesRequest.Decode(r)
	} else {
		replay.Decode(r)
	}
	return replay
}

func replayLists(r *jute.SetWatches2Request) [][]string {
	return [][]string{r.Data, r.Exist, r.Child, r.Persistent, r.Recursive}
}

func (p *parsed) paths() []string {
	paths := make([]string, len(p.ops))
	for i := range p.ops {
		paths[i] = p.ops[i].Path
	}
	return paths
}

// show appends copies of the operations for a processor.
func (p *parsed) show(shown []extend.Op) []extend.Op {
	for i := range p.ops {
		op := &p.ops[i]
		shown = append(shown, extend.Op{
			Kind: kinds[op.Type], Path: op.Path, Data: bytes.Clone(op.Data), ACL: showACL(op.ACL), Version: op.Version,
			Ephemeral: op.Mode.IsEphemeral(), Sequential: op.Mode.IsSequential(),
			// Alone, the opcode makes a container. In a multi, the flags do.
			Container: p.op == jute.OpCreateContainer || p.op == jute.OpMulti && op.Mode == jute.ModeContainer,
			TTL:       time.Duration(min(max(op.TTL, 0), jute.MaxTTL)) * time.Millisecond,
		})
		if last := &shown[len(shown)-1]; last.Container {
			last.Ephemeral = false
		}
	}
	return shown
}

// adopt takes over a processor's changes, and returns the new body, or nil if
// there are none.
func (p *parsed) adopt(shown []extend.Op) ([]byte, error) {
	if len(shown) != len(p.ops) {
		return nil, errReshaped
	}
	changed := false
	for i := range shown {
		op, s := &p.ops[i], &shown[i]
		if s.Kind != kinds[op.Type] {
			return nil, errReshaped
		}
		if s.Path != op.Path || !bytes.Equal(s.Data, op.Data) || (s.Data == nil) != (op.Data == nil) {
			op.Path, op.Data, changed = s.Path, s.Data, true
		}
		if s.ACL != nil && !slices.EqualFunc(s.ACL, op.ACL, func(a client.ACL, b jute.ACL) bool { return wireEntry(a) == b }) {
			op.ACL, changed = wireACL(s.ACL), true
		}
	}
	if !changed {
		return nil, nil
	}
	var w jute.Writer
	p.encode(&w)
	return w.Bytes(), nil
}

func (p *parsed) encode(w *jute.Writer) {
	switch {
	case p.op == jute.OpMulti:
		(&jute.MultiRequest{Ops: p.ops}).Encode(w)
	case p.op == jute.OpMultiRead:
		(&jute.MultiReadRequest{Ops: p.ops}).Encode(w)
	case p.replay != nil:
		paths := p.paths()
		for _, list := range replayLists(p.replay) {
			paths = paths[copy(list, paths):]
		}
		if p.op == jute.OpSetWatches {
			p.replay.SetWatchesRequest.Encode(w)
		} else {
			p.replay.Encode(w)
		}
	case isSimple(p.op):
		w.String(p.ops[0].Path)
		w.Raw(p.rest)
	default:
		p.ops[0].EncodeBody(w)
	}
}

func showIdentities(ids []jute.ID) []extend.Identity {
	shown := make([]extend.Identity, len(ids))
	for i, id := range ids {
		shown[i] = extend.Identity{Scheme: id.Scheme, ID: acl.User(id)}
	}
	return shown
}

func showACL(list []jute.ACL) []client.ACL {
	if len(list) == 0 {
		return nil
	}
	shown := make([]client.ACL, len(list))
	for i, a := range list {
		shown[i] = client.ACL{Scheme: a.ID.Scheme, ID: a.ID.ID, Perms: client.Perm(a.Perms)}
	}
	return shown
}

func wireEntry(a client.ACL) jute.ACL {
	return jute.ACL{Perms: jute.Perm(a.Perms), ID: jute.ID{Scheme: a.Scheme, ID: a.ID}}
}

func wireACL(shown []client.ACL) []jute.ACL {
	list := make([]jute.ACL, len(shown))
	for i, a := range shown {
		list[i] = wireEntry(a)
	}
	return list
}
