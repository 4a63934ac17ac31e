package tree

import (
	"maps"
	"math/bits"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
)

const (
	// Nodes are moved while the holes among them exceed a quarter of their number,
	// and spareHoles.
	spareHoles = 4096
	// A transaction pays for compactSteps, and for stepsPerChange with each change.
	// So compaction keeps up with deletes, and makes up for the time of a capture.
	compactSteps   = 64
	stepsPerChange = 4
	// A map never shrinks, so the index is made anew at this fraction of its peak.
	indexShrink = 8
)

// holes is the set of free ids below nodes.end.
type holes struct {
	words []uint64
	count int
	// No word below first has a hole.
	first int
}

func (h *holes) add(id nodeID) {
	word := int(id / 64)
	if word >= len(h.words) {
		h.words = append(h.words, make([]uint64, word+1-len(h.words))...)
	}
	if h.count == 0 || word < h.first {
		h.first = word
	}
	h.words[word] |= 1 << (id % 64)
	h.count++
}

func (h *holes) remove(id nodeID) {
	h.words[id/64] &^= 1 << (id % 64)
	h.count--
}

// lowest needs a hole.
func (h *holes) lowest() nodeID {
	for h.words[h.first] == 0 {
		h.first++
	}
	return nodeID(h.first*64 + bits.TrailingZeros64(h.words[h.first]))
}

// compact gives memory back after many deletes, by moving the nodes with the highest
// ids into the lowest holes. It waits for captures, which go by ids.
func (s *state) compact(changes int) {
	t := &s.nodes
	if len(s.captures) > 0 {
		return
	}
	for steps := compactSteps + stepsPerChange*changes; steps > 0 && t.holes.count > spareHoles+t.count/4; steps-- {
		top := t.end - 1
		if t.inUse(top) {
			s.move(top, t.holes.lowest())
		} else {
			t.holes.remove(top)
		}
		t.end = top
		t.pages.shrink(int(top / pageNodes))
	}
	if t.peak = max(t.peak, t.count); t.peak > spareHoles && t.count < t.peak/indexShrink {
		t.resizeIndex(t.count)
	}
}

func (t *nodes) resizeIndex(count int) {
	old := t.byHash
	t.byHash, t.peak = make(map[uint32]nodeID, count), count
	maps.Copy(t.byHash, old)
}

// move gives a node the id of a hole.
func (s *state) move(from, to nodeID) {
	s.nodes.move(from, to)
	switch n := s.nodes.at(to); n.kind() {
	case txn.Ephemeral:
		rekey(s.sessions[jute.SessionID(n.life)].ephemerals, from, to)
	case txn.Container, txn.TTL:
		rekey(s.mortal, from, to)
	}
	switch from {
	case s.config:
		s.config = to
	case s.quota:
		s.quota = to
	}
}

func (t *nodes) move(from, to nodeID) {
	hash := t.hash(t.path(from))
	t.unindex(from, hash)
	t.holes.remove(to)
	n := t.at(to)
	*n, *t.at(from) = *t.at(from), node{}
	t.index(to, hash)
	t.blobs.setOwner(n.slot, n.size(), to)
	rekey(t.descendants, from, to)
	parent := t.at(n.parent)
	if parent.firstChild == from {
		parent.firstChild = to
	} else {
		t.at(n.prev).next = to
	}
	if n.next == none {
		t.at(parent.firstChild).prev = to
	} else {
		t.at(n.next).prev = to
	}
	for child := n.firstChild; child != none; child = t.at(child).next {
		t.at(child).parent = to
	}
}

func rekey[V any](m map[nodeID]V, from, to nodeID) {
	if value, there := m[from]; there {
		delete(m, from)
		m[to] = value
	}
}
