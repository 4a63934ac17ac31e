package metrics

import (
	"slices"
	"strconv"
	"testing"
)

var (
	events = NewCounter("troupe_test_events_total", "Events.")
	sizes  = NewSummary("troupe_test_sizes", "Sizes.")
	byPath = NewKeyed(KindCounter, "troupe_test_paths_total", "path", "Events by path.")
)

func named(s *Set, name string) []Sample {
	return slices.DeleteFunc(s.Samples(), func(sample Sample) bool { return sample.Name != name })
}

func TestEachServerCountsItsOwnFromZero(t *testing.T) {
	one, other := new(Set), new(Set)
	events.Add(one, 2)
	events.Inc(nil)
	for _, size := range []float64{5, 3, 10} {
		sizes.Observe(one, size)
	}
	if a, b := named(one, "troupe_test_events_total"), named(other, "troupe_test_events_total"); a[0].Value != 2 || b[0].Value != 0 {
		t.Errorf("got %v and %v", a, b)
	}
	if got := named(one, "troupe_test_sizes")[0].Spread; got != (Spread{3, 18, 3, 10}) || got.Mean() != 6 {
		t.Errorf("got %+v", got)
	}
}

func TestKeysAreBoundedAndCannotBreakALine(t *testing.T) {
	s := new(Set)
	byPath.Add(s, "a\tb\n\xff", 1)
	for i := range 2 * MaxKeys {
		byPath.Add(s, strconv.Itoa(i), 1)
	}
	got := map[string]float64{}
	for _, sample := range named(s, "troupe_test_paths_total") {
		got[sample.Key] = sample.Value
	}
	if len(got) != MaxKeys+1 || got["a_b__"] != 1 || got[OtherKey] != MaxKeys+1 {
		t.Errorf("got %v", got)
	}
}

func TestSourcesAndTroublesCanBeWithdrawn(t *testing.T) {
	s := new(Set)
	remove := s.AddSource(func() []Sample { return []Sample{{Figure: Figure{Name: "late"}}} })
	s.SetTrouble("part", "it hangs")
	if len(named(s, "late")) != 1 || !slices.Equal(s.Troubles(), []string{"it hangs"}) {
		t.Errorf("got %v and %v", named(s, "late"), s.Troubles())
	}
	remove()
	s.SetTrouble("part", "")
	if len(named(s, "late"))+len(s.Troubles()) != 0 {
		t.Errorf("got %v and %v", named(s, "late"), s.Troubles())
	}
}
