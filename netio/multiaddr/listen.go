package multiaddr

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/netio"
)

// rebindAfter is the wait before an address that could not be bound is tried again.
const rebindAfter = time.Second

// listener is bound to at least one of its addresses.
type listener struct {
	network *network

	mu       sync.Mutex
	bound    []netio.Listener
	missing  []string
	retry    *time.Timer
	accepted func(netio.Conn) // nil before Accept
	closed   bool
}

// Listen fails only if no address can be bound: a network that is down must not
// keep a member from starting, or its second address would be of no use.
func (n *network) Listen(list string) (netio.Listener, error) {
	l := &listener{network: n, missing: Split(list)}
	l.mu.Lock()
	defer l.mu.Unlock()
	err := l.bindMissing()
	if len(l.bound) == 0 {
		return nil, err
	}
	if err != nil {
		n.log.Warn().Err(err).Strs("addresses", l.missing).
			Msg("listening without some of this member's addresses until they can be bound; check those interfaces, and the server line")
		l.retry = time.AfterFunc(rebindAfter, l.rebind)
	}
	return l, nil
}

// bindMissing returns the first failure.
func (l *listener) bindMissing() (first error) {
	wanted := l.missing
	l.missing = nil
	for _, addr := range wanted {
		bound, err := l.network.inner.Listen(addr)
		if err != nil {
			if l.missing = append(l.missing, addr); first == nil {
				first = err
			}
			continue
		}
		if l.bound = append(l.bound, bound); l.accepted != nil {
			bound.Accept(l.accepted)
		}
	}
	return first
}

func (l *listener) rebind() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return
	}
	if err := l.bindMissing(); err == nil {
		l.network.log.Info().Msg("listening on all of this member's addresses")
	} else if !errors.Is(err, net.ErrClosed) {
		l.retry.Reset(rebindAfter)
	}
}

func (l *listener) Accept(take func(netio.Conn)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.accepted = func(conn netio.Conn) { take(accepted{conn, l.network.lines}) }
	for _, bound := range l.bound {
		bound.Accept(l.accepted)
	}
}

func (l *listener) Addr() netip.AddrPort {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.bound[0].Addr()
}

func (l *listener) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed = true; l.retry != nil {
		l.retry.Stop()
	}
	for _, bound := range l.bound {
		bound.Close()
	}
}
