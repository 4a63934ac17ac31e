// Package metrics lets any part of a server count things, for mntr and for
// Prometheus. It is not for use outside Troupe.
//
// A figure is declared once, in a package variable, and counted in the Set of the
// server that it happens on:
//
//	var refused = metrics.NewCounter("troupe_refused_total", "Requests refused.")
//
//	refused.Inc(ctx.Metrics())
//
// Declaring is what makes a figure show as zero before its first event, which an
// alert on its increase needs. A name that Apache has must count what Apache's
// does. Every other name starts with "troupe_".
package metrics

import (
	"math"
	"sync"
	"sync/atomic"
)

// Kind says how a figure behaves.
type Kind uint8

// The kinds of figure.
const (
	// KindCounter only rises.
	KindCounter Kind = iota
	// KindGauge rises and falls.
	KindGauge
	// KindSummary has the count, sum, least and greatest of many values.
	KindSummary
)

// Figure describes what is counted.
type Figure struct {
	Name, Help string
	Kind       Kind
	// Label, if not "", names the key by which the figure is split.
	Label string
}

const (
	maxFigures = 256
	// MaxKeys bounds the keys of one figure, and maxKeyBytes each of them, since
	// clients choose some. What comes after the last is counted under OtherKey.
	MaxKeys     = 100
	maxKeyBytes = 200
	// OtherKey stands for all the keys that found no room.
	OtherKey = "other"
)

// declared is written only while packages are initialised.
var declared []Figure

// slot is a figure's place in every Set.
type slot int

func declare(f Figure) slot {
	for _, other := range declared {
		if other.Name == f.Name {
			panic("metrics: " + f.Name + " is declared twice")
		}
	}
	if len(declared) == maxFigures {
		panic("metrics: no room for " + f.Name)
	}
	declared = append(declared, f)
	return slot(len(declared) - 1)
}

// Set holds one server's figures. Any goroutine may use it, and no decision rests
// on it. The zero value is ready, and a nil Set counts nothing.
type Set struct {
	cells [maxFigures]cell

	mu       sync.Mutex
	sources  []*func() []Sample
	troubles map[string]string
}

// Process holds what belongs to no one server, such as the log's figures. Every
// server shows it beside its own.
var Process = new(Set)

type cell struct {
	value atomic.Int64

	mu     sync.Mutex
	spread Spread
	byKey  map[string]int64
}

// Counter is a figure that only rises. Counting costs one atomic addition.
type Counter struct{ slot slot }

// NewCounter declares a counter. Like all declarations, it belongs in a package variable.
func NewCounter(name, help string) Counter {
	return Counter{declare(Figure{Name: name, Help: help, Kind: KindCounter})}
}

// Inc counts one event.
func (c Counter) Inc(s *Set) { c.Add(s, 1) }

// Add counts n events.
func (c Counter) Add(s *Set, n int) {
	if s != nil && n > 0 {
		s.cells[c.slot].value.Add(int64(n))
	}
}

// Value is the count so far.
func (c Counter) Value(s *Set) int64 { return s.cells[c.slot].value.Load() }

// Gauge is a figure that rises and falls.
type Gauge struct{ slot slot }

// NewGauge declares a gauge.
func NewGauge(name, help string) Gauge {
	return Gauge{declare(Figure{Name: name, Help: help, Kind: KindGauge})}
}

// Set replaces the value.
func (g Gauge) Set(s *Set, value int64) {
	if s != nil {
		s.cells[g.slot].value.Store(value)
	}
}

// Add changes the value.
func (g Gauge) Add(s *Set, change int64) {
	if s != nil {
		s.cells[g.slot].value.Add(change)
	}
}

// Summary sums up many values. Observing takes a lock, so a hot path does it once a batch.
type Summary struct{ slot slot }

// NewSummary declares a summary.
func NewSummary(name, help string) Summary {
	return Summary{declare(Figure{Name: name, Help: help, Kind: KindSummary})}
}

// Observe counts one value. Apache's times are in milliseconds: see Millis.
func (m Summary) Observe(s *Set, value float64) { m.Merge(s, Spread{1, value, value, value}) }

// Merge counts values that the caller has summed up.
func (m Summary) Merge(s *Set, more Spread) {
	if s != nil && more.Count > 0 {
		c := &s.cells[m.slot]
		c.mu.Lock()
		c.spread.Merge(more)
		c.mu.Unlock()
	}
}

// Keyed is a counter or a gauge with one value for each key, such as a path.
type Keyed struct{ slot slot }

// NewKeyed declares a counter or a gauge that is split by a label.
func NewKeyed(kind Kind, name, label, help string) Keyed {
	return Keyed{declare(Figure{Name: name, Help: help, Kind: kind, Label: label})}
}

// Add changes a key's value.
func (k Keyed) Add(s *Set, key string, change int64) {
	k.update(s, key, func(old int64) int64 { return old + change })
}

// Set replaces a key's value.
func (k Keyed) Set(s *Set, key string, value int64) {
	k.update(s, key, func(int64) int64 { return value })
}

// Forget drops a key, as when its path is gone.
func (k Keyed) Forget(s *Set, key string) {
	if s != nil {
		c := &s.cells[k.slot]
		c.mu.Lock()
		delete(c.byKey, CleanKey(key))
		c.mu.Unlock()
	}
}

func (k Keyed) update(s *Set, key string, change func(int64) int64) {
	if s == nil {
		return
	}
	key = CleanKey(key)
	c := &s.cells[k.slot]
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, known := c.byKey[key]; !known && len(c.byKey) >= MaxKeys {
		key = OtherKey
	}
	if c.byKey == nil {
		c.byKey = map[string]int64{}
	}
	c.byKey[key] = change(c.byKey[key])
}

// Spread sums up values. It is a plain value, and its zero has none.
type Spread struct {
	Count         uint64
	Sum, Min, Max float64
}

// Observe counts one value.
func (s *Spread) Observe(value float64) { s.Merge(Spread{1, value, value, value}) }

// Merge counts all that more has counted.
func (s *Spread) Merge(more Spread) {
	switch {
	case s.Count == 0:
		*s = more
	case more.Count > 0:
		*s = Spread{s.Count + more.Count, s.Sum + more.Sum, math.Min(s.Min, more.Min), math.Max(s.Max, more.Max)}
	}
}

// Mean is zero before the first value.
func (s Spread) Mean() float64 { return s.Sum / float64(max(1, s.Count)) }
