package apache

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// entry is one logged transaction. The snapshot may hold any part of its effect
// already, and of later ones'. So each step assigns, and none that finds a node
// missing fails: the log goes on to delete that node.
type entry struct {
	session jute.SessionID
	zxid    zab.Zxid
	time    int64
	op      jute.OpCode
	body    *jute.Reader
}

func decodeEntry(payload []byte) entry {
	r := jute.NewReader(payload)
	session, _ := jute.SessionID(r.Int64()), r.Int32()
	return entry{session, r.Zxid(), r.Int64(), jute.OpCode(r.Int32()), r}
}

// digest reads what follows the body: the tree's checksum after this transaction.
func (e entry) digest() (sum uint64, present bool) {
	if e.body.Len() != 4+8 || e.body.Int32() != digestVersion {
		return 0, false
	}
	return uint64(e.body.Int64()), true
}

func (s *state) apply(e entry) (err error) {
	switch r := e.body; e.op {
	case jute.OpCreateSession:
		s.sessions[e.session] = time.Duration(r.Int32()) * time.Millisecond
	case jute.OpCloseSession:
		s.closeSession(e.session, closedPaths(r), e.zxid)
	case jute.OpMulti:
		err = s.multi(e)
	default:
		err = s.change(e)
	}
	if err == nil {
		err = e.body.Err()
	}
	return err
}

// closedPaths is empty before 3.6, and with closeSessionTxn.enabled=false, where
// the digest may follow the header at once.
func closedPaths(r *jute.Reader) []string {
	const digestSize = 4 + 8 // two paths cannot be as short
	if r.Len() == 0 || r.Len() == digestSize && jute.NewReader(r.Rest()).Int32() == digestVersion {
		return nil
	}
	return r.Strings()
}

func (s *state) multi(e entry) error {
	parts := make([]entry, e.body.Count(4+4))
	for i := range parts {
		parts[i] = e
		parts[i].op, parts[i].body = jute.OpCode(e.body.Int32()), jute.NewReader(e.body.Buffer())
	}
	if slices.ContainsFunc(parts, func(part entry) bool { return part.op == jute.OpError }) {
		return nil
	}
	for _, part := range parts {
		if err := s.change(part); err != nil {
			return err
		}
	}
	return nil
}

func (s *state) change(e entry) error {
	switch r := e.body; e.op {
	case jute.OpCreate, jute.OpCreate2, jute.OpCreateContainer, jute.OpCreateTTL:
		s.create(e)
	case jute.OpDelete, jute.OpDeleteContainer:
		s.delete(r.Path(), e.zxid)
	case jute.OpSetData, jute.OpReconfig:
		if n, data, version := s.nodes[r.Path()], r.Buffer(), r.Int32(); n != nil {
			n.Data, n.Version, n.Mzxid, n.Mtime = bytes.Clone(data), version, e.zxid, e.time
		}
	case jute.OpSetACL:
		if n, list, version := s.nodes[r.Path()], r.ACLs(), r.Int32(); n != nil {
			n.ACL, n.Aversion = list, version
			delete(s.noACL, n.Path)
		}
	case jute.OpError:
		r.Int32()
	case jute.OpCheck:
	default:
		return fmt.Errorf("%v is no transaction", e.op)
	}
	return e.body.Err()
}

// create replaces a node that the snapshot holds: all that has happened to it
// since is in the log as well.
func (s *state) create(e entry) {
	r := e.body
	n := &tree.Node{
		Path: r.Path(), Data: bytes.Clone(r.Buffer()), ACL: r.ACLs(),
		Czxid: e.zxid, Mzxid: e.zxid, Pzxid: e.zxid, Ctime: e.time, Mtime: e.time,
	}
	if (e.op == jute.OpCreate || e.op == jute.OpCreate2) && r.Bool() {
		n.Kind, n.Owner = txn.Ephemeral, e.session
	}
	const uncounted = -1 // very old logs lack the parent's counter
	creates := int32(uncounted)
	if r.Len() > 0 {
		creates = r.Int32()
	}
	switch e.op {
	case jute.OpCreateContainer:
		n.Kind = txn.Container
	case jute.OpCreateTTL:
		n.Kind, n.TTL = txn.TTL, r.Int64()&jute.MaxTTL
	default:
	}
	parent := s.parent(n.Path)
	if parent == nil {
		return
	}
	if creates == uncounted && s.nodes[n.Path] == nil {
		creates = parent.Creates + 1
	}
	if creates > parent.Creates {
		parent.Creates, parent.Pzxid = creates, max(parent.Pzxid, e.zxid)
	}
	s.put(n)
}

func (s *state) delete(path string, zxid zab.Zxid) {
	if parent := s.parent(path); parent != nil {
		parent.Pzxid = max(parent.Pzxid, zxid)
	}
	s.remove(path)
}

func (s *state) closeSession(id jute.SessionID, paths []string, zxid zab.Zxid) {
	for _, path := range paths {
		s.delete(path, zxid)
	}
	for path := range s.owned[id] {
		s.delete(path, zxid)
	}
	delete(s.owned, id)
	delete(s.sessions, id)
}
