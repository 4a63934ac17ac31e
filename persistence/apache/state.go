package apache

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// state is a tree as loosely as a fuzzy snapshot holds it: until the replay ends,
// a node may lack its parent, its session or its ACL.
type state struct {
	nodes map[string]*tree.Node
	// pages hold the nodes in the order in which they came, and are far quicker to go
	// through than the map. A removed one has no path.
	pages [][]tree.Node
	// lastParent spares most nodes a lookup, since siblings come together.
	lastParent *tree.Node

	sessions map[jute.SessionID]time.Duration
	// owned holds each session's ephemeral nodes.
	owned map[jute.SessionID]map[string]struct{}
	// noACL holds the nodes whose list the snapshot lacks, each with the error to
	// give if the log does not supply it.
	noACL map[string]error
}

const pageNodes = 1024

// newState makes room for so many nodes.
func newState(expected int) *state {
	s := &state{
		nodes: make(map[string]*tree.Node, expected), sessions: map[jute.SessionID]time.Duration{},
		owned: map[jute.SessionID]map[string]struct{}{}, noACL: map[string]error{},
	}
	for n := range tree.New().Nodes {
		s.put(&n)
	}
	return s
}

// put adds a node or replaces it.
func (s *state) put(n *tree.Node) {
	if old := s.nodes[n.Path]; old != nil {
		s.disown(old)
		*old = *n
	} else {
		if len(s.pages) == 0 || len(s.pages[len(s.pages)-1]) == pageNodes {
			s.pages = append(s.pages, make([]tree.Node, 0, pageNodes))
		}
		page := &s.pages[len(s.pages)-1]
		*page = append(*page, *n)
		s.nodes[n.Path] = &(*page)[len(*page)-1]
	}
	if n.Kind == txn.Ephemeral {
		if s.owned[n.Owner] == nil {
			s.owned[n.Owner] = map[string]struct{}{}
		}
		s.owned[n.Owner][n.Path] = struct{}{}
	}
}

func (s *state) remove(path string) {
	if n := s.nodes[path]; n != nil {
		s.disown(n)
		delete(s.nodes, path)
		*n = tree.Node{}
	}
}

func (s *state) disown(n *tree.Node) {
	delete(s.owned[n.Owner], n.Path)
	delete(s.noACL, n.Path)
}

// all yields the nodes in the order in which they came.
func (s *state) all(yield func(*tree.Node) bool) {
	for _, page := range s.pages {
		for i := range page {
			if page[i].Path != "" && !yield(&page[i]) {
				return
			}
		}
	}
}

// parent is nil if there is none.
func (s *state) parent(path string) *tree.Node {
	if len(path) < 2 || path[0] != '/' {
		return nil
	}
	parent, _ := tree.Split(path)
	if s.lastParent == nil || s.lastParent.Path != parent {
		s.lastParent = s.nodes[parent]
	}
	return s.lastParent
}

// newest is the highest zxid that any node bears. The config node is left out,
// because its mzxid is the membership's version.
func (s *state) newest() (z zab.Zxid) {
	for n := range s.all {
		if n.Path != tree.ConfigPath {
			z = max(z, n.Mzxid, n.Pzxid)
		}
	}
	return z
}

// dropOwnerless deletes the ephemeral nodes whose session is gone, as Apache does
// when it starts, and counts them.
func (s *state) dropOwnerless(at zab.Zxid) (dropped int) {
	for id, paths := range s.owned {
		if _, open := s.sessions[id]; !open {
			dropped += len(paths)
			s.closeSession(id, nil, at)
		}
	}
	return dropped
}

// build makes the tree, and uses the state up.
func (s *state) build(at zab.Zxid) (*tree.Tree, error) {
	if len(s.noACL) > 0 {
		return nil, s.noACL[slices.Min(slices.Collect(maps.Keys(s.noACL)))]
	}
	b := tree.NewBuilder()
	b.Expect(len(s.nodes))
	s.nodes = nil
	for id, timeout := range s.sessions {
		if err := b.AddSession(tree.Session{ID: id, Timeout: timeout, Password: password(id)}); err != nil {
			return nil, err
		}
	}
	// By age nearly every node follows its parent, and children come in the order that
	// the tree keeps them in, which also spares later loads a sort.
	type aged struct {
		czxid zab.Zxid
		node  *tree.Node
	}
	byAge := make([]aged, 0, len(s.pages)*pageNodes)
	for n := range s.all {
		byAge = append(byAge, aged{n.Czxid, n})
	}
	slices.SortFunc(byAge, func(a, b aged) int {
		if a.czxid != b.czxid {
			return cmp.Compare(a.czxid, b.czxid)
		}
		return strings.Compare(a.node.Path, b.node.Path)
	})
	var waiting []*tree.Node
	for _, a := range byAge {
		if b.AddNode(*a.node) != nil {
			waiting = append(waiting, a.node)
		}
	}
	// A path sorts behind its parent's, which is its prefix.
	slices.SortFunc(waiting, func(a, b *tree.Node) int { return strings.Compare(a.Path, b.Path) })
	for _, n := range waiting {
		if err := b.AddNode(*n); err != nil {
			return nil, fmt.Errorf("the snapshot and the logs do not add up to a tree: %w", err)
		}
	}
	return b.Finish(at), nil
}

// digestVersion is the way of summing a tree that digest follows.
const digestVersion = 2

// digest is the checksum that Apache logs with each transaction.
func (s *state) digest() (sum uint64) {
	var w jute.Writer
	for n := range s.all {
		if strings.HasPrefix(n.Path, tree.SystemPath+"/") {
			continue
		}
		w.Reset()
		w.Raw([]byte(storedPath(n.Path)))
		w.Raw(n.Data)
		for _, v := range [...]int64{int64(n.Czxid), int64(n.Mzxid), int64(n.Pzxid), n.Ctime, n.Mtime} {
			w.Int64(v)
		}
		w.Int32(n.Version)
		w.Int32(n.Creates)
		w.Int32(n.Aversion)
		w.Int64(ownerField(n))
		sum += uint64(crc32.ChecksumIEEE(w.Bytes()))
	}
	return sum
}

// storedPath spells the root as Apache's files do.
func storedPath(path string) string {
	if path == "/" {
		return ""
	}
	return path
}

// On disk, a node's ephemeralOwner also marks containers and holds TTLs.
const (
	containerOwner = math.MinInt64
	ttlOwner       = -1 << 56
)

func ownerField(n *tree.Node) int64 {
	switch n.Kind {
	case txn.Container:
		return containerOwner
	case txn.TTL:
		return ttlOwner | n.TTL
	default:
		return int64(n.Owner)
	}
}

func setOwnerField(n *tree.Node, owner int64) {
	switch {
	case owner == 0:
	case owner == containerOwner:
		n.Kind = txn.Container
	// The second is how 3.5.3 marked a TTL. The sessions of servers 255 and 128 have a time in the bits between.
	case owner&^jute.MaxTTL == ttlOwner, owner&^jute.MaxTTL == containerOwner:
		n.Kind, n.TTL = txn.TTL, owner&jute.MaxTTL
	default:
		n.Kind, n.Owner = txn.Ephemeral, jute.SessionID(owner)
	}
}

// password is what Apache gave a session's client. It stores none, but draws each
// from a java.util.Random that is seeded with the id.
func password(id jute.SessionID) (p [jute.PasswordSize]byte) {
	const secret, multiplier, increment, mask = 0xB3415C00, 0x5DEECE66D, 0xB, 1<<48 - 1
	seed := (uint64(id) ^ secret ^ multiplier) & mask
	for i := 0; i < len(p); i += 4 {
		seed = (seed*multiplier + increment) & mask
		binary.LittleEndian.PutUint32(p[i:], uint32(seed>>16))
	}
	return p
}
