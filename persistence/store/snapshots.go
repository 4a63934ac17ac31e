package store

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"syscall"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/snapshot"
	"github.com/troupe-zk/troupe/persistence/txnlog"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// A snapshot is synced every syncEvery bytes, or the log's fsyncs would queue
// behind one huge one.
const syncEvery = 2 << 20

type snapshotFile struct {
	path string
	at   zab.Zxid
	size int64
	// flaw is set once it is known to be bad.
	flaw error
}

// readSnapshot verifies a file, hands its image to restore if there is one, and
// returns its size.
func (s *Store) readSnapshot(path string, at zab.Zxid, restore Restore) (int64, error) {
	file, err := s.opts.FS.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return 0, err
	}
	image, err := snapshot.NewReader(io.NewSectionReader(file, 0, size), path)
	if err != nil {
		return 0, err
	}
	if image.At != at {
		return 0, &DamageError{File: path, Reason: fmt.Sprintf("it is the snapshot at %v, which is not what its name says", image.At)}
	}
	if restore != nil {
		err = restore(at, image)
	}
	if flaw := image.Verify(); flaw != nil {
		return 0, flaw
	} else if err != nil {
		return 0, fmt.Errorf("cannot load %s: %w", path, err)
	}
	return size, nil
}

// LastSnapshot describes the newest sound snapshot; zeros if there is none.
func (s *Store) LastSnapshot() (at zab.Zxid, size int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, file := range slices.Backward(s.snapshots) {
		if file.flaw == nil {
			return file.at, file.size
		}
	}
	return 0, 0
}

// SnapshotWriter takes an image. It ends with Commit or Abort.
type SnapshotWriter struct {
	store *Store
	snapshotFile
	file     vfs.File
	image    *snapshot.Writer
	unsynced int
	// change is the store's write or attempt.
	change func(func() error) error
}

// NewSnapshot starts the snapshot at a committed zxid that the log holds durably.
// It, and what it returns, may fail with ErrPostponed.
func (s *Store) NewSnapshot(at zab.Zxid) (*SnapshotWriter, error) {
	if history := s.History(); at < history.Base {
		return nil, fmt.Errorf("%w: the log after %v was deleted", ErrPostponed, at)
	} else if !history.Contains(at) {
		return nil, fmt.Errorf("cannot take a snapshot at %v, which the log does not hold", at)
	}
	if err := s.attempt(func() error { return s.discard(dataFile.unfinished) }); err != nil {
		return nil, err
	}
	s.mu.Lock()
	gen := s.gen
	s.mu.Unlock()
	return s.newSnapshot(gen, at, s.attempt)
}

// Snapshotting reports whether a snapshot is being written.
func (s *Store) Snapshotting() bool { return s.snapshotting.Load() }

func (s *Store) newSnapshot(gen generation, at zab.Zxid, change func(func() error) error) (*SnapshotWriter, error) {
	w := &SnapshotWriter{store: s, snapshotFile: snapshotFile{path: s.snapshotPath(gen, at), at: at}, change: change}
	err := change(func() (err error) {
		w.file, err = s.opts.FS.Create(w.path + vfs.TempSuffix)
		return err
	})
	if err != nil {
		return nil, err
	}
	s.snapshotting.Store(true)
	w.image = snapshot.NewWriter(io.NewOffsetWriter(w.file, 0), at)
	return w, nil
}

func (w *SnapshotWriter) Write(data []byte) (n int, err error) {
	err = w.step(func() (err error) {
		// A large snapshot leaves the last bytes to the log, which cannot wait.
		if s := w.store; s.snapshotBytes.Load() > reserveBytes/2 && s.spaceOf(s.opts.DataDir).free < int64(len(data))+reserveBytes/2 {
			return &os.PathError{Op: "write", Path: w.path, Err: syscall.ENOSPC}
		}
		n, err = w.image.Write(data)
		w.store.snapshotBytes.Add(int64(n))
		if w.unsynced += n; err == nil && w.unsynced >= syncEvery {
			w.unsynced, err = 0, w.file.Sync()
		}
		return err
	})
	return n, err
}

// step frees the space of a snapshot that has to wait, since the log may need it.
func (w *SnapshotWriter) step(change func() error) error {
	err := w.change(change)
	if errors.Is(err, ErrPostponed) {
		w.Abort()
		_ = w.store.opts.FS.Remove(w.path + vfs.TempSuffix) // else the next snapshot does
	}
	return err
}

// Commit makes the snapshot durable, verifies it, and lets it count.
func (w *SnapshotWriter) Commit() error {
	defer w.Abort()
	if err := w.finish(); err != nil {
		return err
	}
	s := w.store
	s.mu.Lock()
	defer s.mu.Unlock()
	s.snapshots = slices.DeleteFunc(s.snapshots, func(file snapshotFile) bool { return file.at == w.at })
	later := slices.IndexFunc(s.snapshots, func(file snapshotFile) bool { return file.at > w.at })
	if later < 0 {
		later = len(s.snapshots)
	}
	s.snapshots = slices.Insert(s.snapshots, later, w.snapshotFile)
	return nil
}

func (w *SnapshotWriter) finish() error {
	fs, temp := w.store.opts.FS, w.path+vfs.TempSuffix
	return w.step(func() (err error) {
		if err := errors.Join(w.image.Close(), w.file.Sync()); err != nil {
			return err
		}
		if w.size, err = w.store.readSnapshot(temp, w.at, nil); err != nil {
			return err
		}
		file := w.file
		w.file = nil
		if err := errors.Join(file.Close(), fs.Rename(temp, w.path)); err != nil {
			return err
		}
		return fs.SyncDir(w.store.opts.DataDir)
	})
}

// Abort gives the snapshot up. The next one, or the next Open, removes its file:
// that takes long for a large one, and an election may be waiting. On a disk that
// is nearly full it goes at once.
func (w *SnapshotWriter) Abort() {
	if w.file != nil {
		_ = w.file.Close()
		if w.file = nil; w.store.short.Load() {
			_ = w.store.opts.FS.Remove(w.path + vfs.TempSuffix)
		}
	}
	w.store.snapshotBytes.Store(0)
	w.store.snapshotting.Store(false)
}

// Hold keeps Purge from the log until release is called.
func (s *Store) Hold() (release func()) {
	add := func(n int) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.holds += n
	}
	add(1)
	return sync.OnceFunc(func() { add(-1) })
}

// Purge keeps the newest Retain snapshots that are not known to be bad, with all
// of the log from the oldest of them, and removes the rest. On a disk that is nearly
// full it keeps one, and heeds no Hold.
func (s *Store) Purge() error {
	// Whoever comes second must find the space free when it returns.
	s.purging.Lock()
	defer s.purging.Unlock()
	retain, short := s.opts.Retain, s.short.Load()
	if short {
		retain = min(retain, 1)
	}
	s.mu.Lock()
	oldest, kept := len(s.snapshots), 0
	for oldest > 0 && kept < retain {
		if oldest--; s.snapshots[oldest].flaw == nil {
			kept++
		}
	}
	if kept == 0 || kept < retain {
		s.mu.Unlock()
		return nil
	}
	dead, base, held := s.snapshots[:oldest], s.snapshots[oldest].at, s.holds > 0 && !short
	s.snapshots = slices.Clone(s.snapshots[oldest:])
	s.mu.Unlock()
	return s.writeLog(func(log *txnlog.Log) error {
		for _, file := range dead {
			if err := vfs.Discard(s.opts.FS, file.path); err != nil {
				return err
			}
		}
		if held {
			return nil
		}
		return log.Purge(base)
	})
}
