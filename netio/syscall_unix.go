//go:build unix && (!linux || 386 || race)

package netio

import "syscall"

// These are the ordinary calls. The race detector needs them on Linux too, to
// see that a write happens before the read of it.

func readNow(fd uintptr, b []byte) (int, syscall.Errno) { return withErrno(syscall.Read(int(fd), b)) }

func writeNow(fd uintptr, b []byte) (int, syscall.Errno) { return withErrno(syscall.Write(int(fd), b)) }

func withErrno(n int, err error) (int, syscall.Errno) {
	errno, _ := err.(syscall.Errno) //nolint:errorlint // package syscall never wraps
	return n, errno
}
