// Package stagetest runs a few actors on a test's own goroutine, among stand-ins for their
// neighbours, the clock and the network. All that they do to those goes into one journal,
// which the test compares line by line, so that nothing happens unseen.
//
// A message is noted when its receiver runs, and all else at once. To see a send in its
// place among the other things that its sender does, use Woken.
package stagetest

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/netio/metrics"
)

// Stage runs actors in the order in which they got work, and only when told to.
type Stage struct {
	*stage.Stage
	journal
	// Woken, if set, is called as an idle actor gets a message, and so in its sender's turn.
	Woken func(*stage.Ref)

	now    stage.Instant
	timers []*timer
	ready  []*stage.Ref
	held   map[string][]*stage.Ref
}

type timer struct {
	at   stage.Instant
	fire func()
}

// system serves all stages, since it takes longer to make than most tests take to run.
var system = sync.OnceValue(func() *stage.System { return stage.NewSystem(zerolog.Nop()) })

// New makes a stage whose clock stands at one hour.
func New(t *testing.T) *Stage {
	s := &Stage{journal: journal{T: t, figures: new(metrics.Set)}, now: stage.Instant(time.Hour), held: map[string][]*stage.Ref{}}
	s.Stage = stage.New(stage.Env{
		Clock: clock{s}, Seed: new([32]byte), Metrics: s.figures, System: system(),
		Log:      zerolog.New(logWriter{&s.journal}).Level(zerolog.InfoLevel),
		Schedule: s.schedule,
		OnLost:   func(err *stage.LostError) { t.Error(err) },
	})
	t.Cleanup(s.Abandon)
	return s
}

func (s *Stage) schedule(r *stage.Ref) {
	if s.ready = append(s.ready, r); s.Woken != nil {
		s.Woken(r)
	}
}

// Living counts the actors of a kind.
func (s *Stage) Living(kind string) (count int) {
	for actors := s.Inspect(); len(actors) > 0; actors = append(actors[1:], actors[0].Children...) {
		if actors[0].Kind == kind {
			count++
		}
	}
	return count
}

const (
	// maxTurns fails a test whose actors never come to rest.
	maxTurns     = 100_000
	turnMessages = 1024
)

// Run gives turns until no actor has work.
func (s *Stage) Run() {
	for turns := 0; len(s.ready) > 0; turns++ {
		r := s.ready[0]
		s.ready = s.ready[1:]
		if waiting, held := s.held[r.Kind()]; held {
			s.held[r.Kind()] = append(waiting, r)
		} else if r.RunTurn(turnMessages); turns == maxTurns {
			s.T.Fatalf("%s spins", r.Path())
		}
	}
}

// Tell posts messages, which the actor takes in one turn, and runs.
func (s *Stage) Tell(to *stage.Ref, messages ...stage.Message) {
	for _, msg := range messages {
		to.Post(msg)
	}
	s.Run()
}

// Hold keeps the actors of a kind from running until Release.
func (s *Stage) Hold(kind string) { s.held[kind] = nil }

// Release ends a Hold, and runs.
func (s *Stage) Release(kind string) {
	s.ready = append(s.ready, s.held[kind]...)
	delete(s.held, kind)
	s.Run()
}

// Now reads the clock.
func (s *Stage) Now() stage.Instant { return s.now }

// Wait lets time pass. What happens meanwhile is noted with the time since the wait began.
func (s *Stage) Wait(d time.Duration) {
	began, end := s.now, s.now.Add(d)
	for fired := 0; len(s.timers) > 0 && s.timers[0].at <= end; fired++ {
		if fired == maxTurns {
			s.T.Fatal("a timer spins")
		}
		next := s.timers[0]
		s.timers, s.now = s.timers[1:], max(s.now, next.at)
		s.prefix = "at " + s.now.Sub(began).String() + ", "
		next.fire()
		s.Run()
	}
	s.now, s.prefix = end, ""
}

// Pause lets time pass as for a process that is not running. Its timers fire late, in the next Wait.
func (s *Stage) Pause(d time.Duration) { s.now = s.now.Add(d) }

// Timers counts those that are set.
func (s *Stage) Timers() int { return len(s.timers) }

type clock struct{ s *Stage }

func (c clock) Now() stage.Instant { return c.s.now }

func (c clock) Wall() time.Time { return time.Unix(0, int64(c.s.now)).UTC() }

func (c clock) AfterFunc(d time.Duration, f func()) func() bool {
	s, t := c.s, &timer{c.s.now.Add(d), f}
	later := slices.IndexFunc(s.timers, func(other *timer) bool { return other.at > t.at })
	if later < 0 {
		later = len(s.timers)
	}
	s.timers = slices.Insert(s.timers, later, t)
	return func() bool {
		before := len(s.timers)
		s.timers = slices.DeleteFunc(s.timers, func(other *timer) bool { return other == t })
		return len(s.timers) < before
	}
}
