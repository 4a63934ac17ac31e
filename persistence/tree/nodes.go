package tree

import (
	"hash/maphash"
	"iter"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

// nodeID is a node's place in the pages. It means nothing to other members.
type nodeID uint32

const (
	none nodeID = iota
	root
)

// node takes 104 bytes, and holds no pointer.
type node struct {
	czxid, mzxid, pzxid zab.Zxid
	ctime, mtime        int64
	// life is an ephemeral node's session, or a TTL node's milliseconds.
	life                       int64
	version, creates, aversion int32
	acl                        aclID

	parent, firstChild, next, prev nodeID
	children                       int32
	// chain is the next node whose path has the same hash.
	chain nodeID

	// slot holds the name and then the data. dataLen is -1 for null.
	slot    uint32
	dataLen int32
	// shape is the name's length, above the kind in its low bits.
	shape uint32
	// content is the checksum of the path and the data.
	content uint32
}

const kindBits = 2

func (n *node) kind() txn.NodeKind { return txn.NodeKind(n.shape & (1<<kindBits - 1)) }
func (n *node) nameLen() int       { return int(n.shape >> kindBits) }
func (n *node) size() int          { return n.nameLen() + int(max(n.dataLen, 0)) }

// pageNodes fill the allocator's size class of 8 KiB.
const pageNodes = 78

// nodes stores nodes, and finds them by path and by parent.
type nodes struct {
	pages pages[[pageNodes]node]
	// end lies behind the highest id in use or in holes. A hole has no parent.
	end   nodeID
	holes holes
	// peak is the highest count since byHash was made.
	count, peak int
	blobs       blobs
	seed        maphash.Seed
	byHash      map[uint32]nodeID
	// descendants leaves out the root and the leaves, which most nodes are.
	descendants map[nodeID]int32
	// unsorted has the nodes whose children are out of order from a czxid on.
	unsorted map[nodeID]zab.Zxid
}

func newNodes() nodes {
	return nodes{end: root, seed: maphash.MakeSeed(), byHash: map[uint32]nodeID{}, descendants: map[nodeID]int32{}, unsorted: map[nodeID]zab.Zxid{}}
}

func (t *nodes) setLoading(loading bool) { t.blobs.loading = loading }

func (t *nodes) at(id nodeID) *node { return &t.pages.list[id/pageNodes][id%pageNodes] }

func (t *nodes) inUse(id nodeID) bool { return id == root || t.at(id).parent != none }

func (t *nodes) name(n *node) []byte { return t.blobs.get(n.slot, n.size())[:n.nameLen()] }

func (t *nodes) data(n *node) []byte {
	if n.dataLen < 0 {
		return nil
	}
	return t.blobs.get(n.slot, n.size())[n.nameLen():]
}

func (t *nodes) hash(path string) uint32 { return uint32(maphash.String(t.seed, path)) }

func (t *nodes) find(path string) nodeID {
	if path == "" || path == "/" {
		return root
	}
	return t.findFrom(t.byHash[t.hash(path)], path)
}

// findFrom searches a chain.
func (t *nodes) findFrom(id nodeID, path string) nodeID {
	for id != none && !t.hasPath(id, path) {
		id = t.at(id).chain
	}
	return id
}

func (t *nodes) hasPath(id nodeID, path string) bool {
	for id != root {
		n := t.at(id)
		cut := len(path) - n.nameLen() - 1
		if cut < 0 || path[cut] != '/' || path[cut+1:] != string(t.name(n)) {
			return false
		}
		id, path = n.parent, path[:cut]
	}
	return path == ""
}

func (t *nodes) path(id nodeID) string {
	var names []string
	for ; id != root; id = t.at(id).parent {
		names = append(names, string(t.name(t.at(id))))
	}
	slices.Reverse(names)
	return "/" + strings.Join(names, "/")
}

// nextID is the id that allocate will use.
func (t *nodes) nextID() nodeID {
	if t.holes.count > 0 {
		return t.holes.lowest()
	}
	return t.end
}

// allocate stores a node that nothing leads to yet.
func (t *nodes) allocate(n node, kind txn.NodeKind, name string, data []byte) nodeID {
	id := t.nextID()
	if id != t.end {
		t.holes.remove(id)
	} else if t.end++; int(id/pageNodes) == len(t.pages.list) {
		t.pages.grow(t.blobs.loading)
	}
	t.count++
	n.shape, n.dataLen = uint32(len(name))<<kindBits|uint32(kind), lengthOf(data)
	var blob []byte
	n.slot, blob = t.blobs.add(id, n.size())
	copy(blob[copy(blob, name):], data)
	*t.at(id) = n
	return id
}

func lengthOf(data []byte) int32 {
	if data == nil {
		return -1
	}
	return int32(len(data))
}

func (t *nodes) setData(id nodeID, data []byte) {
	n := t.at(id)
	old := *n
	n.dataLen = lengthOf(data)
	if t.blobs.sameSlot(old.size(), n.size()) {
		copy(t.data(n), data)
		return
	}
	var blob []byte
	n.slot, blob = t.blobs.add(id, n.size())
	copy(blob[copy(blob, t.name(&old)):], data)
	t.dropBlob(&old)
}

func (t *nodes) dropBlob(n *node) {
	if moved := t.blobs.remove(n.slot, n.size()); moved != none {
		t.at(moved).slot = n.slot
	}
}

func (t *nodes) index(id nodeID, hash uint32) { t.at(id).chain, t.byHash[hash] = t.byHash[hash], id }

// countIn adds to the descendants of all that lie above a node.
func (t *nodes) countIn(id nodeID, change int32) {
	for id = t.at(id).parent; id > root; id = t.at(id).parent {
		if t.descendants[id] += change; change < 0 && t.descendants[id] == 0 {
			delete(t.descendants, id)
		}
	}
}

// remove undoes allocate, link, index and countIn.
func (t *nodes) remove(id nodeID, path string) {
	t.countIn(id, -1)
	t.unindex(id, t.hash(path))
	n := t.at(id)
	parent := t.at(n.parent)
	t.detachChild(parent, id)
	parent.children--
	t.dropBlob(n)
	*n = node{}
	t.holes.add(id)
	t.count--
}

func (t *nodes) unindex(id nodeID, hash uint32) {
	switch first, next := t.byHash[hash], t.at(id).chain; {
	case first != id:
		for t.at(first).chain != id {
			first = t.at(first).chain
		}
		t.at(first).chain = next
	case next != none:
		t.byHash[hash] = next
	default:
		delete(t.byHash, hash)
	}
}

// below yields a node and all under it, parents first, with paths in a buffer that
// it reuses. It keeps no stack, since a tree may be very deep.
func (t *nodes) below(top nodeID) iter.Seq2[nodeID, []byte] {
	return func(yield func(nodeID, []byte) bool) {
		path := []byte(t.path(top))
		if !yield(top, path) {
			return
		}
		if top == root {
			path = path[:0]
		}
		for id := t.at(top).firstChild; id != none; {
			n := t.at(id)
			if path = append(append(path, '/'), t.name(n)...); !yield(id, path) {
				return
			}
			for id = n.firstChild; id == none; n = t.at(n.parent) {
				path = path[:len(path)-n.nameLen()-1]
				if id = n.next; id == none && n.parent == top {
					return
				}
			}
		}
	}
}
