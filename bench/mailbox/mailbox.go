// Package mailbox measures Troupe's mailbox beside protoactor's default and a
// bare Go channel. It is not for use outside Troupe.
//
// A sender sends a batch and waits until its last message has arrived, so no
// mailbox grows without bound. Only that last message is timed, which keeps the
// clock out of the throughput. Every arrival at a receiver counts as a message.
package mailbox

import (
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// Options size the shapes.
type Options struct {
	Senders int `json:"senders"`
	Chain   int `json:"chain"`
	Batch   int `json:"batch"`
}

// Defaults has a chain as long as the leader's: leader-request, prep, proposal,
// commit, to-be-applied and final.
func Defaults() Options { return Options{Senders: 32, Chain: 6, Batch: 64} }

const (
	maxSenders = 1000
	maxChain   = 1000
	maxBatch   = 10_000
	slowest    = time.Minute
)

// Shape is a pattern of traffic.
type Shape struct {
	Name               string
	senders, receivers int
	// A sender's batch is so many tokens, each making so many hops, of which the
	// last token's last few are timed.
	tokens, hops, timed int
	// apart gives each receiver a goroutine of its own, as users' actors have.
	apart bool
}

// Shapes lists the patterns, or says which option is out of range.
func Shapes(o Options) ([]Shape, error) {
	switch {
	case o.Senders < 1 || o.Senders > maxSenders:
		return nil, fmt.Errorf("senders must be from 1 to %d, not %d", maxSenders, o.Senders)
	case o.Chain < 1 || o.Chain > maxChain:
		return nil, fmt.Errorf("the chain's length must be from 1 to %d, not %d", maxChain, o.Chain)
	case o.Batch < 1 || o.Batch > maxBatch:
		return nil, fmt.Errorf("the batch size must be from 1 to %d, not %d", maxBatch, o.Batch)
	}
	return []Shape{
		{Name: "one-sender", senders: 1, receivers: 1, tokens: o.Batch, hops: 1, timed: 1},
		{Name: "many-senders", senders: o.Senders, receivers: 1, tokens: o.Batch, hops: 1, timed: 1},
		{Name: "ping-pong", senders: 1, receivers: 2, tokens: 1, hops: 1 + 2*o.Batch, timed: 2},
		{Name: "chain", senders: 1, receivers: o.Chain, tokens: o.Batch, hops: o.Chain, timed: o.Chain},
		{Name: "idle-chain", senders: 1, receivers: o.Chain, tokens: 1, hops: o.Chain, timed: o.Chain},
		{Name: "own-goroutine", senders: 1, receivers: 1, tokens: o.Batch, hops: 1, timed: 1, apart: true},
		{Name: "request-reply", senders: 1, receivers: 2, tokens: 1, hops: 1 + 2*o.Batch, timed: 2, apart: true},
	}, nil
}

// token is the message. It belongs to whoever received it last, and is reused so
// that the allocations counted are the mailbox's own.
type token struct {
	left, made int
	// These are set on the last token of a batch.
	timed   int
	base    time.Time
	startAt time.Duration
	done    chan time.Duration
}

// arrive counts a hop, and reports whether the token travels on.
func (t *token) arrive() bool {
	t.made++
	t.left--
	if t.left == 0 {
		if t.done != nil {
			t.done <- time.Since(t.base) - t.startAt
		}
		return false
	}
	t.startClock()
	return true
}

func (t *token) startClock() {
	if t.left == t.timed {
		t.startAt = time.Since(t.base)
	}
}

// Result is one kind's figures in one shape. Latency is from send to arrival:
// through the whole of a chain, and there and back in ping-pong.
type Result struct {
	Shape string `json:"shape"`
	Kind  string `json:"mailbox"`
	// Inline says that receivers may run on their senders' goroutines, and so that
	// the latency holds no wake-up.
	Inline      bool          `json:"inline"`
	Messages    int           `json:"messages"`
	PerSecond   float64       `json:"messages_per_second"`
	P50         time.Duration `json:"p50_ns"`
	P99         time.Duration `json:"p99_ns"`
	Allocations float64       `json:"allocations_per_message"`
	Bytes       float64       `json:"bytes_per_message"`
}

// Limit ends a measurement at whichever comes first. Zero is no limit.
type Limit struct {
	Duration time.Duration
	// Messages is rounded up to whole batches.
	Messages int
}

// Measure runs one shape on one kind of mailbox.
func Measure(shape Shape, kind Kind, limit Limit) Result {
	send, stop := kind.ring(shape)
	defer stop()
	senders := make([]*sender, shape.senders)
	for i := range senders {
		senders[i] = newSender(shape, send)
	}

	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	began := time.Now()
	var running sync.WaitGroup
	for _, s := range senders {
		running.Go(func() { s.run(began, limit) })
	}
	running.Wait()
	elapsed := time.Since(began)
	runtime.ReadMemStats(&after)

	result, latency := Result{Shape: shape.Name, Kind: kind.Name, Inline: kind.inlines && !shape.apart}, newHistogram()
	for _, s := range senders {
		latency.Merge(s.latency)
		for i := range s.tokens {
			result.Messages += s.tokens[i].made
		}
	}
	messages := float64(result.Messages)
	result.PerSecond = messages / elapsed.Seconds()
	result.P50, result.P99 = time.Duration(latency.ValueAtPercentile(50)), time.Duration(latency.ValueAtPercentile(99))
	result.Allocations = float64(after.Mallocs-before.Mallocs) / messages
	result.Bytes = float64(after.TotalAlloc-before.TotalAlloc) / messages
	return result
}

func newHistogram() *hdrhistogram.Histogram { return hdrhistogram.New(1, int64(slowest), 2) }

type sender struct {
	shape   Shape
	send    func(*token)
	tokens  []token
	latency *hdrhistogram.Histogram
}

func newSender(shape Shape, send func(*token)) *sender {
	return &sender{shape: shape, send: send, tokens: make([]token, shape.tokens), latency: newHistogram()}
}

func (s *sender) run(began time.Time, limit Limit) {
	last := &s.tokens[len(s.tokens)-1]
	last.timed, last.base, last.done = s.shape.timed, began, make(chan time.Duration, 1)
	perRound := s.shape.senders * s.shape.tokens * s.shape.hops
	for sent := perRound; ; sent += perRound {
		for i := range s.tokens {
			t := &s.tokens[i]
			t.left = s.shape.hops
			t.startClock()
			s.send(t)
		}
		_ = s.latency.RecordValue(int64(min(<-last.done, slowest))) // fails only out of range
		if limit.Messages > 0 && sent >= limit.Messages || limit.Duration > 0 && last.startAt >= limit.Duration {
			return
		}
	}
}
