package tree

import (
	"fmt"

	"github.com/troupe-zk/troupe/messages/zab"
)

// Builder makes a tree from nodes and sessions that come from elsewhere.
type Builder struct {
	state      *state
	statsPaths []string
}

// NewBuilder starts from the built-in nodes.
func NewBuilder() *Builder { return &Builder{state: emptyState()} }

// Expect makes room for about so many nodes.
func (b *Builder) Expect(count int) {
	nodes := &b.state.nodes
	nodes.setLoading(true)
	nodes.resizeIndex(count)
}

// AddSession must precede the session's ephemeral nodes.
func (b *Builder) AddSession(s Session) error { return b.state.openSession(s) }

// AddNode must follow the node's parent, and leaves that as it is. A built-in node
// is overwritten. An error changes nothing.
func (b *Builder) AddNode(n Node) error {
	s := b.state
	if IsBuiltIn(n.Path) {
		id := s.nodes.find(n.Path)
		s.edit(id, func(stored *node) {
			stored.czxid, stored.mzxid, stored.pzxid, stored.ctime, stored.mtime = n.Czxid, n.Mzxid, n.Pzxid, n.Ctime, n.Mtime
			stored.version, stored.creates, stored.aversion = n.Version, n.Creates, n.Aversion
			s.acls.release(stored.acl)
			stored.acl = s.acls.acquire(n.ACL)
			s.setData(id, n.Path, n.Data)
		})
		return nil
	}
	parent, err := s.parentFor(&n)
	if err != nil {
		return fmt.Errorf("node %q: %w", n.Path, err)
	}
	s.insert(parent.id, &n)
	if _, name := Split(n.Path); name == statsName[1:] {
		b.statsPaths = append(b.statsPaths, n.Path)
	}
	return nil
}

// Finish counts the quotas' figures afresh, and returns the tree as of a zxid.
func (b *Builder) Finish(at zab.Zxid) *Tree {
	for _, path := range b.statsPaths {
		b.state.startQuotaStats(path)
	}
	b.state.nodes.setLoading(false)
	b.state.nodes.sortChildren()
	t := new(Tree)
	t.replace(at, b.state)
	return t
}
