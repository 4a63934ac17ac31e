package netio

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
)

// Nothing in this file listens in order to try a port. A child that is forked
// meanwhile inherits the listener until its exec, so the port would stay taken
// for a while after the listener was closed. Linux lets sockets that have
// SO_REUSEADDR share a port as long as at most one of them listens, so a socket
// that is only bound is in no server's way, whoever holds a copy of it.

// reserve binds a port once, and keeps it bound for the server that is to come.
// The bind itself is exclusive, and so fails on another process's reservation.
func reserve(port int) (io.Closer, error) {
	fd, err := bindLoopback(port, false)
	if err != nil {
		return nil, err
	}
	claim := os.NewFile(uintptr(fd), Loopback(port))
	if err := sharePort(fd); err != nil {
		return nil, errors.Join(err, claim.Close())
	}
	return claim, nil
}

// CheckPort returns the reason why a server could not listen on a loopback port, or nil.
func CheckPort(port int) error {
	fd, err := bindLoopback(port, true)
	if err != nil {
		return &net.OpError{Op: "listen", Net: "tcp", Addr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}, Err: err}
	}
	return syscall.Close(fd)
}

func bindLoopback(port int, shared bool) (fd int, err error) {
	if fd, err = syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0); err != nil {
		return 0, os.NewSyscallError("socket", err)
	}
	if shared {
		err = sharePort(fd)
	}
	if err == nil {
		err = os.NewSyscallError("bind", syscall.Bind(fd, &syscall.SockaddrInet4{Port: port, Addr: [4]byte{127, 0, 0, 1}}))
	}
	if err != nil {
		return 0, errors.Join(err, syscall.Close(fd))
	}
	return fd, nil
}

func sharePort(fd int) error {
	return os.NewSyscallError("setsockopt", syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
}

// stopListening frees a listener's port at once. Closing does that only when the
// last copy goes, and a child of the program that embeds a server may hold one.
func stopListening(l *net.TCPListener) {
	if raw, err := l.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = syscall.Shutdown(int(fd), syscall.SHUT_RD) }) // Close follows either way
	}
}
