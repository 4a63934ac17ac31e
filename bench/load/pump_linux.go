//go:build !386

package load

import (
	"cmp"
	"net"
	"syscall"
	"time"
	"unsafe"
)

// pump calls step after each read, and sends what it returns, until it is done.
//
// It uses the descriptor itself, which spares two costs of net.Conn: a read
// that is bound to find nothing after every write, and waking the scheduler's
// monitor for calls that cannot block.
func (c *Conn) pump(step func() (out []byte, done bool, err error)) error {
	tcp, plain := c.tcp.(*net.TCPConn)
	if !plain {
		return c.pumpPlainly(step)
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Read(func(fd uintptr) (done bool) {
		for {
			space := c.space()
			n, errno := socketCall(syscall.SYS_RECVFROM, fd, space, 0)
			switch {
			case errno == syscall.EAGAIN:
				return false
			case errno != 0:
				failure = &net.OpError{Op: "read", Net: "tcp", Err: errno}
				return true
			case n == 0:
				failure = errClosed
				return true
			}
			c.tail += n
			var out []byte
			if out, done, failure = step(); len(out) > 0 {
				failure = c.sendNow(fd, out)
			}
			if done || failure != nil {
				return true
			}
			// A short read has emptied the socket. If the end of the stream came with
			// it, the answer to what was just sent is a reset, which wakes the poller.
			if n < len(space) && len(out) > 0 {
				return false
			}
		}
	})
	return cmp.Or(failure, err)
}

func (c *Conn) sendNow(fd uintptr, out []byte) error {
	n, errno := socketCall(syscall.SYS_SENDTO, fd, out, syscall.MSG_NOSIGNAL)
	if errno != 0 {
		n = 0 // the ordinary write below waits, or reports the error
	}
	if n == len(out) {
		return nil
	}
	_, err := c.tcp.Write(out[n:])
	return err
}

func socketCall(call, fd uintptr, b []byte, flags uintptr) (int, syscall.Errno) {
	for {
		n, _, errno := syscall.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), flags, 0, 0)
		if errno != syscall.EINTR {
			return int(n), errno
		}
	}
}

// cpuTime is what this process has used so far.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only on bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
