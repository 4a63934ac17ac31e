// Package store is a member's data directory: its epochs, snapshots and log, kept
// so that a crash at any moment leaves them usable. It knows nothing of znodes,
// and is not for use outside Troupe. docs/formats.md describes the files.
package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/txnlog"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Folder is the store's own folder inside DataDir and LogDir.
const Folder = "troupe"

// Options describe a store.
type Options struct {
	// FS is the real file system unless set.
	FS vfs.FS
	// LogDir is DataDir unless set.
	DataDir, LogDir string
	// SegmentBytes is the size at which the log starts a new file: 64 MiB unless set.
	SegmentBytes int64
	// Retain is how many snapshots Purge keeps. Zero keeps everything.
	Retain int
	// LongLog keeps Needs from asking for a snapshot just because the log has
	// outgrown the state.
	LongLog bool
	// OnFull, if set, hears whether the disk lacks the room for a larger state.
	OnFull func(full bool)
	// NoSync leaves out the log's fsync, as forceSync=no does.
	NoSync bool
	// ReadOnly takes no lock and changes nothing.
	ReadOnly bool
	// Salt gives random numbers. Only the simulator sets it.
	Salt func() uint32
	Log  zerolog.Logger
}

// Restore loads an image into the replicated state; nil is the empty state. After
// an error it is called again with another.
type Restore func(at zab.Zxid, image io.Reader) error

type (
	// DamageError names the file and the offset of damage.
	DamageError = format.DamageError
	// Cursor reads the log.
	Cursor = txnlog.Cursor
)

// ErrPurged says that the log no longer reaches back to a position.
var ErrPurged = txnlog.ErrPurged

// ErrCommitted says that a cut would drop records that are known to be committed.
var ErrCommitted = errors.New("it would lose committed records")

// ErrPostponed says that a snapshot could not be written for a reason that may
// pass, such as a full disk. The store is as it was.
var ErrPostponed = errors.New("it has to wait")

var errReadOnly = errors.New("the store was opened for reading only")

// WriteError is a failed change to the disk. After one, nothing is known about
// what the disk holds, so the store refuses every other change.
type WriteError struct{ Err error }

func (e *WriteError) Error() string {
	text := "cannot write to the disk: " + e.Err.Error()
	if errors.Is(e.Err, syscall.ENOSPC) {
		text += ". Nothing acknowledged is lost: make room, without deleting Troupe's files, and start the server again"
	}
	return text
}

func (e *WriteError) Unwrap() error { return e.Err }

// Store has one writer, which calls SetMeta, Append, Sync, MarkDurable, NoteEnd,
// Truncate, Stage, Mend and Needs. A snapshot, Purge and any number of readers may run beside it.
type Store struct {
	opts   Options
	locks  []io.Closer
	failed atomic.Pointer[WriteError]
	// newestGen is the highest generation that any file has had.
	newestGen generation

	// eagerness is the percentage of the log's allowance at which this store asks for
	// a snapshot. It is random, so that members do not all write one at once.
	eagerness int64
	// short says that the disk is nearly full, which spaceLog tells now and then.
	short    atomic.Bool
	spaceLog zerolog.Logger
	// snapshotting says that a snapshot is being written, and snapshotBytes how far it is.
	snapshotting  atomic.Bool
	snapshotBytes atomic.Int64
	purging       sync.Mutex

	mu   sync.Mutex
	meta Meta
	gen  generation
	// log is nil while there is damage.
	log       *txnlog.Log
	damage    error
	snapshots []snapshotFile
	holds     int
}

func (s *Store) write(change func() error) error {
	if s.opts.ReadOnly {
		return errReadOnly
	}
	if s.failed.Load() == nil {
		err := change()
		if err == nil {
			return nil
		}
		s.failed.CompareAndSwap(nil, &WriteError{err})
	}
	return s.failed.Load()
}

// attempt is write for a change on which nothing rests yet.
func (s *Store) attempt(change func() error) error {
	var passing error
	err := s.write(func() error {
		err := change()
		if vfs.IsPassing(err) && s.failed.Load() == nil {
			passing, err = fmt.Errorf("%w: %w", ErrPostponed, err), nil
		}
		return err
	})
	return cmp.Or(err, passing)
}

// writeLog changes the log, unless there is none because of damage.
func (s *Store) writeLog(change func(*txnlog.Log) error) error {
	log, err := s.soundLog()
	if err != nil {
		return err
	}
	return s.write(func() error { return change(log) })
}

func (s *Store) soundLog() (*txnlog.Log, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log, s.damage
}

// Damage says why the history cannot be recovered, or is nil. A damaged store has
// an empty history, and keeps its files until a Staging replaces them.
func (s *Store) Damage() error {
	_, err := s.soundLog()
	return err
}

// History outlines the durable records.
func (s *Store) History() zab.History {
	if log, err := s.soundLog(); err == nil {
		return log.History()
	}
	return zab.History{}
}

// Configs returns the memberships among the records, oldest first.
func (s *Store) Configs() []*zab.Membership {
	if log, err := s.soundLog(); err == nil {
		return log.Configs()
	}
	return nil
}

// Committed is the highest zxid that this member knows to be committed.
func (s *Store) Committed() zab.Zxid {
	at, _ := s.LastSnapshot()
	if log, err := s.soundLog(); err == nil {
		return max(at, log.Committed())
	}
	return 0
}

// LogBytesAfter estimates the size of the log after a position, without reading it.
func (s *Store) LogBytesAfter(after zab.Zxid) int64 {
	if log, err := s.soundLog(); err == nil {
		return log.BytesAfter(after)
	}
	return 0
}

// Read starts reading the log after a position in its history.
func (s *Store) Read(after zab.Zxid) (*Cursor, error) {
	log, err := s.soundLog()
	if err != nil {
		return nil, err
	}
	return log.Read(after)
}

// Append adds records to the log. They are durable after Sync.
func (s *Store) Append(records []zab.Record) error {
	log, err := s.soundLog()
	if err != nil {
		return err
	}
	return s.appendTo(log, records)
}

func (s *Store) appendTo(log *txnlog.Log, records []zab.Record) error {
	if err := zab.CheckRun(log.Last(), records); err != nil {
		return err
	}
	return s.write(func() error { return log.Append(records) })
}

// Sync makes the log durable, and notes how much of it is committed.
func (s *Store) Sync(committed zab.Zxid) error {
	return s.writeLog(func(log *txnlog.Log) error { return log.Sync(committed) })
}

// MarkDurable is Sync, and also lets recovery tell damage to the last records from a torn
// write.
func (s *Store) MarkDurable(committed zab.Zxid) error {
	return s.writeLog(func(log *txnlog.Log) error { return log.MarkDurable(committed) })
}

// NoteEnd records outside the log how far it is durable, so that the loss of its
// end will show. MarkDurable does that too.
func (s *Store) NoteEnd() error { return s.writeLog((*txnlog.Log).NoteEnd) }

// Truncate durably drops the records after a position in the history. Below
// Committed it returns ErrCommitted, and changes nothing.
func (s *Store) Truncate(after zab.Zxid) error {
	if committed := s.Committed(); after < committed {
		return fmt.Errorf("cannot cut the log after %v: %w, up to %v", after, ErrCommitted, committed)
	}
	if !s.History().Contains(after) {
		return fmt.Errorf("cannot cut the log after %v: it lacks that record", after)
	}
	return s.writeLog(func(log *txnlog.Log) error { return log.Truncate(after) })
}

// Close releases the files and the lock. It syncs nothing.
func (s *Store) Close() (err error) {
	if s.log != nil {
		err = s.log.Close()
	}
	for _, lock := range s.locks {
		err = errors.Join(err, lock.Close())
	}
	s.locks = nil
	return err
}
