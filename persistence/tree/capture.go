package tree

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

// An image is a run of blocks, each a u32 length and that many bytes of msgpack
// entries. It holds the sessions, the ACLs, the nodes by rising id, and the end:
//
//	1  id, timeout in ms, password
//	2  id, [perms, scheme, id]...
//	3  id, parent's id, name, data, ACL's id, kind, owner or TTL,
//	   czxid, mzxid-czxid, pzxid-czxid, ctime, mtime-ctime, version, creates, aversion
//	4  the number of nodes
//
// Ids only tie the entries together. The root is node 1, and ACL 0 is the open one.
const (
	entrySession = 1 + iota
	entryACL
	entryNode
	entryEnd
)

// A block is made under the read lock, so it is kept small.
const (
	blockBytes = 32 << 10
	blockIDs   = 4 << 10
)

// capture reads the tree as it was at one moment. Before the writer changes a node
// that a capture has yet to pass, it leaves the old one in saved.
type capture struct {
	tree  *Tree
	state *state

	sessions []Session
	acls     []aclEntry
	nextACL  int
	// next and end bound the ids that remain.
	next, end nodeID
	count     int
	// saved holds entries; nil for an id that was free.
	saved map[nodeID][]byte

	block  pack.Encoder
	unread []byte
	done   bool
}

// Capture returns an exact image at the applied zxid, without pausing the writer.
// Until it is closed, it holds a copy of each node that changes ahead of it.
func (t *Tree) Capture() (zab.Zxid, io.ReadCloser, error) {
	t.Lock()
	defer t.Unlock()
	if t.broken {
		return 0, nil, errBroken
	}
	c := &capture{
		tree: t, state: t.state, sessions: t.Sessions(), acls: slices.Clone(t.acls.entries),
		next: root, end: t.nodes.end, count: t.nodes.count, saved: map[nodeID][]byte{},
	}
	t.captures = append(t.captures, c)
	return t.Applied(), c, nil
}

// preserve must precede any change to what the image holds of an id.
func (s *state) preserve(id nodeID) {
	for _, c := range s.captures {
		if _, saved := c.saved[id]; saved || id < c.next || id >= c.end {
			continue
		}
		var e pack.Encoder
		s.encodeNode(&e, id)
		c.saved[id] = e.Buf
	}
}

func (s *state) encodeNode(e *pack.Encoder, id nodeID) {
	if !s.nodes.inUse(id) {
		return
	}
	n := s.nodes.at(id)
	e.Uint(entryNode)
	e.Uint(uint64(id))
	e.Uint(uint64(n.parent))
	e.Bytes(s.nodes.name(n))
	e.Bytes(s.nodes.data(n))
	e.Uint(uint64(n.acl))
	e.Uint(uint64(n.kind()))
	e.Int(n.life)
	e.Uint(uint64(n.czxid))
	e.Int(int64(n.mzxid - n.czxid))
	e.Int(int64(n.pzxid - n.czxid))
	e.Int(n.ctime)
	e.Int(n.mtime - n.ctime)
	e.Int(int64(n.version))
	e.Int(int64(n.creates))
	e.Int(int64(n.aversion))
}

func (c *capture) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		if c.done {
			return 0, io.EOF
		}
		if err := c.makeBlock(); err != nil {
			return 0, err
		}
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

func (c *capture) makeBlock() error {
	c.tree.RLock()
	defer c.tree.RUnlock()
	if c.state.broken {
		return errBroken
	}
	e := &c.block
	e.Buf = append(e.Buf[:0], 0, 0, 0, 0)
	for i := 0; i < blockIDs && len(e.Buf) < blockBytes && !c.done; i++ {
		c.encodeNext(e)
	}
	binary.BigEndian.PutUint32(e.Buf, uint32(len(e.Buf)-4))
	c.unread = e.Buf
	return nil
}

func (c *capture) encodeNext(e *pack.Encoder) {
	switch {
	case len(c.sessions) > 0:
		s := &c.sessions[0]
		e.Uint(entrySession)
		e.Int(int64(s.ID))
		e.Int(s.Timeout.Milliseconds())
		e.Bytes(s.Password[:])
		c.sessions = c.sessions[1:]
	case c.nextACL < len(c.acls):
		if list := c.acls[c.nextACL].list; list != nil {
			e.Uint(entryACL)
			e.Uint(uint64(c.nextACL))
			txn.EncodeACL(e, list)
		}
		c.nextACL++
	case c.next < c.end:
		if old, saved := c.saved[c.next]; saved {
			e.Buf = append(e.Buf, old...)
			delete(c.saved, c.next)
		} else {
			c.state.encodeNode(e, c.next)
		}
		c.next++
	default:
		e.Uint(entryEnd)
		e.Uint(uint64(c.count))
		c.done = true
	}
}

func (c *capture) Close() error {
	c.tree.Lock()
	defer c.tree.Unlock()
	c.state.captures = slices.DeleteFunc(c.state.captures, func(other *capture) bool { return other == c })
	return nil
}
