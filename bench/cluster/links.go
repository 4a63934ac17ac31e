package cluster

import (
	"errors"
	"net"
	"slices"
	"sync"

	"github.com/troupe-zk/troupe/netio"
)

// Partition parts the given members from all others, until Heal. Nothing is
// closed: traffic across the divide is held up, as when packets are lost.
// Clients still reach every member. It needs Options.Proxied.
func (c *Cluster) Partition(side ...*Member) error {
	if !c.options.Proxied {
		return errors.New("cluster: Partition needs Options.Proxied")
	}
	for r, l := range c.links {
		if slices.Contains(side, r.from) != slices.Contains(side, r.to) {
			l.hold(true)
		}
	}
	return nil
}

// Heal ends all partitions. What was held up then arrives, late.
func (c *Cluster) Heal() {
	for _, l := range c.links {
		l.hold(false)
	}
}

// ResetLinks closes a member's present connections with the others. They may
// dial again at once. It does nothing without Options.Proxied.
func (c *Cluster) ResetLinks(m *Member) {
	for r, l := range c.links {
		if r.from == m || r.to == m {
			l.reset()
		}
	}
}

type route struct{ from, to *Member }

// link carries the connections that one member dials to another.
type link struct {
	listeners []net.Listener
	running   sync.WaitGroup

	mu           sync.Mutex
	released     *sync.Cond
	held, closed bool
	conns        map[net.Conn]struct{}
}

func newLink() *link {
	l := &link{conns: map[net.Conn]struct{}{}}
	l.released = sync.NewCond(&l.mu)
	return l
}

// forward returns a new address that leads to target.
func (l *link) forward(target string) (string, error) {
	listener, err := net.Listen("tcp", netio.Loopback(0))
	if err != nil {
		return "", err
	}
	l.listeners = append(l.listeners, listener)
	l.running.Go(func() {
		for {
			caller, err := listener.Accept()
			if err != nil {
				return
			}
			l.running.Go(func() { l.serve(caller, target) })
		}
	})
	return listener.Addr().String(), nil
}

func (l *link) serve(caller net.Conn, target string) {
	defer l.drop(caller)
	if !l.track(caller) {
		return
	}
	l.awaitRelease()
	callee, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer l.drop(callee)
	if l.track(callee) {
		l.running.Go(func() { l.relay(callee, caller) })
		l.relay(caller, callee)
	}
}

// relay holds up the end of a stream just as it does the bytes.
func (l *link) relay(from, to net.Conn) {
	defer l.drop(to)
	buffer := make([]byte, 32<<10)
	for {
		n, readErr := from.Read(buffer)
		l.awaitRelease()
		if _, err := to.Write(buffer[:n]); err != nil || readErr != nil {
			return
		}
	}
}

func (l *link) track(conn net.Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conns[conn] = struct{}{}
	return !l.closed
}

func (l *link) drop(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.conns, conn)
	_ = conn.Close()
}

func (l *link) awaitRelease() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.held && !l.closed {
		l.released.Wait()
	}
}

func (l *link) hold(held bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.held = held
	l.released.Broadcast()
}

func (l *link) reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for conn := range l.conns {
		_ = conn.Close()
	}
}

func (l *link) close() {
	for _, listener := range l.listeners {
		_ = listener.Close()
	}
	l.mu.Lock()
	l.closed = true
	l.released.Broadcast()
	l.mu.Unlock()
	l.reset()
	l.running.Wait()
}
