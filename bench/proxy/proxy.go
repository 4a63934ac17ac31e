// Package proxy is a TCP proxy on loopback that does to connections what a bad
// network would. It serves all tests, the chaos runs and troupe dev. It is not
// for use outside Troupe.
package proxy

import (
	"net"
	"sync"
)

// Proxy forwards connections to one address. It is safe for concurrent use.
type Proxy struct {
	listener net.Listener
	target   string
	running  sync.WaitGroup
	closed   chan struct{}

	mu      sync.Mutex
	changed *sync.Cond
	faults  faults
	inspect Inspector
	conns   map[net.Conn]struct{} // nil once closed
}

type faults struct {
	held, silent, refusing bool
	path                   Path
}

// Listen starts a proxy to target on a free port. The caller must Close it.
func Listen(target string) (*Proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{listener: listener, target: target, closed: make(chan struct{}), conns: map[net.Conn]struct{}{}}
	p.changed = sync.NewCond(&p.mu)
	p.running.Go(p.accept)
	return p, nil
}

// Test is the part of testing.TB that For needs. Naming that type would link the
// testing package into the troupe command.
type Test interface {
	Helper()
	Fatal(...any)
	Cleanup(func())
}

// For starts a proxy to target that lasts as long as the test.
func For(t Test, target string) *Proxy {
	t.Helper()
	p, err := Listen(target)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

// Addr is where to connect.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Port is that of Addr.
func (p *Proxy) Port() int { return p.listener.Addr().(*net.TCPAddr).Port }

// Hold stops all traffic, closes nothing and loses nothing, as a pulled cable
// does. The end of a stream is held up too. After Heal it all arrives, late.
func (p *Proxy) Hold() { p.change(func() { p.faults.held = true }) }

// Silence swallows all traffic and closes nothing. Heal then cuts the
// connections, since a stream with a hole in it cannot go on.
func (p *Proxy) Silence() { p.change(func() { p.faults.silent = true }) }

// Refuse cuts the present connections, and closes new ones until Heal.
func (p *Proxy) Refuse() {
	p.change(func() {
		p.faults.refusing = true
		p.cut()
	})
}

// Cut closes the present connections. New ones work.
func (p *Proxy) Cut() { p.change(p.cut) }

// Heal undoes Hold, Silence and Refuse.
func (p *Proxy) Heal() {
	p.change(func() {
		if p.faults.silent {
			p.cut()
		}
		p.faults = faults{path: p.faults.path}
	})
}

// SetPath gives the traffic from now on the delays of a path.
func (p *Proxy) SetPath(path Path) { p.change(func() { p.faults.path = path }) }

// Inspect has the connections that are made from now on pass through inspect.
func (p *Proxy) Inspect(inspect Inspector) { p.change(func() { p.inspect = inspect }) }

// Close ends every connection, and waits for the proxy's goroutines.
func (p *Proxy) Close() {
	_ = p.listener.Close() // it may be closed already
	p.change(func() {
		if p.conns != nil {
			p.cut()
			p.conns = nil
			close(p.closed)
		}
	})
	p.running.Wait()
}

func (p *Proxy) change(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
	p.changed.Broadcast()
}

func (p *Proxy) cut() {
	for conn := range p.conns {
		_ = conn.Close()
	}
	clear(p.conns)
}

func (p *Proxy) accept() {
	for {
		caller, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.running.Go(func() { p.serve(caller) })
	}
}

func (p *Proxy) serve(caller net.Conn) {
	if !p.track(caller) {
		return
	}
	defer p.drop(caller)
	p.awaitRelease()
	callee, err := net.Dial("tcp", p.target)
	if err != nil || !p.track(callee) {
		return
	}
	defer p.drop(callee)
	var requests, replies Filter
	p.mu.Lock()
	inspect := p.inspect
	p.mu.Unlock()
	if inspect != nil {
		requests, replies = inspect()
	}
	var both sync.WaitGroup
	both.Go(func() { p.relay(caller, callee, requests) })
	both.Go(func() { p.relay(callee, caller, replies) })
	both.Wait()
}

// track closes the connection and reports false if the proxy takes none now.
func (p *Proxy) track(conn net.Conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns == nil || p.faults.refusing {
		_ = conn.Close()
		return false
	}
	p.conns[conn] = struct{}{}
	return true
}

func (p *Proxy) drop(conn net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.conns, conn)
	_ = conn.Close()
}

// awaitRelease waits out a Hold, and returns the faults that remain.
func (p *Proxy) awaitRelease() faults {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.faults.held && p.conns != nil {
		p.changed.Wait()
	}
	return p.faults
}
