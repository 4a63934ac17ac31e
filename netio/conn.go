package netio

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// flushLimit bounds how long Close sends the backlog.
	flushLimit = 10 * time.Second
	// lingerLimit bounds how long Close then waits for the other end to close.
	lingerLimit = time.Second
	// shutDownLimit bounds both, once the whole network is closing.
	shutDownLimit = 250 * time.Millisecond
)

// conn is a real Conn. It has one goroutine that reads and calls the receiver,
// and a second one only while the kernel will not take what is written.
type conn struct {
	network  *TCP
	tcp      *net.TCPConn
	remote   netip.AddrPort
	receiver atomic.Pointer[func(Event)] // a TLS handshake may write before Attach
	in       chunkReader
	out      outbox
	tls      *tlsLayer // nil on a plain network

	wanted   atomic.Bool   // Receive was called and is not yet answered
	closed   atomic.Bool   // Close or Abort was called
	wake     chan struct{} // tells a paused reader to look at those two again
	released sync.Once
	// delivering is the number of the event that the reader is passing on, and zero
	// otherwise. Whoever clears it reads on.
	delivering atomic.Uint64
}

// chunkReader waits for the stream's next bytes, and returns them in a slice of
// their own.
type chunkReader interface {
	next() ([]byte, error)
}

func newConn(network *TCP, tcp *net.TCPConn, security *TLS) (*conn, error) {
	c := &conn{network: network, tcp: tcp, remote: addrPort(tcp.RemoteAddr()), wake: make(chan struct{}, 1)}
	c.out.conn = c
	if security != nil {
		c.tls = &tlsLayer{TLS: security}
	}
	var err error
	if c.in, c.out.tryWrite, err = directIO(tcp); err != nil {
		return nil, errors.Join(err, tcp.Close())
	}
	if !network.adopt(c) {
		return nil, errors.Join(net.ErrClosed, tcp.Close())
	}
	return c, nil
}

func (c *conn) Attach(receiver func(Event)) {
	c.receiver.Store(&receiver)
	c.network.running.Go(c.read)
}

func (c *conn) read() {
	if err := c.greetClient(); err != nil {
		c.deliver(Event{Err: err})
		return
	}
	c.readAfter(0)
}

// readAfter delivers the events that follow the given one, until it is relieved.
func (c *conn) readAfter(number uint64) {
	for !c.closed.Load() {
		if !c.wanted.Load() {
			<-c.wake
			continue
		}
		data, err := c.in.next()
		c.wanted.Store(false)
		number++
		c.delivering.Store(number)
		c.deliver(Event{Data: data, Err: err, reading: reading{c, number}})
		if !c.delivering.CompareAndSwap(number, 0) {
			return
		}
	}
}

// reading names one delivery by a connection's reader.
type reading struct {
	conn   *conn
	number uint64
}

// Relieve has a new goroutine read the socket, in place of the one that is still
// in the callback with this event. It must be called before that callback returns,
// and only once the event has been passed on, or the next could overtake it.
func (e Event) Relieve() {
	if c, number := e.reading.conn, e.reading.number; c != nil && c.delivering.CompareAndSwap(number, 0) {
		c.network.running.Go(func() { c.readAfter(number) })
	}
}

func (c *conn) deliver(event Event) {
	if receiver := c.receiver.Load(); receiver != nil && !c.closed.Load() {
		(*receiver)(event)
	}
}

func (c *conn) Receive() {
	if !c.wanted.Swap(true) {
		c.wakeReader()
	}
}

func (c *conn) wakeReader() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *conn) Write(b []byte) {
	switch {
	case len(b) == 0 || c.closed.Load():
	case c.tls != nil:
		c.tls.write(b)
	default:
		c.out.write(b)
	}
}

func (c *conn) Backlog() int { return int(c.out.backlog.Load()) }

func (c *conn) RemoteAddr() netip.AddrPort { return c.remote }

func (c *conn) Close() {
	if c.closed.Swap(true) {
		return
	}
	c.wakeReader()
	c.network.running.Go(func() {
		defer c.release()
		if c.tls != nil {
			c.tls.closeWrite()
		}
		_ = c.tcp.SetWriteDeadline(time.Now().Add(flushLimit))
		c.out.awaitIdle()
		// Closing with input unread would reset the connection, and the kernel
		// would drop the reply that it has not sent yet.
		_ = c.tcp.CloseWrite()
		defer time.AfterFunc(lingerLimit, c.release).Stop()
		_, _ = io.Copy(io.Discard, c.tcp)
	})
}

func (c *conn) Abort() {
	c.closed.Store(true)
	c.wakeReader()
	c.release()
}

func (c *conn) shutDown() {
	if c.closed.Load() && c.Backlog() > 0 {
		time.AfterFunc(shutDownLimit, c.release)
		return
	}
	c.Abort()
}

func (c *conn) release() {
	c.released.Do(func() {
		_ = c.tcp.Close()
		c.network.forget(c)
	})
}
