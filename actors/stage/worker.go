package stage

import (
	"math"
	"sync"
)

const (
	// turnMessages is how many messages an actor takes before others get a turn.
	turnMessages = 1024
	// lentMessages is how many messages Tell runs before it hands off.
	lentMessages = 2048
)

// worker is a goroutine's queue of actors to run. Waking a goroutine costs far
// more than a message does, so an actor that a Send wakes waits here and runs
// next on the same goroutine.
type worker struct {
	ready ring[*Ref]
}

var workers = sync.Pool{New: func() any { return new(worker) }}

func newWorker() *worker { return workers.Get().(*worker) }

func (w *worker) push(r *Ref) { w.ready.push(r) }

// dispatch gets an actor whose turn the caller has claimed a goroutine.
func (r *Ref) dispatch() {
	if schedule := r.stage.env.Schedule; schedule != nil {
		schedule(r)
		return
	}
	w := newWorker()
	w.push(r)
	go w.drain()
}

func (w *worker) drain() { w.run(math.MaxInt) }

// run gives turns until nobody is ready, or hands off after budget messages.
func (w *worker) run(budget int) {
	for w.ready.len > 0 {
		if budget <= 0 {
			go w.drain()
			return
		}
		r := w.ready.pop()
		budget -= r.turn(w, turnMessages)
		if !r.box.release() {
			continue
		}
		if r.Blocking() && w.ready.len > 0 {
			r.dispatch()
		} else {
			w.push(r)
		}
	}
	workers.Put(w)
}

// shed moves the waiting actors to another goroutine, before this one blocks.
func (w *worker) shed() {
	if w != nil && w.ready.len > 0 {
		other := newWorker()
		other.ready, w.ready = w.ready, other.ready
		go other.drain()
	}
}

// RunTurn lets an actor that was passed to Env.Schedule take up to limit messages.
func (r *Ref) RunTurn(limit int) {
	r.turn(nil, limit)
	if r.box.release() {
		r.dispatch()
	}
}

// turn handles up to limit messages, flushes, and says how much it did.
func (r *Ref) turn(w *worker, limit int) int {
	began := r.stage.env.Clock.Now()
	r.gauges.runningSince.Store(int64(began) + 1)
	r.ctx.worker = w
	blocking := r.Blocking()
	taken, processed := 0, uint64(0)
	for ; taken < limit; taken++ {
		msg, system := r.box.pop()
		if msg == nil {
			break
		}
		if blocking {
			w.shed()
			// Many slow messages must not look like one stuck one.
			began, processed = r.account(began, processed), 0
			r.gauges.runningSince.Store(int64(began) + 1)
		}
		if system {
			r.invokeSystem(msg)
		} else {
			r.box.invoker.InvokeUserMessage(msg)
			processed++
		}
	}
	if r.unflushed {
		if blocking {
			w.shed()
		}
		r.flush()
	}
	if r.gauges.stateWanted.Load() {
		r.publishState()
	}
	r.account(began, processed)
	r.gauges.runningSince.Store(0)
	return max(taken, 1)
}

// account books the work done since began, and returns the time.
func (r *Ref) account(began Instant, processed uint64) Instant {
	now := r.stage.env.Clock.Now()
	r.gauges.processed.Add(processed)
	r.gauges.busy.Add(int64(now - began))
	return now
}
