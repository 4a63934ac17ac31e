package vfs

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"
)

// OS is the real file system. Its files are private to their owner, since they
// hold users' data and sessions' passwords. What root creates in another user's
// directory becomes that user's.
type OS struct {
	// OnSync, if set, hears how long each fsync took.
	OnSync func(path string, took time.Duration)
}

// MakeDir implements FS.
func (o OS) MakeDir(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := o.MakeDir(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(dir, 0o750); err != nil && !errors.Is(err, os.ErrExist) {
		return err
	}
	if owner := ownerFor(dir); owner != nil {
		_ = os.Lchown(dir, owner.uid, owner.gid) // see open
	}
	return o.SyncDir(parent)
}

// Lock implements FS.
func (o OS) Lock(dir string) (io.Closer, error) {
	path := filepath.Join(dir, LockName)
	if file, err := o.open(path, os.O_RDONLY|os.O_CREATE); err == nil { // for its owner's sake
		_ = file.Close()
	}
	lock := flock.New(path)
	held, err := lock.TryLock()
	if err == nil && !held {
		err = ErrLocked
	}
	return lock, err
}

// List implements FS.
func (OS) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

// Create implements FS.
func (o OS) Create(path string) (File, error) { return o.open(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC) }

// Open implements FS.
func (o OS) Open(path string) (File, error) { return o.open(path, os.O_RDONLY) }

// OpenForWriting implements FS.
func (o OS) OpenForWriting(path string) (File, error) { return o.open(path, os.O_RDWR) }

// Rename implements FS.
func (OS) Rename(from, to string) error { return os.Rename(from, to) }

// Remove implements FS.
func (OS) Remove(path string) error { return os.Remove(path) }

// SyncDir implements FS.
func (o OS) SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // it has no such call, and journals names by itself
	}
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(o.timed(file, (*os.File).Sync), file.Close())
}

func (o OS) timed(file *os.File, sync func(*os.File) error) error {
	if o.OnSync == nil {
		return sync(file)
	}
	began := time.Now()
	err := sync(file)
	o.OnSync(file.Name(), time.Since(began))
	return err
}

type osFile struct {
	*os.File
	fs OS
}

func (f osFile) Sync() error { return f.fs.timed(f.File, syncData) }

func (o OS) open(path string, flags int) (File, error) {
	var heir *owner
	if flags&os.O_CREATE != 0 {
		if heir = ownerFor(path); heir != nil {
			flags |= noFollow
		}
	}
	file, err := os.OpenFile(path, flags, 0o600)
	if err != nil {
		return nil, err
	}
	if heir != nil {
		// Where root may not give files away, as in some containers, it is the service.
		_ = file.Chown(heir.uid, heir.gid)
	}
	return osFile{file, o}, nil
}

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}
