package monitor

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/netio/report"
)

const (
	// minWindow is the shortest time that a rate covers. It also bounds how often
	// the tree is inspected, however many look.
	minWindow = 250 * time.Millisecond
	// maxWindow is the age past which a sample says too little about the present.
	maxWindow = 3 * time.Second
)

// sampler turns the actors' totals into rates, by comparing each look with the
// one before. It has no timer, so the first look takes two samples.
type sampler struct {
	stage *stage.Stage

	mu     sync.Mutex
	taken  time.Time
	totals totals
	tree   report.Actor
}

// totals holds each actor's counts by its id.
type totals map[uint64]stage.Counts

func (s *sampler) look() report.Actor {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch age := time.Since(s.taken); {
	case age < minWindow:
		return s.tree
	case age > maxWindow:
		s.sample()
		time.Sleep(minWindow)
	}
	s.sample()
	return s.tree
}

func (s *sampler) sample() {
	roots := s.stage.Inspect()
	now := time.Now()
	w := window{before: s.totals, after: make(totals, len(s.totals)), seconds: now.Sub(s.taken).Seconds()}
	// The peer is the only root, but for the moments before it starts and after it stops.
	top := &stage.Info{Name: "stage", Kind: "stage", Children: roots}
	if len(roots) == 1 {
		top = roots[0]
	}
	s.tree, s.totals, s.taken = w.describe(top), w.after, now
}

// window is the time between two samples.
type window struct {
	before, after totals
	seconds       float64
}

func (w window) describe(info *stage.Info) report.Actor {
	w.after[info.ID] = info.Counts
	before := w.before[info.ID]
	a := report.Actor{
		ID: info.ID, Name: info.Name, Kind: info.Kind, Mailbox: info.Mailbox, Processed: info.Processed,
		Rate:     rounded(float64(info.Processed-before.Processed) / w.seconds),
		Busy:     rounded(min(1, max(0, (info.Busy-before.Busy).Seconds()/w.seconds))),
		Restarts: info.Restarts, LastFailure: info.LastFailure, State: info.State,
		Unhandled: info.Unhandled, Undeliverable: info.Undeliverable,
		Children: make([]report.Actor, len(info.Children)),
	}
	if info.Running >= report.StuckAfter {
		a.StuckSeconds = rounded(info.Running.Seconds())
	}
	for i, child := range info.Children {
		a.Children[i] = w.describe(child)
	}
	groupByKind(a.Children)
	return a
}

// groupByKind moves latecomers, such as a learner's new handler, up to their like.
func groupByKind(siblings []report.Actor) {
	first := map[string]int{}
	for i := range slices.Backward(siblings) {
		first[siblings[i].Kind] = i
	}
	slices.SortStableFunc(siblings, func(a, b report.Actor) int { return first[a.Kind] - first[b.Kind] })
}

// rounded keeps enough digits for the shares of ten thousand actors to add up.
func rounded(x float64) float64 { return math.Round(x*1e6) / 1e6 }
