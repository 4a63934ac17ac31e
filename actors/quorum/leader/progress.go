package leader

import (
	"slices"

	"github.com/troupe-zk/troupe/messages/zab"
)

// Progress keeps how far each synced member has come along some count, such as
// zxids or ping numbers. It counts members, never messages.
type Progress[T ~uint64] struct {
	marks []mark[T]
}

type mark[T ~uint64] struct {
	id zab.ServerID
	at T
}

// Raise notes that a member has reached at.
func (t *Progress[T]) Raise(id zab.ServerID, at T) {
	for i := range t.marks {
		if t.marks[i].id == id {
			t.marks[i].at = max(t.marks[i].at, at)
			return
		}
	}
	t.marks = append(t.marks, mark[T]{id, at})
}

// Remove stops counting a member.
func (t *Progress[T]) Remove(id zab.ServerID) {
	t.marks = slices.DeleteFunc(t.marks, func(m mark[T]) bool { return m.id == id })
}

// Get returns how far a member has come, if it is counted.
func (t *Progress[T]) Get(id zab.ServerID) (T, bool) {
	for _, m := range t.marks {
		if m.id == id {
			return m.at, true
		}
	}
	return 0, false
}

// Has reports whether a member is counted.
func (t *Progress[T]) Has(id zab.ServerID) bool {
	_, ok := t.Get(id)
	return ok
}

// Members lists the members that are counted, in order.
func (t *Progress[T]) Members() []zab.ServerID {
	ids := make([]zab.ServerID, len(t.marks))
	for i, m := range t.marks {
		ids[i] = m.id
	}
	slices.Sort(ids)
	return ids
}

// Agreed returns the highest point that a quorum has reached, or floor if none
// is above that.
func (t *Progress[T]) Agreed(quorums zab.Quorums, floor T) T {
	for _, candidate := range t.marks {
		reached := func(id zab.ServerID) bool {
			at, ok := t.Get(id)
			return ok && at >= candidate.at
		}
		if candidate.at > floor && quorums.IsQuorum(reached) {
			floor = candidate.at
		}
	}
	return floor
}

// Furthest returns the eligible member that has come furthest, or NoServer.
func (t *Progress[T]) Furthest(eligible func(zab.ServerID) bool) zab.ServerID {
	best := mark[T]{id: zab.NoServer}
	for _, m := range t.marks {
		if eligible(m.id) && (m.at > best.at || m.at == best.at && m.id > best.id) {
			best = m
		}
	}
	return best.id
}
