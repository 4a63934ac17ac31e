package netio

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// A listener looks its name up every eagerLookup while it is not bound to an
	// address that other hosts can reach, and every idleLookup once it is.
	eagerLookup      = 500 * time.Millisecond
	idleLookup       = 5 * time.Second
	ownLookupTimeout = 2 * time.Second
	// unboundWarning is the time between warnings that a port is still not bound.
	unboundWarning = time.Minute
)

// FollowNames wraps a network that comes from t, so that a port which is given by a
// host's name follows that name. A new pod's or machine's own name is often missing,
// stale or loopback for its first seconds. Listen therefore succeeds before the name
// resolves, and the port is bound again whenever the name moves.
func (t *TCP) FollowNames(network Network) Network {
	lookup := func(ctx context.Context, host string) ([]netip.Addr, error) {
		return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	}
	return &nameFollower{Network: network, tcp: t, lookup: lookup, eager: eagerLookup, idle: idleLookup}
}

type nameFollower struct {
	Network
	tcp         *TCP
	lookup      func(ctx context.Context, host string) ([]netip.Addr, error)
	eager, idle time.Duration
}

func (f *nameFollower) Listen(addr string) (Listener, error) {
	host, port, err := net.SplitHostPort(addr)
	if _, notAddr := netip.ParseAddr(host); err != nil || notAddr == nil || host == "" || host == "localhost" || port == "0" {
		return f.Network.Listen(addr)
	}
	l := &namedListener{follower: f, host: host, port: port}
	l.lifetime, l.end = context.WithCancel(f.tcp.lifetime)
	err = l.rebind()
	if err != nil && !mayMend(err) {
		l.end()
		return nil, err
	}
	f.tcp.running.Go(func() { l.follow(err) })
	return l, nil
}

// mayMend reports whether an error could be the name's fault. It goes by the text
// because Windows has other numbers for the same errors.
func mayMend(err error) bool {
	_, inLookup := errors.AsType[*net.DNSError](err)
	return inLookup || strings.Contains(err.Error(), "requested address")
}

type namedListener struct {
	follower   *nameFollower
	host, port string
	lifetime   context.Context
	end        context.CancelFunc

	mu       sync.Mutex
	bound    Listener // nil until the name has given an address of this machine
	accepted func(Conn)
}

func (l *namedListener) follow(err error) {
	var warned time.Time
	for {
		wait, at := l.follower.idle, l.Addr()
		if !at.IsValid() || at.Addr().IsLoopback() {
			wait = l.follower.eager
		}
		// A name server that is down does a bound port no harm.
		_, inLookup := errors.AsType[*net.DNSError](err)
		if harmless := err == nil || inLookup && at.IsValid(); !harmless && time.Since(warned) > unboundWarning {
			warned = time.Now()
			l.follower.tcp.log.Warn().Err(err).Str("name", l.host).Str("port", l.port).
				Msg("cannot listen where this server's own name points, and will keep trying; correct the name, or behind NAT set quorumListenOnAllIPs=true")
		}
		select {
		case <-l.lifetime.Done():
			return
		case <-time.After(wait):
		}
		if err = l.rebind(); l.Addr() != at {
			l.follower.tcp.log.Info().Str("name", l.host).Stringer("address", l.Addr()).Msg("listening where this server's own name now points")
		}
	}
}

// rebind moves the port to the best of the name's addresses that this machine has.
// The old port stays open unless the new one could be bound.
func (l *namedListener) rebind() error {
	ctx, cancel := context.WithTimeout(l.lifetime, ownLookupTimeout)
	defer cancel()
	addrs, err := l.follower.lookup(ctx, l.host)
	if err != nil {
		return err
	}
	for i := range addrs {
		addrs[i] = addrs[i].Unmap()
	}
	slices.SortStableFunc(addrs, func(a, b netip.Addr) int { return rank(a) - rank(b) })

	l.mu.Lock()
	defer l.mu.Unlock()
	var firstErr error
	for _, addr := range addrs {
		if l.lifetime.Err() != nil || l.bound != nil && l.isAsGood(addr, addrs) {
			return nil
		}
		next, err := l.follower.Network.Listen(net.JoinHostPort(addr.String(), l.port))
		if err == nil {
			l.replace(next)
			return nil
		} else if !mayMend(err) {
			return err
		} else if firstErr == nil {
			firstErr = err
		}
	}
	return firstErr
}

// isAsGood reports whether the name still has the bound address, and addr is no better.
func (l *namedListener) isAsGood(addr netip.Addr, all []netip.Addr) bool {
	at := l.bound.Addr().Addr()
	return slices.Contains(all, at) && rank(at) <= rank(addr)
}

// rank puts IPv4 first, as the standard library does, and loopback last.
func rank(addr netip.Addr) (n int) {
	if addr.IsLoopback() {
		n = 2
	}
	if !addr.Is4() {
		n++
	}
	return n
}

func (l *namedListener) replace(next Listener) {
	if l.bound != nil {
		l.bound.Close()
	}
	if l.bound = next; next != nil && l.accepted != nil {
		next.Accept(l.accepted)
	}
}

func (l *namedListener) Accept(accepted func(Conn)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.accepted = accepted; l.bound != nil {
		l.bound.Accept(accepted)
	}
}

// Addr is zero while the port is not bound.
func (l *namedListener) Addr() netip.AddrPort {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.bound == nil {
		return netip.AddrPort{}
	}
	return l.bound.Addr()
}

func (l *namedListener) Close() {
	l.end()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.replace(nil)
}
