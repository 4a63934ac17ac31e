package netio

import (
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

// acceptPause is the wait after a failed accept, which usually means that the
// process is out of file descriptors.
const acceptPause = 100 * time.Millisecond

// handshakeWarnings is how many failed TLS handshakes are logged in a minute.
const handshakeWarnings = 20

// TCP is the real Network, without TLS. It owns every socket and goroutine that
// comes from it, or from the networks that Secure derives from it.
type TCP struct {
	log zerolog.Logger
	// handshakeLog is thinned out, since a misconfigured peer dials for ever.
	handshakeLog zerolog.Logger
	lifetime     context.Context
	end          context.CancelFunc
	running      sync.WaitGroup

	mu   sync.Mutex
	open map[socket]struct{} // nil once closed
}

// socket is a listener or a connection.
type socket interface {
	// shutDown makes it close soon, whatever its user does.
	shutDown()
}

// NewTCP returns a network that logs what no connection's owner can see.
func NewTCP(log zerolog.Logger) *TCP {
	t := &TCP{log: log, open: map[socket]struct{}{}}
	t.handshakeLog = log.Sample(&zerolog.BurstSampler{Burst: handshakeWarnings, Period: time.Minute})
	t.lifetime, t.end = context.WithCancel(context.Background())
	return t
}

// Close closes every socket, and returns once no goroutine or callback of the
// network runs. So a callback must not call it, and nothing else may still be
// using the network.
func (t *TCP) Close() {
	t.Cut()
	t.running.Wait()
}

// Cut closes every socket and fails every later use, under users that still run.
func (t *TCP) Cut() {
	t.end()
	t.mu.Lock()
	left := slices.Collect(maps.Keys(t.open))
	t.open = nil
	t.mu.Unlock()
	for _, s := range left {
		s.shutDown()
	}
}

// adopt reports false if the network is closed. Otherwise Close waits for forget.
func (t *TCP) adopt(s socket) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open != nil {
		t.open[s] = struct{}{}
		t.running.Add(1)
	}
	return t.open != nil
}

func (t *TCP) forget(s socket) {
	t.mu.Lock()
	delete(t.open, s)
	t.mu.Unlock()
	t.running.Done()
}

// Listen implements Network.
func (t *TCP) Listen(addr string) (Listener, error) { return t.listen(addr, nil) }

// Dial implements Network.
func (t *TCP) Dial(addr string, timeout time.Duration, done func(Conn, error)) (cancel func()) {
	return t.dial(addr, timeout, nil, done)
}

func (t *TCP) dial(addr string, timeout time.Duration, security *TLS, done func(Conn, error)) (cancel func()) {
	ctx, cancel := context.WithTimeout(t.lifetime, timeout)
	t.running.Go(func() {
		c, err := t.connect(ctx, addr, security)
		cancel()
		if err != nil {
			done(nil, err)
			return
		}
		done(c, nil)
	})
	return cancel
}

func (t *TCP) connect(ctx context.Context, addr string, security *TLS) (*conn, error) {
	dialed, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	c, err := newConn(t, dialed.(*net.TCPConn), security)
	if err != nil || security == nil {
		return c, err
	}
	if err := c.greetServer(ctx, addr); err != nil {
		c.Abort()
		return nil, err
	}
	return c, nil
}

type listener struct {
	rationing
	network  *TCP
	tcp      *net.TCPListener
	security *TLS
	closing  sync.Once
	closed   atomic.Bool
}

func (t *TCP) listen(addr string, security *TLS) (Listener, error) {
	bound, err := new(net.ListenConfig).Listen(t.lifetime, "tcp", addr)
	if err != nil {
		return nil, err
	}
	l := &listener{rationing: newRationing(ReserveOfMembers, t.log), network: t, tcp: bound.(*net.TCPListener), security: security}
	if !t.adopt(l) {
		return nil, errors.Join(net.ErrClosed, bound.Close())
	}
	return l, nil
}

func (l *listener) Accept(accepted func(Conn)) {
	l.network.running.Go(func() {
		for {
			tcp, err := l.tcp.AcceptTCP()
			if err != nil && l.closed.Load() {
				return
			}
			if err != nil {
				l.log.Warn().Err(err).Msg("cannot accept a connection")
				time.Sleep(acceptPause)
				continue
			}
			if !l.admits(tcp) {
				continue
			}
			if c, err := newConn(l.network, tcp, l.security); err == nil {
				accepted(c)
			}
		}
	})
}

func (l *listener) Addr() netip.AddrPort { return addrPort(l.tcp.Addr()) }

func (l *listener) Close() {
	l.closing.Do(func() {
		l.closed.Store(true)
		stopListening(l.tcp)
		_ = l.tcp.Close()
		l.network.forget(l)
	})
}

func (l *listener) shutDown() { l.Close() }

// addrPort shows an IPv4 client of a dual-stack port as IPv4, as ACLs expect.
func addrPort(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr)
	both := tcp.AddrPort()
	return netip.AddrPortFrom(both.Addr().Unmap(), both.Port())
}
