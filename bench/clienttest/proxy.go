package clienttest

import (
	"sync"
	"testing"

	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/messages/jute"
)

// Proxy is a proxy that can also count requests, and lose a chosen one or its reply.
type Proxy struct {
	*proxy.Proxy

	mu     sync.Mutex
	trap   *trap
	counts map[jute.OpCode]int
}

// trap cuts the connection at the next request with an opcode, or at its reply.
type trap struct {
	op      jute.OpCode
	atReply bool
}

// NewProxy forwards to target until the test ends.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	p := &Proxy{Proxy: proxy.For(t, target), counts: map[jute.OpCode]int{}}
	p.Inspect(p.filters)
	return p
}

// LoseRequest cuts the connection in place of the next request of this kind.
func (p *Proxy) LoseRequest(op jute.OpCode) { p.setTrap(trap{op, false}) }

// LoseReply lets the next request of this kind through, and cuts the connection
// in place of its reply.
func (p *Proxy) LoseReply(op jute.OpCode) { p.setTrap(trap{op, true}) }

func (p *Proxy) setTrap(t trap) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.trap = &t
}

// Count is how many requests of this kind clients have sent.
func (p *Proxy) Count(op jute.OpCode) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.counts[op]
}

func (p *Proxy) filters() (requests, replies proxy.Filter) {
	var doomed *jute.Xid // the reply to cut at
	requests = func(payload []byte) bool {
		var header jute.RequestHeader
		header.Decode(jute.NewReader(payload))
		p.mu.Lock()
		defer p.mu.Unlock()
		p.counts[header.Op]++
		sprung := p.trap
		if sprung == nil || sprung.op != header.Op {
			return true
		}
		p.trap, doomed = nil, &header.Xid
		return sprung.atReply
	}
	replies = func(payload []byte) bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return doomed == nil || *doomed != jute.Xid(jute.NewReader(payload).Int32())
	}
	return requests, replies
}
