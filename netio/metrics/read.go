package metrics

import (
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"
)

// Sample is a figure's value at one moment.
type Sample struct {
	Figure
	// Key is the label's value.
	Key string
	// Value is a counter's or a gauge's, and Spread a summary's.
	Value  float64
	Spread Spread
}

// Millis gives d in milliseconds, with their fraction.
func Millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// CleanKey makes a key fit for a line of mntr, which monitors split at blanks, and
// for a label, which must be UTF-8. The result shares no memory with a request.
func CleanKey(key string) string {
	return strings.Clone(strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || !unicode.IsGraphic(r) || r == unicode.ReplacementChar {
			return '_'
		}
		return r
	}, key[:min(len(key), maxKeyBytes)]))
}

// AddSource adds figures that are worked out when somebody asks, or whose names
// are known only at run time. read may be called from any goroutine, and must not
// wait for an actor.
func (s *Set) AddSource(read func() []Sample) (remove func()) {
	if s == nil {
		return func() {}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sources = append(s.sources, &read)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.sources = slices.DeleteFunc(s.sources, func(source *func() []Sample) bool { return source == &read })
	}
}

// Samples reads every figure, with those of Process added in.
func (s *Set) Samples() []Sample {
	sets := []*Set{Process}
	if s != nil && s != Process {
		sets = append(sets, s)
	}
	var samples []Sample
	for i, figure := range declared {
		sum, byKey := Sample{Figure: figure}, map[string]int64{}
		for _, set := range sets {
			set.cells[i].addTo(&sum, byKey)
		}
		if figure.Label == "" {
			samples = append(samples, sum)
		}
		for _, key := range slices.Sorted(maps.Keys(byKey)) {
			samples = append(samples, Sample{Figure: figure, Key: key, Value: float64(byKey[key])})
		}
	}
	for _, set := range sets {
		set.mu.Lock()
		sources := slices.Clone(set.sources)
		set.mu.Unlock()
		for _, read := range sources {
			samples = append(samples, (*read)()...)
		}
	}
	return samples
}

func (c *cell) addTo(sum *Sample, byKey map[string]int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	sum.Value += float64(c.value.Load())
	sum.Spread.Merge(c.spread)
	for key, value := range c.byKey {
		byKey[key] += value
	}
}

// SetTrouble says why the server is of no use to clients although it has a role,
// which fails its readiness probe. Each part of the server speaks under a name of
// its own, and withdraws what it said with an empty reason.
func (s *Set) SetTrouble(part, reason string) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case reason == "":
		delete(s.troubles, part)
	case s.troubles == nil:
		s.troubles = map[string]string{part: reason}
	default:
		s.troubles[part] = reason
	}
}

// Troubles lists the reasons that stand, sorted.
func (s *Set) Troubles() []string {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Values(s.troubles))
}
