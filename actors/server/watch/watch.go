// Package watch is the table of one member's watches. It does no locking, and
// is not for use outside Troupe.
package watch

import (
	"iter"
	"math/bits"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// Mode is a set of kinds of watch.
type Mode uint8

// The kinds. The first two fire once.
const (
	Data Mode = 1 << iota
	Children
	Persistent
	Recursive

	oneShot = Data | Children
)

// ModeOf returns the kinds that checkWatches and removeWatches mean by a type.
func ModeOf(t jute.WatcherType) Mode {
	return [...]Mode{
		jute.WatcherChildren: Children, jute.WatcherData: Data, jute.WatcherAny: oneShot | Persistent | Recursive,
		jute.WatcherPersistent: Persistent, jute.WatcherRecursive: Recursive,
	}[t]
}

// firedBy holds the kinds on an event's own node that it fires.
var firedBy = [...]Mode{
	jute.EventCreated:         Data | Persistent | Recursive,
	jute.EventDataChanged:     Data | Persistent | Recursive,
	jute.EventDeleted:         Data | Children | Persistent | Recursive,
	jute.EventChildrenChanged: Children | Persistent,
}

// overhead is roughly what a watch costs in memory, beside its path.
const overhead = 128

// Watcher is one connection's side of the table, which leads back to its Owner.
type Watcher[T any] struct {
	Owner T
	// places holds its index among each path's entries.
	places map[string]int
	bytes  int
	// onData counts the paths on which it watches more than the children.
	onData int
	// told is the last event that it was given.
	told uint64
}

// Bytes is roughly the memory that its watches take.
func (w *Watcher[T]) Bytes() int { return w.bytes }

type entry[T any] struct {
	watcher *Watcher[T]
	mode    Mode
}

// watched is the watches on one path. They lie in a slice, so that events leave
// in an order that can be replayed.
type watched[T any] struct {
	entries []entry[T]
	onData  int
}

// Summary counts the watches that are not only on children, which are those that
// the four-letter words show. A watcher's watches on one path count as one.
type Summary struct{ Watchers, Paths, Total int }

// Table finds the watchers of an event. The zero value is ready.
type Table[T any] struct {
	byPath           map[string]watched[T]
	summary          Summary
	count, recursive int
	events           uint64
}

// Count is the number of watches.
func (t *Table[T]) Count() int { return t.count }

// Summary takes no time, however many watches there are.
func (t *Table[T]) Summary() Summary { return t.summary }

// Add sets a watch.
func (t *Table[T]) Add(w *Watcher[T], path string, mode Mode) {
	place, known := w.places[path]
	on := t.byPath[path]
	if !known {
		if t.byPath == nil {
			t.byPath = map[string]watched[T]{}
		}
		if w.places == nil {
			w.places = map[string]int{}
		}
		place, on.entries = len(on.entries), append(on.entries, entry[T]{watcher: w})
		t.byPath[path], w.places[path] = on, place
		w.bytes += overhead + len(path)
	}
	if old := on.entries[place].mode; old|mode != old {
		t.set(path, place, old|mode)
	}
}

// Has reports whether a watcher has any of the kinds on a path.
func (t *Table[T]) Has(w *Watcher[T], path string, mode Mode) bool {
	place, known := w.places[path]
	return known && t.byPath[path].entries[place].mode&mode != 0
}

// Remove drops those kinds from a watcher's watches on a path.
func (t *Table[T]) Remove(w *Watcher[T], path string, mode Mode) {
	if place, known := w.places[path]; known {
		t.set(path, place, t.byPath[path].entries[place].mode&^mode)
	}
}

// Forget drops a watcher's watches on up to that many paths, and reports whether
// it has none left.
func (t *Table[T]) Forget(w *Watcher[T], paths int) bool {
	for path, place := range w.places {
		if paths--; paths < 0 {
			return false
		}
		t.set(path, place, 0)
	}
	return true
}

// set changes an entry. An empty one gives its place to the last.
func (t *Table[T]) set(path string, place int, mode Mode) {
	on := t.byPath[path]
	e := &on.entries[place]
	t.count += bits.OnesCount8(uint8(mode)) - bits.OnesCount8(uint8(e.mode))
	t.recursive += int(mode/Recursive) - int(e.mode/Recursive)
	change := anyOf(int(mode&^Children)) - anyOf(int(e.mode&^Children))
	t.summary.Total += change
	t.summary.Paths += anyOf(on.onData+change) - anyOf(on.onData)
	t.summary.Watchers += anyOf(e.watcher.onData+change) - anyOf(e.watcher.onData)
	on.onData += change
	e.watcher.onData += change
	if e.mode = mode; mode == 0 {
		gone, last := e.watcher, len(on.entries)-1
		*e, on.entries[last] = on.entries[last], entry[T]{}
		if on.entries = on.entries[:last]; place != last {
			e.watcher.places[path] = place
		}
		delete(gone.places, path)
		gone.bytes -= overhead + len(path)
	}
	if len(on.entries) == 0 {
		delete(t.byPath, path)
	} else {
		t.byPath[path] = on
	}
}

// anyOf is 1 for a count above zero.
func anyOf(count int) int { return min(count, 1) }

// Fire uses up the one-shot watches that an event fires, and appends the owner of
// each watcher to tell, once.
func (t *Table[T]) Fire(event jute.Event, tell []T) []T {
	if t.count == 0 {
		return tell
	}
	t.events++
	tell = t.fire(event.Path, firedBy[event.Type], tell)
	for path := event.Path; t.recursive > 0 && event.Type != jute.EventChildrenChanged && path != "/"; {
		path, _ = tree.Split(path)
		tell = t.fire(path, Recursive, tell)
	}
	return tell
}

func (t *Table[T]) fire(path string, mode Mode, tell []T) []T {
	entries := t.byPath[path].entries
	for place := len(entries) - 1; place >= 0; place-- {
		e := entries[place]
		if e.mode&mode != 0 && e.watcher.told != t.events {
			e.watcher.told, tell = t.events, append(tell, e.watcher.Owner)
		}
		if spent := e.mode & mode & oneShot; spent != 0 {
			t.set(path, place, e.mode&^spent)
		}
	}
	return tell
}

// Watching yields the paths on which a watcher has any of those kinds.
func (t *Table[T]) Watching(w *Watcher[T], mode Mode) iter.Seq[string] {
	return func(yield func(string) bool) {
		for path, place := range w.places {
			if t.byPath[path].entries[place].mode&mode != 0 && !yield(path) {
				return
			}
		}
	}
}
