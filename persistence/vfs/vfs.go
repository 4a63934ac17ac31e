// Package vfs is the file system as storage sees it: the real one, and one in
// memory that can lose power. It is not for use outside Troupe.
package vfs

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// ErrLocked is returned by Lock when another server holds the directory.
var ErrLocked = errors.New("another server is using it")

// FS may be used from several goroutines. A change to a directory is durable
// only after SyncDir.
type FS interface {
	// MakeDir creates a directory and its parents, durably.
	MakeDir(dir string) error
	Lock(dir string) (io.Closer, error)
	// List returns a directory's names, sorted.
	List(dir string) ([]string, error)
	// Create empties a file that exists.
	Create(path string) (File, error)
	Open(path string) (File, error)
	OpenForWriting(path string) (File, error)
	Rename(from, to string) error
	Remove(path string) error
	SyncDir(dir string) error
	// Space returns the bytes of a directory's volume, or zeros if it cannot tell.
	Space(dir string) (free, total int64)
}

// File is an open file. Its content and size are durable only after Sync.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	Truncate(size int64) error
	Sync() error
}

// TempSuffix ends the name of a file that is not complete yet.
const TempSuffix = ".tmp"

// LockName is the file that Lock keeps in a directory.
const LockName = "lock"

// IsPassing reports whether err says nothing against the disk itself: space or
// descriptors ran out, or somebody deleted the file.
func IsPassing(err error) bool {
	causes := []error{syscall.ENOSPC, syscall.EDQUOT, syscall.EMFILE, syscall.ENFILE, os.ErrNotExist}
	return slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) })
}

// Discard removes a file, unless somebody else has.
func Discard(fs FS, path string) error {
	if err := fs.Remove(path); !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return nil
}

// ReadFile returns all of a small file.
func ReadFile(fs FS, path string) ([]byte, error) {
	file, err := fs.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.NewSectionReader(file, 0, size))
}

// Replace gives a small file new content, durably and in one step.
func Replace(fs FS, path string, data []byte) error {
	file, err := fs.Create(path + TempSuffix)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(data, 0); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	if err := fs.Rename(path+TempSuffix, path); err != nil {
		return err
	}
	return fs.SyncDir(filepath.Dir(path))
}
