// Package watch is the table of one member's watches. It has a single owner.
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
	// told is the last event that it was given.
	told uint64
}

// Bytes is roughly the memory that its watches take.
func (w *Watcher[T]) Bytes() int { return w.bytes }

type entry[T any] struct {
	watcher *Watcher[T]
	mode    Mode
}

// Table finds the watchers of an event. The zero value is ready.
type Table[T any] struct {
	// byPath holds slices, so that events leave in an order that can be replayed.
	byPath           map[string][]entry[T]
	count, recursive int
	events           uint64
}

// Count is the number of watches.
func (t *Table[T]) Count() int { return t.count }

// Add sets a watch.
func (t *Table[T]) Add(w *Watcher[T], path string, mode Mode) {
	place, known := w.places[path]
	if !known {
		if t.byPath == nil {
			t.byPath = map[string][]entry[T]{}
		}
		if w.places == nil {
			w.places = map[string]int{}
		}
		place = len(t.byPath[path])
		t.byPath[path], w.places[path] = append(t.byPath[path], entry[T]{watcher: w}), place
		w.bytes += overhead + len(path)
	}
	t.set(path, place, t.byPath[path][place].mode|mode)
}

// Has reports whether a watcher has any of the kinds on a path.
func (t *Table[T]) Has(w *Watcher[T], path string, mode Mode) bool {
	place, known := w.places[path]
	return known && t.byPath[path][place].mode&mode != 0
}

// Remove drops those kinds from a watcher's watches on a path.
func (t *Table[T]) Remove(w *Watcher[T], path string, mode Mode) {
	if place, known := w.places[path]; known {
		t.set(path, place, t.byPath[path][place].mode&^mode)
	}
}

// Forget drops all of a watcher's watches.
func (t *Table[T]) Forget(w *Watcher[T]) {
	for path, place := range w.places {
		t.set(path, place, 0)
	}
}

// set changes an entry. An empty one gives its place to the last.
func (t *Table[T]) set(path string, place int, mode Mode) {
	entries := t.byPath[path]
	e := &entries[place]
	t.count += bits.OnesCount8(uint8(mode)) - bits.OnesCount8(uint8(e.mode))
	t.recursive += int(mode/Recursive) - int(e.mode/Recursive)
	if e.mode = mode; mode != 0 {
		return
	}
	gone, last := e.watcher, len(entries)-1
	*e, entries[last] = entries[last], entry[T]{}
	if place != last {
		e.watcher.places[path] = place
	}
	delete(gone.places, path)
	gone.bytes -= overhead + len(path)
	if last == 0 {
		delete(t.byPath, path)
	} else {
		t.byPath[path] = entries[:last]
	}
}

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
	entries := t.byPath[path]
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

// Watching yields the owner and the path of each watch of those kinds.
func (t *Table[T]) Watching(mode Mode) iter.Seq2[T, string] {
	return func(yield func(T, string) bool) {
		for path, entries := range t.byPath {
			for _, e := range entries {
				if e.mode&mode != 0 && !yield(e.watcher.Owner, path) {
					return
				}
			}
		}
	}
}
