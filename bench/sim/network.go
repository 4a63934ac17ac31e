package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/troupe-zk/troupe/netio"
)

// network joins the hosts. It behaves as TCP does: a cut delays bytes, and only
// a reset loses them.
type network struct {
	*world
	hosts       map[string]*host
	usualDelay  time.Duration
	socketBytes int
	// slowDials is how long a dial between members waits before it begins.
	slowDials time.Duration
	// slowDialler, if set, is the only host whose dials do.
	slowDialler *host
	// lagging is the chance of a much longer delay, while faults are on.
	lagging float64

	cut map[route]bool
	// held is what waits for a cut to heal.
	held []func()
	// tap, if set, sees every write on a connection.
	tap func(from *end, data []byte)
}

type route struct{ from, to *host }

type host struct {
	net       *network
	name      string
	ip        netip.Addr
	off       bool
	listeners map[int]*listener
}

func (n *network) addHost(name string) *host {
	h := &host{net: n, name: name, ip: netip.AddrFrom4([4]byte{127, 0, 1, byte(len(n.hosts) + 1)}), listeners: map[int]*listener{}}
	n.hosts[name] = h
	return h
}

func (n *network) open(from, to *host) bool { return !n.cut[route{from, to}] && !to.off }

func (n *network) delay() time.Duration {
	if n.lagging > 0 && n.chance(n.lagging) {
		long := n.between(n.usualDelay, 300*time.Millisecond)
		n.delayFor(long)
		return long
	}
	return n.between(n.usualDelay/2, 2*n.usualDelay)
}

// carry runs arrive after a delay, once the route is open.
func (n *network) carry(from, to *host, arrive func()) {
	n.after(n.delay(), func() {
		if n.open(from, to) {
			arrive()
		} else {
			n.held = append(n.held, func() { n.carry(from, to, arrive) })
		}
	})
}

// retry sends again what was held up.
func (n *network) retry() {
	held := n.held
	n.held = nil
	for _, f := range held {
		f()
	}
}

func (n *network) heal() {
	clear(n.cut)
	n.retry()
}

type listener struct {
	owner    *process
	port     int
	accepted func(netio.Conn)
	waiting  []*end
}

func (n *network) resolve(addr string) (*host, int, error) {
	name, portText, err := net.SplitHostPort(addr)
	port, _ := strconv.Atoi(portText)
	if h := n.hosts[name]; err == nil && h != nil {
		return h, port, nil
	}
	return nil, 0, fmt.Errorf("no such host: %s", addr)
}

// Listen implements netio.Network.
func (p *process) Listen(addr string) (netio.Listener, error) {
	_, port, err := p.host.net.resolve(addr)
	if err != nil {
		return nil, err
	}
	if p.host.listeners[port] != nil {
		return nil, fmt.Errorf("%s is in use", addr)
	}
	l := &listener{owner: p, port: port}
	if !p.dead {
		p.host.listeners[port] = l
		p.listeners = append(p.listeners, l)
	}
	return l, nil
}

func (l *listener) Addr() netip.AddrPort { return netip.AddrPortFrom(l.owner.host.ip, uint16(l.port)) }

func (l *listener) Accept(accepted func(netio.Conn)) {
	l.accepted = accepted
	l.handOut()
}

func (l *listener) handOut() {
	if l.accepted == nil {
		return
	}
	for _, e := range l.waiting {
		l.owner.later(0, func() { l.accepted(e) })
	}
	l.waiting = nil
}

func (l *listener) Close() {
	l.unbind()
	for _, e := range l.waiting {
		e.Abort()
	}
	l.waiting = nil
}

func (l *listener) unbind() {
	if l.owner.host.listeners[l.port] == l {
		delete(l.owner.host.listeners, l.port)
	}
}

var (
	errRefused = errors.New("connection refused")
	errTimeout = errors.New("connection timed out")
	errReset   = errors.New("connection reset")
)

// Dial implements netio.Network.
func (p *process) Dial(addr string, timeout time.Duration, done func(netio.Conn, error)) func() {
	n, over := p.host.net, false
	finish := func(e *end, err error) {
		switch {
		case over && e != nil:
			e.Abort()
		case over:
		case e != nil:
			done(e, nil)
		default:
			done(nil, err)
		}
		over = true
	}
	to, port, err := n.resolve(addr)
	if err != nil {
		p.later(0, func() { finish(nil, err) })
		return func() { over = true }
	}
	p.later(timeout, func() { finish(nil, errTimeout) })
	arrive := func() {
		if over || p.dead {
			return
		}
		var near *end
		if l := to.listeners[port]; l != nil {
			near = connect(p, l)
		}
		n.carry(to, p.host, func() { p.do(func() { finish(near, errRefused) }) })
	}
	var wait time.Duration
	if port != clientPort && n.slowDials > 0 && (n.slowDialler == nil || n.slowDialler == p.host) {
		wait = n.slowDials
		n.disturb(wait)
	}
	n.after(wait, func() { n.carry(p.host, to, arrive) })
	return func() { over = true }
}

func connect(p *process, l *listener) *end {
	near, far := &end{owner: p, port: l.port}, &end{owner: l.owner, port: l.port, accepted: true}
	near.peer, far.peer = far, near
	for _, e := range []*end{near, far} {
		e.owner.ends = append(slices.DeleteFunc(e.owner.ends, func(old *end) bool { return old.closed }), e)
	}
	l.waiting = append(l.waiting, far)
	l.handOut()
	return near
}
