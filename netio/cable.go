package netio

import (
	"sync"
	"time"
)

// maxHeld bounds what one connection keeps for later while its cable is out.
// Past it the connection carries nothing more, until its user gives up on it.
const maxHeld = 64 << 20

// Cable lets troupe dev cut a server off from the others, with no proxy to slow
// it down the rest of the time. While the cable is out nothing is sent or
// received. What was held up arrives late, as it does with TCP. The zero Cable is
// plugged in.
type Cable struct {
	mu sync.Mutex
	// back is nil while the cable is in. It is closed when the cable goes back in.
	back chan struct{}
	held map[*cabledConn][]byte
}

// Unplug takes the cable out.
func (c *Cable) Unplug() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.back == nil {
		c.back, c.held = make(chan struct{}), map[*cabledConn][]byte{}
	}
}

// Plug puts it back.
func (c *Cable) Plug() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.back == nil {
		return
	}
	for conn, data := range c.held {
		conn.Conn.Write(data)
	}
	close(c.back)
	c.back, c.held = nil, nil
}

// Carry returns a network whose connections run through the cable. A nil Cable
// returns the network as it is.
func (c *Cable) Carry(network Network) Network {
	if c == nil {
		return network
	}
	return cabledNetwork{network, c}
}

type cabledNetwork struct {
	Network
	cable *Cable
}

func (n cabledNetwork) Listen(addr string) (Listener, error) {
	l, err := n.Network.Listen(addr)
	if err != nil {
		return nil, err
	}
	return cabledListener{l, n.cable}, nil
}

func (n cabledNetwork) Dial(addr string, timeout time.Duration, done func(Conn, error)) (cancel func()) {
	return n.Network.Dial(addr, timeout, func(conn Conn, err error) {
		if err == nil {
			conn = n.cable.carry(conn)
		}
		done(conn, err)
	})
}

type cabledListener struct {
	Listener
	cable *Cable
}

func (l cabledListener) Accept(accepted func(Conn)) {
	l.Listener.Accept(func(conn Conn) { accepted(l.cable.carry(conn)) })
}

type cabledConn struct {
	Conn
	cable *Cable
	// ended is closed once the user is done with the connection.
	ended chan struct{}
	// mute says that writes are dropped from now on. It is under the cable's lock.
	mute   bool
	ending sync.Once
}

func (c *Cable) carry(conn Conn) Conn {
	return &cabledConn{Conn: conn, cable: c, ended: make(chan struct{})}
}

// Attach holds an event back on the connection's own goroutine, which then reads no further.
func (c *cabledConn) Attach(receiver func(Event)) {
	c.Conn.Attach(func(event Event) {
		c.cable.mu.Lock()
		back := c.cable.back
		c.cable.mu.Unlock()
		if back != nil {
			select {
			case <-back:
			case <-c.ended:
				return
			}
		}
		receiver(event)
	})
}

func (c *cabledConn) Write(b []byte) {
	c.cable.mu.Lock()
	c.mute = c.mute || c.cable.back != nil && len(c.cable.held[c])+len(b) > maxHeld
	direct := !c.mute && c.cable.back == nil
	if !c.mute && !direct {
		c.cable.held[c] = append(c.cable.held[c], b...)
	}
	c.cable.mu.Unlock()
	if direct {
		c.Conn.Write(b)
	}
}

func (c *cabledConn) Close() {
	c.ending.Do(c.end)
	c.Conn.Close()
}

func (c *cabledConn) Abort() {
	c.ending.Do(c.end)
	c.Conn.Abort()
}

func (c *cabledConn) end() {
	c.cable.mu.Lock()
	defer c.cable.mu.Unlock()
	c.mute = true
	delete(c.cable.held, c)
	close(c.ended)
}
