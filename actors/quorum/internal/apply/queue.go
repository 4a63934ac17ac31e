package apply

import (
	"github.com/troupe-zk/troupe/actors/quorum/internal/window"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Queue decides what the service gets next: records that are both committed and
// durable here, in order, and each notice behind the record that it waits for.
// Every role and phase uses it, so there is one path from the log to the state.
type Queue struct {
	committed, durable zab.Zxid
	handed, applied    zab.Zxid

	// recent ends at the end of the log. What lies between handed and its base is
	// read back from the log.
	recent  window.Window
	reading bool
	notices []zab.Notice

	// unapplied is what the service has been handed and has not reported.
	unapplied      []handedRun
	unappliedBytes int
	windowBytes    int
}

type handedRun struct {
	last  zab.Zxid
	bytes int
}

// NewQueue starts from a state at applied and a durable log that ends at last.
func NewQueue(applied, last zab.Zxid, windowBytes int) Queue {
	return Queue{
		committed: applied, durable: last, handed: applied, applied: applied,
		recent: window.New(last), windowBytes: windowBytes,
	}
}

// Add notes records that are on their way to the log.
func (q *Queue) Add(records []zab.Record) { q.recent.Add(records) }

// Shed forgets durable records while more than bytes wait. They will be read back.
func (q *Queue) Shed(bytes int) { q.recent.Trim(bytes, q.durable) }

// SetCommitted raises the commit point.
func (q *Queue) SetCommitted(z zab.Zxid) { q.committed = max(q.committed, z) }

// SetDurable notes how far the log is durable.
func (q *Queue) SetDurable(z zab.Zxid) { q.durable = z }

// SetApplied notes how far the service has come.
func (q *Queue) SetApplied(z zab.Zxid) {
	q.applied = z
	for len(q.unapplied) > 0 && q.unapplied[0].last <= z {
		q.unappliedBytes -= q.unapplied[0].bytes
		q.unapplied = q.unapplied[1:]
	}
}

// Durable is how far the log is durable.
func (q *Queue) Durable() zab.Zxid { return q.durable }

// Applied is how far the service has come.
func (q *Queue) Applied() zab.Zxid { return q.applied }

// Hold queues a notice.
func (q *Queue) Hold(n zab.Notice) { q.notices = append(q.notices, n) }

// NextRecords returns records to hand over now, or nil.
func (q *Queue) NextRecords() []zab.Record {
	if q.handed != q.recent.Base() || q.unappliedBytes >= q.windowBytes {
		return nil
	}
	return q.hand(q.recent.Take(min(q.committed, q.durable)))
}

// NextRead says which part of the log to read back now, if any. The records go
// to ReadBack.
func (q *Queue) NextRead() (after, through zab.Zxid, ok bool) {
	through = min(q.committed, q.durable, q.recent.Base())
	if q.reading || q.handed >= through || q.unappliedBytes >= q.windowBytes {
		return 0, 0, false
	}
	q.reading = true
	return q.handed, through, true
}

// ReadBack takes the answer to NextRead, which the caller then hands over.
func (q *Queue) ReadBack(records []zab.Record) {
	q.reading = false
	q.hand(records)
}

func (q *Queue) hand(records []zab.Record) []zab.Record {
	if len(records) > 0 {
		run := handedRun{zab.Last(records), zab.SizeOf(records)}
		q.handed = run.last
		q.unapplied = append(q.unapplied, run)
		q.unappliedBytes += run.bytes
	}
	return records
}

// NextNotice returns a notice whose records have been handed over.
func (q *Queue) NextNotice() ([]byte, bool) {
	if len(q.notices) == 0 || q.notices[0].After > q.handed {
		return nil, false
	}
	body := q.notices[0].Body
	q.notices = q.notices[1:]
	return body, true
}
