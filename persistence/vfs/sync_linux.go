package vfs

import (
	"errors"
	"os"
	"syscall"
)

// syncData leaves out the file's times, which would cost a journal commit.
func syncData(f *os.File) error {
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
