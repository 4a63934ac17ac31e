package netio

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"
)

// The range that FreePorts draws from lies below those from which systems number
// outgoing connections. So a port stays free while its server restarts.
const (
	firstFreePort = 10_000
	lastFreePort  = 32_000
	portAttempts  = 1000
)

// reservation is how long other processes' FreePorts leave a port alone.
const reservation = time.Minute

// A process walks through the range from a random place, so that it does not
// give the port of one of its stopped servers to another.
var (
	portOffset = rand.Uint32()
	portsTried atomic.Uint32
)

// FreePorts reserves n different loopback ports, on which this process or
// another may then listen. It is for ports that must be known before their
// server starts, as those of members must. Where that is not so, listen on port 0.
func FreePorts(n int) ([]int, error) {
	var ports []int
	for attempt := 0; len(ports) < n; attempt++ {
		if attempt == n+portAttempts {
			return nil, errors.New("cannot find free ports on 127.0.0.1")
		}
		port := firstFreePort + int((portOffset+portsTried.Add(1))%(lastFreePort-firstFreePort))
		if claim, err := reserve(port); err == nil {
			time.AfterFunc(reservation, func() { _ = claim.Close() }) // it carried no data
			ports = append(ports, port)
		}
	}
	return ports, nil
}

// Loopback gives the address of a port on 127.0.0.1.
func Loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }
