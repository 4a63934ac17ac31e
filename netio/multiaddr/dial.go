package multiaddr

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

// headStart is how long an address has to answer before the next is tried beside
// it. A network that is down is often silent rather than refusing.
const headStart = 50 * time.Millisecond

// Dial connects to whichever address answers first, and begins with the one that
// did last time. Each has the whole timeout.
func (n *network) Dial(list string, timeout time.Duration, done func(netio.Conn, error)) (cancel func()) {
	addrs := Split(list)
	if len(addrs) == 1 {
		return n.inner.Dial(list, timeout, done)
	}
	n.mu.Lock()
	if i := slices.Index(addrs, n.reached[list]); i > 0 {
		addrs[0], addrs[i] = addrs[i], addrs[0]
	}
	n.mu.Unlock()
	r := &race{network: n, list: list, untried: addrs, timeout: timeout, done: done}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.timer = time.AfterFunc(headStart, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.tryNext()
	})
	r.tryNext()
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.halt()
	}
}

// race is one Dial of several addresses.
type race struct {
	network *network
	list    string
	timeout time.Duration
	done    func(netio.Conn, error)

	mu      sync.Mutex
	untried []string
	timer   *time.Timer
	cancels []context.CancelFunc
	pending int
	failure error
	over    bool
}

func (r *race) tryNext() {
	if len(r.untried) == 0 {
		return
	}
	addr := r.untried[0]
	r.untried, r.pending = r.untried[1:], r.pending+1
	r.timer.Reset(headStart)
	r.cancels = append(r.cancels, r.network.inner.Dial(addr, r.timeout, func(conn netio.Conn, err error) {
		switch decides, failure := r.settle(addr, err); {
		case decides:
			r.done(conn, failure)
		case conn != nil:
			conn.Abort()
		}
	}))
}

// settle reports whether this outcome is the race's.
func (r *race) settle(addr string, err error) (decides bool, failure error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pending--; r.over {
		return false, nil
	}
	if err == nil {
		r.over = true
		r.halt()
		r.network.remember(r.list, addr)
		return true, nil
	}
	if r.failure != nil {
		err = fmt.Errorf("%w; %w", r.failure, err)
	}
	r.failure = err
	r.tryNext()
	r.over = r.pending == 0
	return r.over, r.failure
}

func (r *race) halt() {
	r.untried = nil
	r.timer.Stop()
	for _, cancel := range r.cancels {
		cancel()
	}
}

func (n *network) remember(list, addr string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	// Each member has two lists, and those of past memberships need not stay.
	if len(n.reached) > 2*zab.MaxMembers {
		clear(n.reached)
	}
	n.reached[list] = addr
}
