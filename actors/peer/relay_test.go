package peer

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/troupe-zk/troupe/messages/zab"
)

// relay forwards connections to one address, and can hold or lose what they carry.
type relay struct {
	listener net.Listener
	dropping atomic.Bool
	stalled  sync.RWMutex

	mu    sync.Mutex
	conns []net.Conn
}

func newRelay(t *testing.T, target string) *relay {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	check(t, err)
	r := &relay{listener: listener}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		defer r.mend()
		for {
			in, err := listener.Accept()
			if err != nil {
				return
			}
			out, err := new(net.Dialer).DialContext(context.Background(), "tcp", target)
			if err != nil {
				_ = in.Close()
				continue
			}
			r.mu.Lock()
			r.conns = append(r.conns, in, out)
			r.mu.Unlock()
			go r.carry(in, out)
			go r.carry(out, in)
		}
	}()
	return r
}

func (r *relay) carry(from, to net.Conn) {
	defer func() { _ = to.Close() }()
	// A stream that has lost bytes must never carry later ones.
	for buf, lossy := make([]byte, 4096), false; ; {
		n, err := from.Read(buf)
		if err != nil {
			return
		}
		r.stalled.RLock()
		lossy = lossy || r.dropping.Load()
		r.stalled.RUnlock()
		if !lossy {
			_, _ = to.Write(buf[:n])
		}
	}
}

func (r *relay) addr() string { return r.listener.Addr().String() }
func (r *relay) port() int    { return r.listener.Addr().(*net.TCPAddr).Port }
func (r *relay) drop()        { r.dropping.Store(true) }

// mend closes the present connections, and lets new ones work.
func (r *relay) mend() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, conn := range r.conns {
		_ = conn.Close()
	}
	r.conns = nil
	r.dropping.Store(false)
}

// stall stops the flow without losing anything.
func (r *relay) stall() (resume func()) {
	r.stalled.Lock()
	return r.stalled.Unlock
}

// throughRelays makes the chosen members of three reach the others' peer ports
// through relays, which it keeps by the id of their target.
func throughRelays(t *testing.T, relays map[zab.ServerID]*relay, chosen func(self int) bool) func(int, *Options) {
	return func(self int, opts *Options) {
		for id := zab.ServerID(1); id <= 3; id++ {
			key := "server." + id.String()
			line, err := zab.ParseMember(id, opts.Settings[key])
			check(t, err)
			if relays[id] == nil {
				relays[id] = newRelay(t, line.PeerAddr())
			}
			if int(id) != self && chosen(self) {
				line.PeerPort = relays[id].port()
				opts.Settings[key] = line.String()
			}
		}
	}
}
