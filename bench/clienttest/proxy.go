package clienttest

import (
	"encoding/binary"
	"io"
	"net"
	"sync"
	"testing"

	"github.com/troupe-zk/troupe/messages/jute"
)

// Proxy stands between clients and one server, on loopback, and loses what a
// test tells it to.
type Proxy struct {
	listener net.Listener
	target   string
	running  sync.WaitGroup

	mu               sync.Mutex
	pairs            map[*pair]struct{}
	refusing, silent bool
	trap             *trap
	counts           map[jute.OpCode]int
}

// trap cuts the connection at the next request with an opcode, or at its reply.
type trap struct {
	op      jute.OpCode
	atReply bool
}

type pair struct {
	client, server net.Conn
	doomed         *jute.Xid // the reply to cut at; under Proxy.mu
}

func (p *pair) close() {
	_ = p.client.Close()
	_ = p.server.Close()
}

// NewProxy forwards to target until the test ends.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	p := &Proxy{listener: listener, target: target, pairs: map[*pair]struct{}{}, counts: map[jute.OpCode]int{}}
	p.running.Go(p.accept)
	t.Cleanup(func() {
		_ = listener.Close()
		p.Refuse()
		p.running.Wait()
	})
	return p
}

// Addr is where clients connect.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

func (p *Proxy) locked(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

// Cut closes the present connections.
func (p *Proxy) Cut() {
	p.locked(func() {
		for both := range p.pairs {
			both.close()
		}
		clear(p.pairs)
	})
}

// Refuse cuts, and closes new connections until Heal.
func (p *Proxy) Refuse() {
	p.locked(func() { p.refusing = true })
	p.Cut()
}

// Silence swallows all traffic until Heal, and closes nothing.
func (p *Proxy) Silence() { p.locked(func() { p.silent = true }) }

// Heal undoes Refuse and Silence.
func (p *Proxy) Heal() {
	p.Cut() // a stream with a hole in it cannot go on
	p.locked(func() { p.refusing, p.silent = false, false })
}

// LoseRequest cuts the connection in place of the next request of this kind.
func (p *Proxy) LoseRequest(op jute.OpCode) { p.locked(func() { p.trap = &trap{op, false} }) }

// LoseReply lets the next request of this kind through, and cuts the connection
// in place of its reply.
func (p *Proxy) LoseReply(op jute.OpCode) { p.locked(func() { p.trap = &trap{op, true} }) }

// Count is how many requests of this kind clients have sent.
func (p *Proxy) Count(op jute.OpCode) (n int) {
	p.locked(func() { n = p.counts[op] })
	return n
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		server, err := net.Dial("tcp", p.target)
		if err != nil {
			_ = client.Close()
			continue
		}
		both := &pair{client: client, server: server}
		p.locked(func() {
			if p.refusing {
				both.close()
				return
			}
			p.pairs[both] = struct{}{}
			p.running.Go(func() { p.relay(both, client, server, p.passRequest) })
			p.running.Go(func() { p.relay(both, server, client, p.passReply) })
		})
	}
}

// relay copies frames. Each one after the handshake must get past pass.
func (p *Proxy) relay(both *pair, from, to net.Conn, pass func(*pair, *jute.Reader) bool) {
	const prefixSize = 4
	for ok, greeted := true, false; ; greeted = true {
		frame := make([]byte, prefixSize)
		_, err := io.ReadFull(from, frame)
		if err == nil {
			frame = append(frame, make([]byte, binary.BigEndian.Uint32(frame))...)
			_, err = io.ReadFull(from, frame[prefixSize:])
		}
		var silent bool
		p.locked(func() {
			silent = p.silent
			ok = err == nil && (!greeted || pass(both, jute.NewReader(frame[prefixSize:])))
		})
		switch {
		case !ok && silent:
			return
		case !ok:
			both.close()
			return
		case !silent:
			_, _ = to.Write(frame) // the other relay notices a failure
		}
	}
}

func (p *Proxy) passRequest(both *pair, r *jute.Reader) bool {
	var header jute.RequestHeader
	header.Decode(r)
	p.counts[header.Op]++
	sprung := p.trap
	if sprung == nil || sprung.op != header.Op {
		return true
	}
	p.trap, both.doomed = nil, &header.Xid
	return sprung.atReply
}

func (*Proxy) passReply(both *pair, r *jute.Reader) bool {
	return both.doomed == nil || *both.doomed != jute.Xid(r.Int32())
}
