package load

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// slowest is the top of the histogram. Anything slower counts as this.
const slowest = 2 * time.Minute

// Sample is the replies of some stretch of time.
type Sample struct {
	Requests, Writes int64
	// Breaks counts the sockets that broke, and Unanswered the requests lost with them.
	Breaks, Unanswered int64
	Elapsed            time.Duration
	// CPU is what this process used meanwhile, or 0 where that is unknown.
	CPU     time.Duration
	latency *hdrhistogram.Histogram
}

// NewSample returns an empty sample.
func NewSample() *Sample { return &Sample{latency: hdrhistogram.New(100, int64(slowest), 2)} }

func (s *Sample) record(latency time.Duration, count, writes int64) {
	s.Requests += count
	s.Writes += writes
	_ = s.latency.RecordValues(int64(min(latency, slowest)), count) // fails only out of range
}

// Add merges another stretch into s.
func (s *Sample) Add(other *Sample) {
	s.Requests += other.Requests
	s.Writes += other.Writes
	s.Breaks += other.Breaks
	s.Unanswered += other.Unanswered
	s.Elapsed += other.Elapsed
	s.CPU += other.CPU
	s.latency.Merge(other.latency)
}

// Rate is in requests per second.
func (s *Sample) Rate() float64 {
	if s.Elapsed == 0 {
		return 0
	}
	return float64(s.Requests) / s.Elapsed.Seconds()
}

// Latency returns a percentile, from 0 to 100, to within 1%.
func (s *Sample) Latency(percentile float64) time.Duration {
	return time.Duration(s.latency.ValueAtPercentile(percentile))
}
