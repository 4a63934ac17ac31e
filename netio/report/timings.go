package report

import "time"

// Timings counts durations in buckets that double. It is a plain value, so that
// counting costs no allocation and a copy is a consistent reading.
type Timings struct {
	Count         uint64
	Sum, Min, Max time.Duration
	// buckets[i] counts what took at most bucketBound(i) and fits no earlier one.
	buckets [18]uint64
}

func bucketBound(i int) time.Duration { return 50 * time.Microsecond << i }

// Observe counts n events that each took d.
func (t *Timings) Observe(n int, d time.Duration) {
	t.widen(d, d)
	t.Count += uint64(n)
	t.Sum += time.Duration(n) * d
	for i := range t.buckets {
		if d <= bucketBound(i) {
			t.buckets[i] += uint64(n)
			return
		}
	}
}

// Add counts all that other has counted.
func (t *Timings) Add(other *Timings) {
	if other.Count > 0 {
		t.widen(other.Min, other.Max)
	}
	t.Count += other.Count
	t.Sum += other.Sum
	for i, count := range other.buckets {
		t.buckets[i] += count
	}
}

func (t *Timings) widen(least, most time.Duration) {
	if t.Count == 0 || least < t.Min {
		t.Min = least
	}
	t.Max = max(t.Max, most)
}

// Histogram gives the counts with their bounds.
func (t *Timings) Histogram() Histogram {
	h := Histogram{Count: t.Count, Sum: t.Sum, Min: t.Min, Max: t.Max}
	for i, count := range t.buckets {
		h.Buckets = append(h.Buckets, Bucket{UpTo: bucketBound(i), Count: count})
	}
	return h
}
