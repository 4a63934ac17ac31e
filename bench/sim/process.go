package main

import (
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
)

// process is one life of a program on a host. Whatever it is due to do waits
// while it is paused, and is dropped once it is dead.
type process struct {
	*world
	host *host
	born time.Duration
	// rate is how fast its clock runs, and skew how wrong its time of day is.
	rate float64
	skew time.Duration

	dead     bool
	paused   bool
	deferred []func()

	// stopping says that it was told to stop. If that was in calm, it owes an answer to
	// the calls that it had taken in by then.
	stopping   bool
	toldToStop time.Duration
	owes       []*call

	ends      []*end
	listeners []*listener
}

// epochOfTime is the time of day at which every run begins.
var epochOfTime = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// do runs f as a step of the process.
func (p *process) do(f func()) {
	switch {
	case p.dead:
	case p.paused:
		p.deferred = append(p.deferred, f)
	default:
		f()
	}
}

func (p *process) later(d time.Duration, f func()) *event {
	e := p.after(d, f)
	e.by = p
	return e
}

// resume lets what piled up run, in any order.
func (p *process) resume() {
	p.paused = false
	for _, f := range p.deferred {
		p.later(p.between(0, time.Millisecond), f)
	}
	p.deferred = nil
}

// die ends the process. Unless silent, as in a power cut, its sockets are closed.
func (p *process) die(silent bool) {
	p.dead = true
	for _, l := range p.listeners {
		l.unbind()
	}
	for _, e := range p.ends {
		e.vanish(silent)
	}
	p.ends, p.listeners, p.deferred = nil, nil, nil
}

// Now implements stage.Clock.
func (p *process) Now() stage.Instant { return stage.Instant(float64(p.now-p.born) * p.rate) }

// Wall implements stage.Clock.
func (p *process) Wall() time.Time { return epochOfTime.Add(p.now + p.skew) }

// AfterFunc implements stage.Clock.
func (p *process) AfterFunc(d time.Duration, f func()) func() bool {
	e := p.later(time.Duration(float64(max(d, 0))/p.rate)+1, f)
	return func() bool {
		e.run = nil
		return true
	}
}
