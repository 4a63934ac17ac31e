package stage

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"
)

// gauges are what an inspector may read while the actor runs.
type gauges struct {
	busy atomic.Int64
	// running is how long the patrol has seen the actor at its present work.
	running     atomic.Int64
	stateWanted atomic.Bool
	state       atomic.Pointer[string]
	workWanted  atomic.Bool
	work        atomic.Pointer[[]Work]

	unhandled, undeliverable atomic.Uint64
}

// Counts are totals since the start.
type Counts struct {
	Mailbox   int
	Processed uint64
	Busy      time.Duration
	// Restarts counts failures, each of which ends in a replacement sooner or later.
	Restarts int
	// Unhandled and Undeliverable count the two kinds of LostError.
	Unhandled, Undeliverable uint64
}

// Info is one actor at one moment.
type Info struct {
	// ID is unique to the spawn.
	ID         uint64
	Name, Kind string
	Counts
	// Running is how long the present message or flush has taken, if that is more
	// than a few milliseconds. A long one is a stuck actor.
	Running time.Duration
	// LastFailure and Restarts cover earlier actors with the same path too.
	LastFailure string
	// State is the actor's own line. For a stuck actor it is the last one seen.
	State    string
	Children []*Info
}

// Failure is an entry in the list of recent failures.
type Failure struct {
	Time  time.Time
	Path  string
	Cause string
}

const (
	keptFailures = 64
	keptPaths    = 1024
	// describeWait is how long Inspect waits for busy actors to say their state.
	describeWait = 25 * time.Millisecond
)

// ledger remembers what outlives an actor.
type ledger struct {
	spawned  uint64
	byKind   map[string]Counts
	byPath   map[string]pathRecord
	failures []Failure
}

type pathRecord struct {
	restarts int
	last     string
}

func newLedger() ledger {
	return ledger{byKind: map[string]Counts{}, byPath: map[string]pathRecord{}}
}

func (l *ledger) retire(r *Ref) {
	l.byKind[r.spec.Kind] = l.byKind[r.spec.Kind].plus(r)
}

func (c Counts) plus(r *Ref) Counts {
	c.Mailbox += r.box.UserMessageCount()
	c.Processed += r.box.taken.Load()
	c.Unhandled += r.gauges.unhandled.Load()
	c.Undeliverable += r.gauges.undeliverable.Load()
	c.Busy += time.Duration(r.gauges.busy.Load())
	return c
}

func (s *Stage) noteFailure(r *Ref, err error) {
	path := r.Path()
	s.mu.Lock()
	defer s.mu.Unlock()
	counts := s.byKind[r.spec.Kind]
	counts.Restarts++
	s.byKind[r.spec.Kind] = counts
	if record, known := s.byPath[path]; known || len(s.byPath) < keptPaths {
		s.byPath[path] = pathRecord{record.restarts + 1, err.Error()}
	}
	s.failures = append(s.failures, Failure{s.env.Clock.Wall(), path, err.Error()})
	s.failures = s.failures[max(0, len(s.failures)-keptFailures):]
}

// Failures lists the most recent failures, oldest first.
func (s *Stage) Failures() []Failure {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.failures)
}

// Totals sums the counts of live and stopped actors by kind.
func (s *Stage) Totals() map[string]Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	totals := maps.Clone(s.byKind)
	var add func(*Ref)
	add = func(r *Ref) {
		totals[r.spec.Kind] = totals[r.spec.Kind].plus(r)
		for _, child := range r.children {
			add(child)
		}
	}
	for _, root := range s.roots {
		add(root)
	}
	return totals
}

// Inspect returns the live trees, one per top-level actor. It answers even when
// an actor is stuck. Actors must not call it.
func (s *Stage) Inspect() []*Info {
	refs := s.refs()
	askStates(refs)

	s.mu.Lock()
	byPath := maps.Clone(s.byPath)
	s.mu.Unlock()
	top := new(Info)
	infos := map[*Ref]*Info{nil: top}
	for _, r := range refs {
		record := byPath[r.Path()]
		info := &Info{
			ID: r.serial, Name: r.spec.Name, Kind: r.spec.Kind,
			Counts: Counts{Restarts: record.restarts}.plus(r), LastFailure: record.last,
		}
		info.Running = time.Duration(r.gauges.running.Load())
		info.Busy += info.Running
		if state := r.gauges.state.Load(); state != nil {
			info.State = *state
		}
		infos[r] = info
		infos[r.parent].Children = append(infos[r.parent].Children, info)
	}
	return top.Children
}

// askStates has idle actors describe themselves at once, and busy ones at the
// end of their turn.
func askStates(refs []*Ref) {
	var busy []*Ref
	for _, r := range refs {
		r.gauges.stateWanted.Store(true)
		if !r.describeIfIdle() {
			busy = append(busy, r)
		}
	}
	for deadline := time.Now().Add(describeWait); len(busy) > 0 && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
		busy = slices.DeleteFunc(busy, func(r *Ref) bool { return !r.gauges.stateWanted.Load() || r.describeIfIdle() })
	}
}

func (r *Ref) describeIfIdle() bool {
	if !r.box.claim() {
		return false
	}
	r.publishState()
	if r.box.release() {
		r.dispatch()
	}
	return true
}

func (r *Ref) publishState() {
	defer r.gauges.stateWanted.Store(false)
	if r.gauges.workWanted.Swap(false) {
		r.gauges.work.Store(new(r.usage.list()))
	}
	// A failed actor's state may be half changed; looking must not add a panic.
	if describer, ok := r.actor.(Describer); ok && r.err() == nil {
		r.guard(func() error {
			state := describer.Describe()
			r.gauges.state.Store(&state)
			return nil
		})
	}
}
