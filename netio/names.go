package netio

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// maxKnownAddrs bounds the callers whose names are kept. Only one with a trusted
	// certificate is looked up.
	maxKnownAddrs = 1024
	nameLifetime  = 30 * time.Second
	lookupTimeout = 10 * time.Second
)

// callerNames remembers what the addresses of callers are called. Nobody waits for
// a lookup, so that a slow name server cannot hold up an election. A server calls
// the election port before the peer port, and calls again if it is refused.
type callerNames struct {
	mu    sync.Mutex
	known map[netip.Addr]lookedUp
}

type lookedUp struct {
	names []string
	at    time.Time
}

// refresh looks an address up in the background, unless that was done lately.
func (n *callerNames) refresh(t *TCP, addr netip.Addr) {
	n.mu.Lock()
	defer n.mu.Unlock()
	last := n.known[addr]
	if time.Since(last.at) < nameLifetime {
		return
	}
	if n.known == nil || len(n.known) >= maxKnownAddrs {
		n.known = map[netip.Addr]lookedUp{}
	}
	// The old names are dropped: the address may have passed to another machine.
	n.known[addr] = lookedUp{at: time.Now()}
	t.running.Go(func() {
		names := confirmedNames(t.lifetime, addr)
		n.mu.Lock()
		defer n.mu.Unlock()
		n.known[addr] = lookedUp{names, time.Now()}
	})
}

func (n *callerNames) of(addr netip.Addr) []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.known[addr].names
}

// confirmedNames returns those names of an address that lead back to it, since the
// owner of an address may give it any name.
func confirmedNames(ctx context.Context, addr netip.Addr) (confirmed []string) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	names, _ := net.DefaultResolver.LookupAddr(ctx, addr.String()) // an address without a name is refused later
	for _, name := range names {
		addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
		if slices.ContainsFunc(addrs, func(a netip.Addr) bool { return a.Unmap() == addr }) {
			confirmed = append(confirmed, strings.TrimSuffix(name, "."))
		}
	}
	return confirmed
}
