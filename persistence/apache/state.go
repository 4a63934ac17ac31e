package apache

import (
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
	nodes    map[string]*tree.Node
	sessions map[jute.SessionID]time.Duration
	// owned holds each session's ephemeral nodes.
	owned map[jute.SessionID]map[string]struct{}
	// noACL holds the nodes whose list the snapshot lacks, each with the error to
	// give if the log does not supply it.
	noACL map[string]error
}

func newState() *state {
	s := &state{
		nodes: map[string]*tree.Node{}, sessions: map[jute.SessionID]time.Duration{},
		owned: map[jute.SessionID]map[string]struct{}{}, noACL: map[string]error{},
	}
	for n := range tree.New().Nodes {
		s.put(&n)
	}
	return s
}

// put adds a node or replaces it.
func (s *state) put(n *tree.Node) {
	s.remove(n.Path)
	s.nodes[n.Path] = n
	if n.Kind == txn.Ephemeral {
		if s.owned[n.Owner] == nil {
			s.owned[n.Owner] = map[string]struct{}{}
		}
		s.owned[n.Owner][n.Path] = struct{}{}
	}
}

func (s *state) remove(path string) {
	if n := s.nodes[path]; n != nil {
		delete(s.owned[n.Owner], path)
		delete(s.noACL, path)
		delete(s.nodes, path)
	}
}

// parent is nil if there is none.
func (s *state) parent(path string) *tree.Node {
	if len(path) < 2 || path[0] != '/' {
		return nil
	}
	parent, _ := tree.Split(path)
	return s.nodes[parent]
}

// newest is the highest zxid that any node bears. The config node is left out,
// because its mzxid is the membership's version.
func (s *state) newest() (z zab.Zxid) {
	for path, n := range s.nodes {
		if path != tree.ConfigPath {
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

// build empties the state into a tree.
func (s *state) build(at zab.Zxid) (*tree.Tree, error) {
	b := tree.NewBuilder()
	for id, timeout := range s.sessions {
		if err := b.AddSession(tree.Session{ID: id, Timeout: timeout, Password: password(id)}); err != nil {
			return nil, err
		}
	}
	// A path sorts behind its parent's, which is its prefix.
	for _, path := range slices.Sorted(maps.Keys(s.nodes)) {
		if err := s.noACL[path]; err != nil {
			return nil, err
		}
		if err := b.AddNode(*s.nodes[path]); err != nil {
			return nil, fmt.Errorf("the snapshot and the logs do not add up to a tree: %w", err)
		}
		delete(s.nodes, path)
	}
	return b.Finish(at), nil
}

// digestVersion is the way of summing a tree that digest follows.
const digestVersion = 2

// digest is the checksum that Apache logs with each transaction.
func (s *state) digest() (sum uint64) {
	var w jute.Writer
	for path, n := range s.nodes {
		if strings.HasPrefix(path, tree.SystemPath+"/") {
			continue
		}
		w.Reset()
		w.Raw([]byte(storedPath(path)))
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
