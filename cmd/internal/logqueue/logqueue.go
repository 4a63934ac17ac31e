// Package logqueue stands between a server's log and whatever reads it, so that a
// reader that stalls or goes away costs lines, and never holds up an actor.
package logqueue

import (
	"bytes"
	"io"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/netio/metrics"
)

// Kind is a class of lines. Each has room of its own, so that none displaces another.
type Kind int

// The kinds of line.
const (
	Ordinary Kind = iota
	Audit
	kinds
)

// room is how many bytes of each kind may wait for the reader.
var room = [kinds]int{Ordinary: 1 << 20, Audit: 16 << 20}

var droppedLines = [kinds]metrics.Counter{
	Ordinary: metrics.NewCounter("troupe_log_lines_dropped_total", "Log lines that the log's reader did not take in time."),
	Audit:    metrics.NewCounter("troupe_audit_lines_dropped_total", "Audit lines that the log's reader did not take in time."),
}

// atomicWrite is the most that a pipe takes in one piece. Lines are joined up to
// that size, so that those of other processes cannot come in the middle of one.
const atomicWrite = 4096

// Dropped counts lines by kind.
type Dropped [kinds]int

type line struct {
	kind Kind
	text []byte
}

// Queue passes lines on in their order, and drops those for which it has no room.
type Queue struct {
	out    io.Writer
	report func(Dropped)
	wake   chan struct{}
	done   chan struct{}

	mu      sync.Mutex
	lines   []line
	bytes   [kinds]int
	dropped Dropped
	closed  bool
}

// New starts a queue. Once out takes lines again, report hears how many it missed,
// and may write to out.
func New(out io.Writer, report func(Dropped)) *Queue {
	q := &Queue{out: out, report: report, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go q.run()
	return q
}

// Writer takes whole lines of one kind. It never waits, and never fails.
func (q *Queue) Writer(kind Kind) io.Writer { return writer{q, kind} }

type writer struct {
	*Queue
	kind Kind
}

func (w writer) Write(text []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	// A line that is larger than all the room still goes to a reader that keeps up.
	if waiting := w.bytes[w.kind]; waiting > 0 && waiting+len(text) > room[w.kind] {
		w.drop(w.kind)
	} else {
		w.lines = append(w.lines, line{w.kind, bytes.Clone(text)})
		w.bytes[w.kind] += len(text)
		w.signal()
	}
	return len(text), nil
}

// drop needs mu.
func (q *Queue) drop(kind Kind) {
	q.dropped[kind]++
	droppedLines[kind].Inc(metrics.Process)
}

func (q *Queue) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *Queue) run() {
	defer close(q.done)
	var joined []byte
	for closed := false; !closed; {
		<-q.wake
		q.mu.Lock()
		lines := q.lines
		q.lines, closed = nil, q.closed
		q.mu.Unlock()
		for len(lines) > 0 {
			n := 1
			for joined = append(joined[:0], lines[0].text...); n < len(lines) && len(joined)+len(lines[n].text) <= atomicWrite; n++ {
				joined = append(joined, lines[n].text...)
			}
			_, err := q.out.Write(joined)
			if dropped := q.settle(lines[:n], err, n == len(lines)); dropped != (Dropped{}) {
				q.report(dropped)
			}
			clear(lines[:n])
			lines = lines[n:]
		}
	}
}

// settle frees the room of lines that were written, or were not because of err.
// Behind the last of a run, it returns what is to be reported.
func (q *Queue) settle(lines []line, err error, last bool) (dropped Dropped) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, l := range lines {
		if q.bytes[l.kind] -= len(l.text); err != nil {
			q.drop(l.kind)
		}
	}
	if err == nil && last {
		dropped, q.dropped = q.dropped, Dropped{}
	}
	return dropped
}

// Close gives the reader a bounded time to take what waits.
func (q *Queue) Close(patience time.Duration) {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.signal()
	select {
	case <-q.done:
	case <-time.After(patience):
	}
}
