package main

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"sort"
	"time"

	"github.com/cespare/xxhash/v2"
)

// world is the single thread on which everything runs: a queue of events in
// virtual time, and the one source of chance.
type world struct {
	seed uint64
	rand *rand.Rand
	now  time.Duration
	// events has the next one last. Most are due soon, so that few move to make room.
	events []dueEvent
	made   int

	hash    *xxhash.Digest
	trace   io.Writer // nil unless a readable trace is wanted
	reached tally
	// failure is the first broken invariant. It ends the run.
	failure error

	// disturbedUntil is when the latest fault ends, and delayedUntil the latest that slows
	// something down. tolerated says that the present faults excuse nothing.
	disturbedUntil, delayedUntil time.Duration
	tolerated                    bool
}

// disturb notes a fault that lasts for a while from now.
func (w *world) disturb(d time.Duration) {
	if !w.tolerated {
		w.disturbedUntil = max(w.disturbedUntil, w.now+d)
	}
}

// delayFor notes a fault under which a process or a message may be late.
func (w *world) delayFor(d time.Duration) {
	w.disturb(d)
	w.delayedUntil = max(w.delayedUntil, w.now+d)
}

type event struct {
	// by, if set, is the process whose step this is.
	by  *process
	run func() // nil once cancelled
}

type dueEvent struct {
	at time.Duration
	*event
}

func newWorld(seed uint64, trace io.Writer) *world {
	return &world{seed: seed, rand: rand.New(rand.NewPCG(seed, 0)), hash: xxhash.New(), trace: trace, reached: tally{}}
}

// after lets events that are due together run in the order in which they were made.
func (w *world) after(d time.Duration, run func()) *event {
	w.made++
	due := dueEvent{w.now + d, &event{run: run}}
	i := sort.Search(len(w.events), func(i int) bool { return w.events[i].at <= due.at })
	w.events = append(w.events, due)
	copy(w.events[i+1:], w.events[i:])
	w.events[i] = due
	return due.event
}

// maxEvents ends a run that spins without letting time pass.
const maxEvents = 5_000_000

// runUntil runs events until done is true, and reports whether that happened
// within limit.
func (w *world) runUntil(limit time.Duration, done func() bool) bool {
	end := w.now + limit
	for w.failure == nil && !done() {
		next := len(w.events) - 1
		if next < 0 || w.events[next].at > end {
			w.now = end
			return false
		}
		e := w.events[next]
		w.events, w.now = w.events[:next], e.at
		switch {
		case e.run == nil:
		case e.by != nil:
			e.by.do(e.run)
		default:
			e.run()
		}
		if w.made > maxEvents {
			w.failf("liveness: more than %d events; something spins", maxEvents)
		}
	}
	return w.failure == nil
}

func (w *world) runFor(d time.Duration) { w.runUntil(d, func() bool { return false }) }

func (w *world) failf(format string, args ...any) {
	if w.failure == nil {
		w.failure = fmt.Errorf("at %v: %s", w.now, fmt.Sprintf(format, args...))
		w.logf("FAILED: "+format, args...)
	}
}

// logf adds a line to the readable trace. It has no effect on the run.
func (w *world) logf(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%11.6f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// record adds a step to the trace's hash.
func (w *world) record(who, what string) {
	var now [8]byte
	binary.LittleEndian.PutUint64(now[:], uint64(w.now))
	_, _ = w.hash.Write(now[:]) // a hash never fails
	_, _ = w.hash.WriteString(who)
	_, _ = w.hash.WriteString(what)
}

func (w *world) chance(p float64) bool { return w.rand.Float64() < p }

func (w *world) between(low, high time.Duration) time.Duration {
	return low + time.Duration(w.rand.Int64N(int64(high-low)+1))
}

func pick[T any](w *world, from ...T) T { return from[w.rand.IntN(len(from))] }
