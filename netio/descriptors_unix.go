//go:build unix

package netio

import (
	"math"
	"net"
	"syscall"
)

// descriptorOf asks for the limit each time, since prlimit can change it.
func descriptorOf(tcp *net.TCPConn) (number, limit int64) {
	var limits syscall.Rlimit
	raw, err := tcp.SyscallConn()
	if err != nil || syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limits) != nil || raw.Control(func(fd uintptr) { number = int64(fd) }) != nil {
		return 0, 0
	}
	return number, int64(min(limits.Cur, math.MaxInt32))
}
