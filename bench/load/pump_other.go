//go:build !linux || 386

package load

import "time"

// pump calls step after each read, and sends what it returns, until it is done.
func (c *Conn) pump(step func() (out []byte, done bool, err error)) error {
	return c.pumpPlainly(step)
}

// cpuTime is not measured here, and reports leave it out.
func cpuTime() time.Duration { return 0 }
