package client

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
)

const (
	// The pause after a round in which every server failed doubles from the
	// first of these to the second.
	firstPause = 10 * time.Millisecond
	lastPause  = 500 * time.Millisecond
	// leastAttempt is the shortest time that one server is given to answer.
	leastAttempt = 250 * time.Millisecond
	// settledAfter is how long a connection must last to reset the pause.
	settledAfter = time.Second
)

// What the host provider is asked, and what it answers beside a *link.
type (
	// dial asks for one attempt at the next server.
	dial struct {
		greeting
		paused bool
	}
	dialFailed struct{ err error }
	// seekQuorum asks whether the next server takes writes.
	seekQuorum  struct{}
	quorumFound struct{}
	newHosts    []string
)

// hostProvider goes round the servers in a shuffled order, and resolves a name
// whenever its turn comes. It is the only actor that blocks.
type hostProvider struct {
	client *Client
	hosts  []string
	turn   int      // hosts that have had their turn in this round
	host   string   // the latest of them
	addrs  []string // those of its addresses that are yet to be tried

	pause       time.Duration
	connectedAt time.Time // zero unless the last attempt succeeded
}

func newHostProvider(c *Client, hosts []string) *hostProvider {
	return &hostProvider{client: c, hosts: hosts, pause: firstPause}
}

func (h *hostProvider) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case stage.Started:
		shuffle(ctx.Rand(), h.hosts)
	case newHosts:
		h.hosts, h.turn, h.addrs = slices.Clone(msg), 0, nil
		shuffle(ctx.Rand(), h.hosts)
	case dial:
		h.onDial(ctx, msg)
	case seekQuorum:
		if h.nextTakesWrites(ctx.Rand()) {
			ctx.Send(h.client.cast.send, quorumFound{})
		}
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func shuffle(random *rand.Rand, list []string) {
	random.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
}

func (h *hostProvider) onDial(ctx *stage.Context, msg dial) {
	if !h.connectedAt.IsZero() && time.Since(h.connectedAt) > settledAfter {
		h.pause = firstPause
	}
	h.connectedAt = time.Time{}
	if h.turn == len(h.hosts) && len(h.addrs) == 0 && !msg.paused {
		// The jitter spreads out clients that lost the same server.
		msg.paused = true
		ctx.After(h.pause/2+time.Duration(ctx.Rand().Int64N(int64(h.pause/2))), msg)
		h.pause = min(2*h.pause, lastPause)
		return
	}
	attempt, cancel := h.attempt(time.Duration(msg.connect.TimeoutMillis) * time.Millisecond)
	defer cancel()
	l, err := h.open(attempt, ctx.Rand())
	if err == nil {
		name, _, _ := net.SplitHostPort(h.host)
		if err = l.greet(attempt, &msg.greeting, name, ctx.Rand()); err != nil {
			l.close()
			err = fmt.Errorf("%s: %w", l.server, err)
		}
	}
	if err != nil {
		ctx.Send(h.client.cast.send, dialFailed{err})
		return
	}
	h.connectedAt = time.Now()
	ctx.Send(h.client.cast.send, l)
}

// attempt bounds one server's turn, so that a round fits into the third of the
// session timeout that is left once a server has fallen silent.
func (h *hostProvider) attempt(timeout time.Duration) (context.Context, context.CancelFunc) {
	share := timeout / time.Duration(3*max(len(h.hosts)-1, 1))
	return context.WithTimeout(h.client.status.lifetime, max(share, leastAttempt))
}

// open connects to the next address.
func (h *hostProvider) open(ctx context.Context, random *rand.Rand) (*link, error) {
	if len(h.addrs) == 0 {
		if err := h.resolveNext(ctx); err != nil {
			return nil, err
		}
		shuffle(random, h.addrs)
	}
	addr := h.addrs[0]
	h.addrs = h.addrs[1:]
	connect := h.client.dial
	if connect == nil {
		connect = new(net.Dialer).DialContext
	}
	socket, err := connect(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	config := h.client.tls.Clone()
	if config == nil {
		return newLink(addr, socket, socket), nil
	}
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(h.host)
	}
	return newLink(addr, socket, tls.Client(socket, config)), nil
}

func (h *hostProvider) resolveNext(ctx context.Context) error {
	h.turn %= len(h.hosts)
	h.host = h.hosts[h.turn]
	h.turn++
	if h.client.dial != nil {
		h.addrs = []string{h.host}
		return nil
	}
	name, port, _ := net.SplitHostPort(h.host)
	ips, err := net.DefaultResolver.LookupHost(ctx, name)
	for _, ip := range ips {
		h.addrs = append(h.addrs, net.JoinHostPort(ip, port))
	}
	return err
}

// nextTakesWrites asks the next server with the word isro. If it has a quorum,
// it stays next.
func (h *hostProvider) nextTakesWrites(random *rand.Rand) bool {
	ctx, cancel := h.attempt(h.client.timeout)
	defer cancel()
	l, err := h.open(ctx, random)
	if err != nil {
		return false
	}
	defer l.close()
	defer context.AfterFunc(ctx, func() { _ = l.socket.Close() })()
	if _, err := io.WriteString(l.stream, "isro"); err != nil {
		return false
	}
	if answer, _ := l.in.Peek(len("rw")); string(answer) != "rw" {
		return false
	}
	h.addrs = slices.Insert(h.addrs, 0, l.server)
	return true
}
