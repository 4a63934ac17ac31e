package txnlog

import (
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"

	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
)

// Found is a log as it lies on the disk. It can be read, and Repair makes it
// ready for writing.
type Found struct {
	*Log

	// broken is the latest damage that cut the run of records, and Flaws holds all
	// damage, also what cost nothing that is needed.
	broken error
	Flaws  []error
	// Torn says that the last segment ends in an unfinished write.
	Torn bool

	// garbage is overridden, or never got its header.
	garbage    []*segment
	unfinished error
	// marked is the offset up to which the last segment is known to be durable.
	marked           int64
	sealed, unmarked bool

	decoder pack.Decoder
	records []zab.Record
}

// Oldest has Open start wherever the log begins.
const Oldest zab.Zxid = math.MaxUint64

// Open checks that the log continues unbroken from a position. It changes nothing.
func Open(opts Options, from zab.Zxid) (*Found, error) {
	f, end := &Found{Log: &Log{opts: opts}}, opts.readEnd()
	if err := f.findSegments(); err != nil {
		return nil, err
	}
	first := max(holding(f.segments, from), 0)
	if from == Oldest {
		first = 0
	}
	if oldest := f.segments[0]; oldest.after > from {
		return nil, oldest.damage(0, "the log starts after %v, and no sound snapshot reaches that far", oldest.after)
	}
	f.durable.Base = f.segments[first].after
	for i := first; i < len(f.segments); i++ {
		if err := f.readSegment(i); err != nil {
			return nil, err
		}
	}
	tail := f.segments[len(f.segments)-1]
	switch {
	case f.sealed && f.unfinished != nil:
		return nil, f.unfinished // it had been finished after all
	case f.sealed:
		return nil, tail.damage(tail.end, "the segment that follows it is missing")
	case end.Extra == tail.salt && end.Zxid > f.durable.Last():
		return nil, tail.damage(tail.end, "the log ends at %v, but it was durable up to %v. To go on without what is lost, delete %s",
			f.durable.Last(), end.Zxid, opts.endPath())
	case from < f.durable.Base:
		return nil, f.broken
	case from != Oldest && !f.durable.Contains(from):
		return nil, tail.damage(tail.end, "the log ends at %v without reaching its snapshot at %v", f.durable.Last(), from)
	}
	f.committed = min(f.committed, f.durable.Last())
	return f, nil
}

func (f *Found) findSegments() error {
	segments, err := f.opts.list()
	if err != nil {
		return err
	}
	if n := len(segments); n > 0 {
		// A header is synced before any batch, so one that is bad and stands alone
		// was never finished.
		err := segments[n-1].scan(f.opts.FS, func(sc *scanner, header error) error {
			if !format.IsDamage(header) {
				return header
			}
			if blank, err := sc.blank(format.HeaderSize); err != nil || !blank {
				return errors.Join(err, header)
			}
			segments, f.garbage, f.unfinished = segments[:n-1], []*segment{segments[n-1]}, header
			return nil
		})
		if err != nil {
			return err
		}
	}
	if len(segments) == 0 {
		return &format.DamageError{File: filepath.Join(f.opts.Dir, f.opts.Prefix+"*"), Reason: "the log is missing"}
	}
	for _, s := range segments {
		var dead []*segment
		f.segments, dead = overlay(f.segments, s)
		f.garbage = append(f.garbage, dead...)
	}
	return nil
}

func (f *Found) readSegment(i int) error {
	s, newest, through := f.segments[i], i == len(f.segments)-1, Oldest
	if !newest {
		through = f.segments[i+1].after
	}
	s.end, f.marked, f.sealed, f.unmarked = format.HeaderSize, 0, false, false
	var flaw error
	err := s.scan(f.opts.FS, func(sc *scanner, header error) (err error) {
		// Only the next segment can say what one without a header held. The newest may
		// lack it too, if findSegments has dropped an unfinished one behind it.
		if flaw = header; format.IsDamage(header) && !newest {
			return nil
		} else if header != nil {
			return header
		}
		if err = f.readBatches(s, sc, through); err != nil || !newest {
			return err
		}
		blank, err := sc.blank(s.end)
		f.Torn = !blank
		return err
	})
	if !newest && f.durable.Last() != through {
		if flaw == nil {
			flaw = s.damage(s.end, "the records after %v are unreadable or missing, up to %v", f.durable.Last(), through)
		}
		f.Flaws = append(f.Flaws, flaw)
		f.restart(through, flaw)
	}
	return err
}

// readBatches reads until through, or until the segment ends or is torn.
func (f *Found) readBatches(s *segment, sc *scanner, through zab.Zxid) error {
	for f.durable.Last() < through {
		b, err := sc.next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		var flaw error
		if b.offset > s.end {
			if through == Oldest {
				if marked, err := markedBeyond(*sc, b, s.end); err != nil || !marked {
					return err
				}
			}
			flaw = s.damage(s.end, "a batch fails its checksum")
			f.Flaws = append(f.Flaws, flaw)
		}
		if err := f.take(s, &b, through, flaw); err != nil {
			return err
		}
	}
	return nil
}

// markedBeyond reports whether b, or a batch after it, was written once the
// segment was durable beyond offset.
func markedBeyond(sc scanner, b batch, offset int64) (bool, error) {
	sc.buf = nil // the caller's batch lies in it
	var err error
	for err == nil && b.synced <= offset {
		b, err = sc.next()
	}
	if errors.Is(err, io.EOF) {
		return false, nil
	}
	return err == nil, err
}

// take adds a batch to the history. flaw is the damage right before it, if any.
func (f *Found) take(s *segment, b *batch, through zab.Zxid, flaw error) (err error) {
	f.records, err = b.records(&f.decoder, f.records[:0])
	after := b.last
	if err == nil && len(f.records) > 0 {
		after = f.records[0].Prev
		if err = zab.CheckRun(after, f.records); err == nil && zab.Last(f.records) != b.last {
			err = fmt.Errorf("a batch that should end at %v does not", b.last)
		}
	}
	if last := f.durable.Last(); err == nil && (after < last || after > last && flaw == nil) {
		err = fmt.Errorf("a batch continues from %v, but comes after %v", after, last)
	}
	if err != nil {
		return s.damage(b.offset, "%v", err)
	}
	if after > f.durable.Last() {
		f.restart(min(after, through), flaw)
	}
	s.note(after, b.offset)
	for i := range f.records {
		if r := &f.records[i]; r.Zxid <= through {
			f.durable.Add(r.Zxid)
			if r.Config != nil {
				f.configs = append(f.configs, r.Config)
			}
		}
	}
	s.end, f.marked, f.sealed = b.end(), b.synced, f.sealed || b.sealed
	f.unmarked = len(f.records) > 0 || b.synced < b.offset
	f.committed = max(f.committed, min(b.committed, through))
	return nil
}

// restart gives up the records so far, because some after them are lost.
func (f *Found) restart(base zab.Zxid, cause error) {
	f.durable, f.broken = zab.History{Base: base}, cause
}

// Repair trims a torn tail and makes all that Open read durable.
func (f *Found) Repair() (*Log, error) {
	tail := f.segments[len(f.segments)-1]
	if f.unfinished != nil {
		f.opts.Log.Warn().Str("file", f.garbage[0].path).Msg("dropping a segment that was never finished")
	}
	if f.Torn {
		f.opts.Log.Warn().Str("file", tail.path).Int64("offset", tail.end).Stringer("lastZxid", f.durable.Last()).
			Msg("trimming a write that was never finished")
	}
	file, err := f.opts.FS.OpenForWriting(tail.path)
	if err != nil {
		return nil, err
	}
	f.resume(file, f.unmarked)
	if n := len(f.segments); n > 1 && tail.end == format.HeaderSize {
		f.unsealed = f.opts.segmentAt(f.segments[n-2].serial, f.segments[n-2].after)
	}
	if err := f.syncTail(); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f.Log, nil
}

func (f *Found) syncTail() error {
	// After a failed fsync Linux keeps the data cached but calls it clean. Only
	// writing it again makes the next fsync store it.
	from := min(f.marked, f.tail.end)
	if from <= format.HeaderSize {
		from = 0
	}
	if _, err := io.Copy(io.NewOffsetWriter(f.file, from), io.NewSectionReader(f.file, from, f.tail.end-from)); err != nil {
		return err
	}
	if err := f.file.Truncate(f.tail.end); err != nil {
		return err
	}
	if err := f.file.Sync(); err != nil {
		return err
	}
	// What overrides the garbage must be durable before the garbage goes.
	if err := f.opts.FS.SyncDir(f.opts.Dir); err != nil || len(f.garbage) == 0 {
		return err
	}
	if err := f.remove(f.garbage); err != nil {
		return err
	}
	// An unfinished segment's serial will be used again.
	return f.opts.FS.SyncDir(f.opts.Dir)
}
