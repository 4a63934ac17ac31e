// Package txnlog is the transaction log: checksummed batches of records in a run
// of segment files. It is not for use outside Troupe.
//
// Nothing that was synced is ever overwritten. The log is cut by starting a
// segment from an earlier zxid, which takes effect in one step.
package txnlog

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

const (
	// maxBuffered bytes of records are written without waiting for Sync.
	maxBuffered = 1 << 20
	// An fsync that need not also grow the file takes half the time. So a batch
	// under smallBatch that does grow it brings zeros for the next: more as the
	// file grows, up to padBytes.
	smallBatch = 32 << 10
	padBytes   = 512 << 10
)

var zeros [padBytes]byte

// Options say where a log lies and how it is written.
type Options struct {
	FS vfs.FS
	// Prefix starts the names of its files in Dir.
	Dir, Prefix  string
	SegmentBytes int64
	NoSync       bool
	// Salt gives each segment a random number.
	Salt func() uint32
	Log  *zerolog.Logger
}

// Log has one writer, and after any error from it the log must be closed.
// History, Read and Purge may be called beside the writer.
type Log struct {
	opts Options

	// mu guards these, and the segments' ends and marks.
	mu        sync.Mutex
	segments  []*segment
	durable   zab.History
	configs   []*zab.Membership
	committed zab.Zxid

	file           vfs.File
	tail           *segment
	synced, padded int64
	// appended outlines the records that are not durable yet.
	appended zab.History
	// written ends the file's records, and out holds the batch that comes next.
	written zab.Zxid
	out     pack.Encoder
	// unmarked says that no batch marks the last records as durable yet.
	unmarked bool
	// noted is the commit point that the last batch holds.
	noted zab.Zxid
	// syncedEnd is what the end file durably holds.
	syncedEnd format.Header
	// unsealed is the segment before the tail while it may lack its seal. It is a copy,
	// which no cursor shares.
	unsealed *segment
}

// Create starts a log that continues from base. No file may have its prefix.
func Create(opts Options, base zab.Zxid) (*Log, error) {
	l := &Log{opts: opts, durable: zab.History{Base: base}, committed: base}
	if err := l.startSegment(base); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// History outlines the durable records.
func (l *Log) History() zab.History {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.durable.Clone()
}

// Configs returns the memberships among the records, oldest first.
func (l *Log) Configs() []*zab.Membership {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.configs)
}

// Committed is the highest zxid that Sync or MarkDurable was told is committed.
func (l *Log) Committed() zab.Zxid {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.committed
}

// BytesAfter estimates how much of the files lies behind a position. Between two
// marks it takes the records to be of one size.
func (l *Log) BytesAfter(z zab.Zxid) (size int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	z = max(z, l.durable.Base)
	next := mark{after: l.durable.Last()}
	for _, s := range slices.Backward(l.segments) {
		if next.after <= z {
			break
		}
		if next.offset = s.end; s.after >= z && len(s.marks) > 0 && next.after > s.after {
			size, next.after = size+s.end-format.HeaderSize, s.after
			continue
		}
		for _, m := range slices.Backward(s.marks) {
			switch {
			case next.after <= z:
				return size
			case m.after >= next.after: // overridden, or not durable yet
			case m.after >= z:
				size += next.offset - m.offset
			default:
				upTo := l.durable.Through(next.after)
				return size + (next.offset-m.offset)*int64(upTo.After(z).Len())/int64(max(upTo.After(m.after).Len(), 1))
			}
			next = mark{min(m.after, next.after), m.offset}
		}
	}
	return size
}

// Last ends the log, durable or not. Only the writer may ask.
func (l *Log) Last() zab.Zxid { return l.appended.Last() }

// Append adds records, which must continue from Last.
func (l *Log) Append(records []zab.Record) error {
	for i := range records {
		r := &records[i]
		r.Encode(&l.out)
		l.appended.Add(r.Zxid)
		if r.Config != nil {
			l.mu.Lock()
			l.configs = append(l.configs, r.Config)
			l.mu.Unlock()
		}
	}
	if len(l.out.Buf) < maxBuffered {
		return nil
	}
	if l.tail.end >= l.opts.SegmentBytes {
		return l.Sync(0)
	}
	return l.write(false)
}

// Sync makes all records durable, and notes that those through committed are.
func (l *Log) Sync(committed zab.Zxid) error {
	l.raiseCommitted(committed)
	if l.appended.Len() == 0 {
		return nil
	}
	if err := l.writeAndSync(false); err != nil {
		return err
	}
	if l.tail.end >= l.opts.SegmentBytes {
		return l.startSegment(l.written)
	}
	return nil
}

// MarkDurable is Sync, and then writes an empty batch if there is anything new for it to
// say. From then on, damage to any record is told apart from a torn write, and so
// is the loss of the log's end.
func (l *Log) MarkDurable(committed zab.Zxid) error {
	if err := l.Sync(committed); err != nil {
		return err
	}
	if l.committed > l.noted || l.unmarked {
		if err := l.writeAndSync(false); err != nil {
			return err
		}
	}
	return l.noteEnd(true)
}

// RollOver starts a new segment if the newest has reached a size.
func (l *Log) RollOver(size int64) error {
	if l.tail.end < size {
		return nil
	}
	if err := l.Sync(0); err != nil || l.tail.end < size {
		return err
	}
	return l.startSegment(l.written)
}

func (l *Log) raiseCommitted(z zab.Zxid) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.committed = max(l.committed, min(z, l.Last()))
}

// Truncate durably drops the records after a position in the history.
func (l *Log) Truncate(after zab.Zxid) error {
	if err := l.Sync(0); err != nil || after == l.Last() {
		return err
	}
	return l.startSegment(after)
}

func (l *Log) write(sealed bool) error {
	if err := l.sealPrevious(); err != nil {
		return err
	}
	b := batch{
		offset: l.tail.end, sealed: sealed, synced: l.synced,
		last: l.Last(), committed: l.committed, payload: l.out.Buf[batchHeaderSize:],
	}
	b.putHeader(l.out.Buf, l.tail.salt)
	if _, err := l.file.WriteAt(l.out.Buf, b.offset); err != nil {
		return err
	}
	if pad := min(padBytes, smallBatch+b.end(), l.opts.SegmentBytes-b.end()); b.end() > l.padded && len(b.payload) < smallBatch && pad > 0 && !sealed {
		if _, err := l.file.WriteAt(zeros[:pad], b.end()); err != nil && !vfs.IsPassing(err) {
			return err
		}
		l.padded = b.end() + pad
	}
	l.mu.Lock()
	l.tail.note(l.written, b.offset)
	l.tail.end = b.end()
	l.unmarked, l.written, l.noted = b.last > l.durable.Last(), b.last, b.committed
	l.mu.Unlock()
	if l.out.Buf = l.out.Buf[:batchHeaderSize]; cap(l.out.Buf) > 4*maxBuffered {
		l.out.Buf = make([]byte, batchHeaderSize)
	}
	return nil
}

func (l *Log) writeAndSync(sealed bool) error {
	if err := l.write(sealed); err != nil {
		return err
	}
	if !l.opts.NoSync {
		if err := l.file.Sync(); err != nil {
			return err
		}
	}
	l.synced = l.tail.end
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, span := range l.appended.Spans {
		l.durable.Add(span.First)
		l.durable.Spans[len(l.durable.Spans)-1].Last = span.Last
	}
	l.appended = zab.History{Base: l.written, Spans: l.appended.Spans[:0]}
	return nil
}

// startSegment continues the log from after. All records must be durable.
func (l *Log) startSegment(after zab.Zxid) error {
	next := l.opts.segmentAt(1, after)
	if l.tail != nil {
		next = l.opts.segmentAt(l.tail.serial+1, after)
	}
	next.salt, next.end = l.opts.Salt()|1, format.HeaderSize // never zero, which is padding
	file, err := l.opts.FS.Create(next.path)
	if err != nil {
		return err
	}
	if err := l.establish(file, next); err != nil {
		return errors.Join(err, file.Close())
	}
	closed := l.Close()
	l.mu.Lock()
	var dead []*segment
	l.segments, dead = overlay(l.segments, next)
	l.durable = l.durable.Through(after)
	l.configs = slices.DeleteFunc(l.configs, func(m *zab.Membership) bool { return m.Version > after })
	l.committed = min(l.committed, after)
	l.mu.Unlock()
	l.resume(file, false)
	return errors.Join(closed, l.remove(dead))
}

// establish makes a new segment durable, and only then has the old one name it,
// so that its loss will show.
func (l *Log) establish(file vfs.File, next *segment) error {
	if _, err := file.WriteAt(magic.Append(nil, format.Header{Zxid: next.after, Extra: next.salt}), 0); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	if err := l.opts.FS.SyncDir(l.opts.Dir); err != nil || l.tail == nil {
		return err
	}
	return l.writeAndSync(true)
}

// resume readies the writer for the last segment, which is durable to its end.
func (l *Log) resume(file vfs.File, unmarked bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.file, l.tail, l.unmarked = file, l.segments[len(l.segments)-1], unmarked
	l.synced, l.padded = l.tail.end, l.tail.end
	l.written, l.noted = l.durable.Last(), l.committed
	l.appended = zab.History{Base: l.written}
	l.out.Buf = append(l.out.Buf[:0], zeros[:batchHeaderSize]...)
}

// Purge removes the segments that hold no record after z.
func (l *Log) Purge(z zab.Zxid) error {
	l.mu.Lock()
	n := max(holding(l.segments, z), 0)
	dead := l.segments[:n]
	l.segments = l.segments[n:]
	if base := l.segments[0].after; base > l.durable.Base {
		l.durable = l.durable.After(base)
	}
	l.mu.Unlock()
	return l.remove(dead)
}

func (l *Log) remove(segments []*segment) error {
	for _, s := range segments {
		if err := vfs.Discard(l.opts.FS, s.path); err != nil {
			return fmt.Errorf("removing an old segment: %w", err)
		}
	}
	return nil
}

// Close drops what was not written yet.
func (l *Log) Close() error {
	if l.file == nil {
		return nil
	}
	file := l.file
	l.file = nil
	return file.Close()
}
