package tree

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/troupe-zk/troupe/messages/zab"
)

// A node's children form a list, oldest first, and by name among those of one
// transaction. That order follows from what an image holds anyway, so it is the same
// on every member, however it came by its tree. The first child's prev is the last.

// link makes a node its parent's last child. If that is not its place, sortChildren
// must follow.
func (t *nodes) link(id nodeID) {
	n := t.at(id)
	parent := t.at(n.parent)
	if last := t.lastChild(parent); last != none && t.compare(t.at(last), n) > 0 {
		if from, known := t.unsorted[n.parent]; !known || n.czxid < from {
			t.unsorted[n.parent] = n.czxid
		}
	}
	t.appendChild(parent, id)
	parent.children++
}

func (t *nodes) compare(a, b *node) int {
	if a.czxid != b.czxid {
		return cmp.Compare(a.czxid, b.czxid)
	}
	return bytes.Compare(t.name(a), t.name(b))
}

func (t *nodes) lastChild(parent *node) nodeID {
	if parent.firstChild == none {
		return none
	}
	return t.at(parent.firstChild).prev
}

func (t *nodes) appendChild(parent *node, id nodeID) {
	last := t.lastChild(parent)
	if last == none {
		parent.firstChild = id
	} else {
		t.at(last).next = id
	}
	n := t.at(id)
	n.next, n.prev = none, last
	t.at(parent.firstChild).prev = id
}

func (t *nodes) detachChild(parent *node, id nodeID) {
	n := t.at(id)
	if parent.firstChild == id {
		parent.firstChild = n.next
	} else {
		t.at(n.prev).next = n.next
	}
	if follower := cmp.Or(n.next, parent.firstChild); follower != none {
		t.at(follower).prev = n.prev
	}
}

// sortChildren puts right what link has left out of order. It touches only the ends
// of the lists, so a transaction pays for its own nodes alone.
func (t *nodes) sortChildren() {
	if len(t.unsorted) == 0 {
		return
	}
	// The zxid lies beside the id, or each comparison would miss the cache.
	type child struct {
		czxid zab.Zxid
		id    nodeID
	}
	var tail []child
	for id, from := range t.unsorted {
		parent := t.at(id)
		tail = tail[:0]
		for last := t.lastChild(parent); last != none && t.at(last).czxid >= from; last = t.lastChild(parent) {
			tail = append(tail, child{t.at(last).czxid, last})
			t.detachChild(parent, last)
		}
		slices.SortFunc(tail, func(a, b child) int {
			if a.czxid != b.czxid {
				return cmp.Compare(a.czxid, b.czxid)
			}
			return t.compare(t.at(a.id), t.at(b.id))
		})
		for _, c := range tail {
			t.appendChild(parent, c.id)
		}
		delete(t.unsorted, id)
	}
}
