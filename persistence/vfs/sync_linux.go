package vfs

import (
	"errors"
	"os"
	"syscall"
)

// Sync leaves out the file's times, which would cost a journal commit.
func (f osFile) Sync() error {
	for {
		err := syscall.Fdatasync(int(f.Fd()))
		if err == nil {
			return nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return &os.PathError{Op: "fsync", Path: f.Name(), Err: err}
		}
	}
}
