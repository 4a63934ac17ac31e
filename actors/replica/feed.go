package replica

import "github.com/troupe-zk/troupe/messages/zab"

// Feed decides what the service gets next: records that are both committed and
// durable here, in order, and each notice behind the record that it waits for.
// Every role and phase uses it, so there is one path from the log to the state.
type Feed struct {
	committed, durable zab.Zxid
	handed, applied    zab.Zxid

	// recent ends at the end of the log. What lies between handed and its base is
	// read back from the log.
	recent  Window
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

// NewFeed starts from a state at applied and a durable log that ends at last.
func NewFeed(applied, last zab.Zxid, windowBytes int) Feed {
	return Feed{
		committed: applied, durable: last, handed: applied, applied: applied,
		recent: NewWindow(last), windowBytes: windowBytes,
	}
}

// Add notes records that are on their way to the log.
func (f *Feed) Add(records []zab.Record) { f.recent.Add(records) }

// Shed forgets durable records while more than bytes wait. They will be read back.
func (f *Feed) Shed(bytes int) { f.recent.Trim(bytes, f.durable) }

// SetCommitted raises the commit point.
func (f *Feed) SetCommitted(z zab.Zxid) { f.committed = max(f.committed, z) }

// SetDurable notes how far the log is durable.
func (f *Feed) SetDurable(z zab.Zxid) { f.durable = z }

// SetApplied notes how far the service has come.
func (f *Feed) SetApplied(z zab.Zxid) {
	f.applied = z
	for len(f.unapplied) > 0 && f.unapplied[0].last <= z {
		f.unappliedBytes -= f.unapplied[0].bytes
		f.unapplied = f.unapplied[1:]
	}
}

// Durable is how far the log is durable.
func (f *Feed) Durable() zab.Zxid { return f.durable }

// Applied is how far the service has come.
func (f *Feed) Applied() zab.Zxid { return f.applied }

// Hold queues a notice.
func (f *Feed) Hold(n zab.Notice) { f.notices = append(f.notices, n) }

// NextRecords returns records to hand over now, or nil.
func (f *Feed) NextRecords() []zab.Record {
	if f.handed != f.recent.Base() || f.unappliedBytes >= f.windowBytes {
		return nil
	}
	return f.hand(f.recent.Take(min(f.committed, f.durable)))
}

// NextRead says which part of the log to read back now, if any. The records go
// to ReadBack.
func (f *Feed) NextRead() (after, through zab.Zxid, ok bool) {
	through = min(f.committed, f.durable, f.recent.Base())
	if f.reading || f.handed >= through || f.unappliedBytes >= f.windowBytes {
		return 0, 0, false
	}
	f.reading = true
	return f.handed, through, true
}

// ReadBack takes the answer to NextRead, which the caller then hands over.
func (f *Feed) ReadBack(records []zab.Record) {
	f.reading = false
	f.hand(records)
}

func (f *Feed) hand(records []zab.Record) []zab.Record {
	if len(records) > 0 {
		run := handedRun{zab.Last(records), zab.SizeOf(records)}
		f.handed = run.last
		f.unapplied = append(f.unapplied, run)
		f.unappliedBytes += run.bytes
	}
	return records
}

// NextNotice returns a notice whose records have been handed over.
func (f *Feed) NextNotice() ([]byte, bool) {
	if len(f.notices) == 0 || f.notices[0].After > f.handed {
		return nil, false
	}
	body := f.notices[0].Body
	f.notices = f.notices[1:]
	return body, true
}
