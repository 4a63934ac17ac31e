// Package answer writes the replies to clients' requests.
package answer

import (
	"strings"

	"github.com/troupe-zk/troupe/actors/server/watch"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// multiReadFactor is how many times the largest request a multiRead's reply may be.
// Without a bound, one request could name a large node fifty thousand times.
const multiReadFactor = 4

// Reader answers one connection's reads. It needs a lock on the tree.
type Reader struct {
	Tree       *tree.Tree
	Caller     acl.Caller
	Session    jute.SessionID
	MaxRequest int
}

// Watch is a watch that a read asks for and is due. Its Mode is zero for none.
type Watch struct {
	Path string
	Mode watch.Mode
}

// IsPlain reports whether a request is a read that sets no watch.
func IsPlain(r *relay.Request) bool {
	switch r.Op {
	case jute.OpExists, jute.OpGetData, jute.OpGetChildren, jute.OpGetChildren2:
		body := jute.NewReader(r.Body)
		body.Buffer()
		return !body.Bool()
	case jute.OpPing, jute.OpGetACL, jute.OpGetAllChildrenNumber, jute.OpGetEphemerals, jute.OpMultiRead, jute.OpWhoAmI:
		return true
	}
	return false
}

// Read appends the reply to a read.
func (a *Reader) Read(w *jute.Writer, r *relay.Request) (wanted Watch) {
	xid, code := r.Xid, jute.OK
	if r.Op == jute.OpPing {
		xid = jute.XidPing
	}
	start := w.BeginReply(xid, a.Tree.Applied(), jute.OK)
	switch body := jute.NewReader(r.Body); r.Op {
	case jute.OpPing:
	case jute.OpWhoAmI:
		a.whoAmI(w)
	case jute.OpGetEphemerals:
		code = a.ephemerals(w, body)
	case jute.OpMultiRead:
		code = a.multiRead(w, body)
	default:
		code, wanted = a.readNode(w, r.Op, body)
	}
	if code != jute.OK {
		w.Truncate(start)
		w.BeginReply(xid, a.Tree.Applied(), code)
	}
	w.EndFrame(start)
	return wanted
}

func (a *Reader) readNode(w *jute.Writer, op jute.OpCode, body *jute.Reader) (code jute.Code, wanted Watch) {
	path := body.PathBytes()
	watched := op != jute.OpGetACL && op != jute.OpGetAllChildrenNumber && body.Bool()
	if body.Err() != nil {
		return jute.MarshallingError, wanted
	}
	code = a.node(w, op, string(path))
	if watched && (code == jute.OK || code == jute.NoNode && op == jute.OpExists) {
		if wanted = (Watch{string(path), watch.Data}); op == jute.OpGetChildren || op == jute.OpGetChildren2 {
			wanted.Mode = watch.Children
		}
	}
	return code, wanted
}

// node appends the body of a reply about one node, or nothing after an error.
func (a *Reader) node(w *jute.Writer, op jute.OpCode, path string) jute.Code {
	perm := jute.PermRead
	if op == jute.OpGetACL {
		perm |= jute.PermAdmin
	}
	node, found := a.Tree.Find(path)
	switch {
	case !found && op == jute.OpExists && strings.IndexByte(path, 0) >= 0:
		return jute.BadArguments
	case !found:
		return jute.NoNode
	case !a.Caller.May(perm, node.ACL()):
		return jute.NoAuth
	}
	switch op {
	case jute.OpGetData:
		w.Buffer(node.Data())
	case jute.OpGetChildren, jute.OpGetChildren2:
		w.Int32(node.NumChildren())
		for name := range node.Children {
			w.Buffer(name)
		}
	case jute.OpGetAllChildrenNumber:
		w.Int32(int32(node.Descendants()))
	case jute.OpGetACL:
		list := acl.Spelt(node.ACL())
		if !a.Caller.May(jute.PermAdmin, list) {
			list = acl.Masked(list)
		}
		w.ACLs(list)
	}
	if op != jute.OpGetChildren && op != jute.OpGetAllChildrenNumber {
		stat := node.Stat()
		stat.Encode(w)
	}
	return jute.OK
}

func (a *Reader) multiRead(w *jute.Writer, body *jute.Reader) jute.Code {
	var multi jute.MultiReadRequest
	if multi.Decode(body); body.Err() != nil {
		return jute.MarshallingError
	}
	limit := w.Len() + multiReadFactor*max(a.MaxRequest, 1<<20)
	for _, op := range multi.Ops {
		start := w.Len()
		if start > limit {
			return jute.MarshallingError
		}
		(&jute.MultiHeader{Op: op.Type}).Encode(w)
		if code := a.node(w, op.Type, op.Path); code != jute.OK {
			w.Truncate(start)
			(&jute.Result{Type: jute.OpError, Code: code}).Encode(w)
		}
	}
	w.EndMulti()
	return jute.OK
}

func (a *Reader) ephemerals(w *jute.Writer, body *jute.Reader) jute.Code {
	prefix := body.Text()
	if body.Err() != nil {
		return jute.MarshallingError
	}
	if trimmed := strings.TrimSpace(prefix); trimmed == "" || trimmed == "/" {
		prefix = ""
	}
	var paths []string
	for _, path := range a.Tree.Ephemerals(a.Session) {
		if strings.HasPrefix(path, prefix) {
			paths = append(paths, path)
		}
	}
	w.Strings(paths)
	return jute.OK
}

func (a *Reader) whoAmI(w *jute.Writer) {
	w.Int32(int32(len(a.Caller.IDs)))
	for _, id := range a.Caller.IDs {
		w.ID(jute.ID{Scheme: id.Scheme, ID: acl.User(id)})
	}
}
