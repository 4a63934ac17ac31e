//go:build unix

package netio

import (
	"bytes"
	"io"
	"net"
	"os"
	"syscall"
)

// directIO reads and writes the socket's descriptor itself. A reader then needs
// no buffer while it waits, and a writer can try without waiting.
func directIO(tcp *net.TCPConn) (chunkReader, func([]byte) int, error) {
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil, nil, err
	}
	r, w := &directReader{raw: raw}, &directWriter{raw: raw}
	// Binding the methods once spares an allocation per call.
	r.attempt, w.attempt = r.read, w.write
	return r, w.try, nil
}

type directReader struct {
	raw     syscall.RawConn
	attempt func(fd uintptr) bool
	data    []byte
	err     error
}

func (r *directReader) next() ([]byte, error) {
	if err := r.raw.Read(r.attempt); err != nil {
		return nil, err
	}
	data := r.data
	r.data = nil
	return data, r.err
}

// read reports false if it must be called again once the socket is readable.
func (r *directReader) read(fd uintptr) bool {
	buf := chunks.Get().(*chunk)
	defer chunks.Put(buf)
	n, errno := readNow(fd, buf[:])
	for errno == syscall.EINTR {
		n, errno = readNow(fd, buf[:])
	}
	switch {
	case errno == syscall.EAGAIN:
		return false
	case errno != 0:
		r.err = os.NewSyscallError("read", errno)
	case n == 0:
		r.err = io.EOF
	default:
		r.data = bytes.Clone(buf[:n])
	}
	return true
}

type directWriter struct {
	raw     syscall.RawConn
	attempt func(fd uintptr) bool
	data    []byte
	sent    int
}

func (w *directWriter) try(b []byte) int {
	w.data, w.sent = b, 0
	_ = w.raw.Write(w.attempt)
	w.data = nil
	return w.sent
}

func (w *directWriter) write(fd uintptr) bool {
	if n, errno := writeNow(fd, w.data); errno == 0 {
		w.sent = n
	}
	return true
}
