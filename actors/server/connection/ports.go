package connection

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

// Listener is a bound client port.
type Listener struct {
	Listener netio.Listener
	// Secure marks secureClientPort, which no reconfig moves.
	Secure bool
}

// Ports are a server's client ports. They outlive a restart of `clients`, and
// are closed from outside the stage.
type Ports struct {
	network netio.Network

	mu        sync.Mutex
	listeners []Listener
	// configured is the client address in the member's server line.
	configured string
	clients    *stage.Ref
	closed     bool
}

// NewPorts takes over listeners, which were bound for the member own. With a
// network, the plain port follows changes to that member's line.
func NewPorts(listeners []Listener, network netio.Network, own zab.Member) *Ports {
	return &Ports{network: network, listeners: slices.Clone(listeners), configured: own.ClientAddr()}
}

// Addrs returns the addresses that are bound now.
func (p *Ports) Addrs() []netip.AddrPort {
	p.mu.Lock()
	defer p.mu.Unlock()
	addrs := make([]netip.AddrPort, len(p.listeners))
	for i, l := range p.listeners {
		addrs[i] = l.Listener.Addr()
	}
	return addrs
}

// ByKind returns the plain and the secure address. One that is not bound is zero.
func (p *Ports) ByKind() (plain, secure netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.listeners {
		if l.Secure {
			secure = l.Listener.Addr()
		} else {
			plain = l.Listener.Addr()
		}
	}
	return plain, secure
}

// Close frees the ports. It may be called again.
func (p *Ports) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.closed = true
		for _, l := range p.listeners {
			l.Listener.Close()
		}
	}
}

func (p *Ports) acceptFor(clients *stage.Ref) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.clients == nil && !p.closed {
		p.clients = clients
		for _, l := range p.listeners {
			l.accept(clients)
		}
	}
}

func (l Listener) accept(clients *stage.Ref) {
	l.Listener.Accept(func(conn netio.Conn) { clients.Post(accepted{conn, l.Secure}) })
}

// move binds the plain port anew if the member's line names another address.
// Open connections stay.
func (p *Ports) move(own zab.Member) (moved bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	addr := own.ClientAddr()
	if p.closed || p.network == nil || addr == "" || addr == p.configured {
		return false, nil
	}
	plain := slices.IndexFunc(p.listeners, func(l Listener) bool { return !l.Secure })
	if plain >= 0 && int(p.listeners[plain].Listener.Addr().Port()) == own.ClientPort {
		if p.configured == "" { // the line now says what clientPort said
			p.configured = addr
			return false, nil
		}
		// Two addresses with one port may overlap, so the old one has to go first.
		p.listeners[plain].Listener.Close()
		p.listeners, plain, p.configured = slices.Delete(p.listeners, plain, plain+1), -1, ""
	}
	bound, err := p.network.Listen(addr)
	if err != nil {
		return false, err
	}
	l := Listener{Listener: bound}
	if plain >= 0 {
		p.listeners[plain].Listener.Close()
		p.listeners[plain] = l
	} else {
		p.listeners = slices.Insert(p.listeners, 0, l)
	}
	p.configured = addr
	l.accept(p.clients)
	return true, nil
}
