package netio

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"runtime"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"
)

// The range that FreePorts draws from lies below those from which systems number
// outgoing connections. So a port stays free while its server restarts.
const (
	firstFreePort = 10_000
	lastFreePort  = 32_000
	portAttempts  = 1000
)

// A process walks through the range from a random place, so that it does not
// give the port of one of its stopped servers to another.
var (
	portOffset = rand.Uint32()
	portsTried atomic.Uint32
)

// FreePorts returns n different ports on which nothing listens at the moment.
// It is for members, whose ports must be known to all before any of them binds.
func FreePorts(n int) ([]int, error) {
	var ports []int
	for attempt := 0; len(ports) < n; attempt++ {
		if attempt == n+portAttempts {
			return nil, errors.New("cannot find free ports on 127.0.0.1")
		}
		port := firstFreePort + int((portOffset+portsTried.Add(1))%(lastFreePort-firstFreePort))
		if reserve(port) && CheckPort(port) == nil {
			ports = append(ports, port)
		}
	}
	return ports, nil
}

// reservation is how long other processes' FreePorts leave a port alone.
const reservation = time.Minute

// reserve claims a port among processes, by holding the UDP port of that number.
func reserve(port int) bool {
	claim, err := new(net.ListenConfig).ListenPacket(context.Background(), "udp", Loopback(port))
	if err == nil {
		time.AfterFunc(reservation, func() { _ = claim.Close() }) // it was never used
	}
	return err == nil
}

// CheckPort returns the reason why a loopback port cannot be bound, or nil.
func CheckPort(port int) error {
	// A child forked meanwhile would keep the probe open until its exec. Elsewhere
	// than on Linux, Listen takes this lock itself, and must not find it held.
	if runtime.GOOS == "linux" {
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
	}
	probe, err := new(net.ListenConfig).Listen(context.Background(), "tcp", Loopback(port))
	if err != nil {
		return err
	}
	return probe.Close()
}

// Loopback gives the address of a port on 127.0.0.1.
func Loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }
