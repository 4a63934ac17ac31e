package link

import (
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/netio"
)

// Dialed is the outcome of a Dialer's attempt.
type Dialed struct {
	dialer  *Dialer
	attempt uint64
	Conn    netio.Conn
	Err     error
}

// Discard closes the connection.
func (d Dialed) Discard() {
	if d.Conn != nil {
		d.Conn.Abort()
	}
}

// Dialer makes an actor's attempts to connect, one at a time.
type Dialer struct {
	Network netio.Network
	Timeout time.Duration

	attempt uint64
	cancel  func()
}

// Dial abandons any attempt under way and starts another. The actor gets Dialed.
func (d *Dialer) Dial(ctx *stage.Context, addr string) {
	d.Cancel()
	self, attempt := ctx.Self(), d.attempt
	d.cancel = d.Network.Dial(addr, d.Timeout, func(conn netio.Conn, err error) {
		self.Tell(Dialed{d, attempt, conn, err})
	})
}

// Cancel abandons the attempt under way.
func (d *Dialer) Cancel() {
	d.attempt++
	if d.cancel != nil {
		d.cancel()
		d.cancel = nil
	}
}

// Made reports whether msg ends this dialer's current attempt.
func (d *Dialer) Made(msg Dialed) bool { return msg.dialer == d && msg.attempt == d.attempt }
