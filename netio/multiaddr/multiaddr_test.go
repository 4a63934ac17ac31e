package multiaddr

import (
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// attempt is a dial whose outcome the test decides.
type attempt struct {
	addr string
	done func(netio.Conn, error)
}

type scripted struct {
	netio.Network
	attempts chan attempt
}

func (s scripted) Dial(addr string, _ time.Duration, done func(netio.Conn, error)) func() {
	s.attempts <- attempt{addr, done}
	return func() {}
}

// fakeConn has a certificate for one host.
type fakeConn struct {
	netio.Conn
	host    string
	aborted bool
}

func (c *fakeConn) Abort() { c.aborted = true }

func (c *fakeConn) VerifyHost(host string) error {
	if host != c.host {
		return errors.New("another host")
	}
	return nil
}

func TestDialTakesTheFirstToAnswerAndRemembersIt(t *testing.T) {
	inner := scripted{attempts: make(chan attempt, 2)}
	n := Wrap(inner, nil, zerolog.Nop())
	var conns []netio.Conn
	var failure error
	done := func(conn netio.Conn, err error) { conns, failure = append(conns, conn), err }

	n.Dial("a:1|b:1", time.Hour, done)
	silent, second := expect.Receive(t, inner.attempts), expect.Receive(t, inner.attempts)
	winner, late := new(fakeConn), new(fakeConn)
	second.done(winner, nil)
	silent.done(late, nil)
	if len(conns) != 1 || conns[0] != winner || winner.aborted || !late.aborted {
		t.Fatalf("got %v; aborted: the winner %v, the loser %v", conns, winner.aborted, late.aborted)
	}

	n.Dial("a:1|b:1", time.Hour, done)
	for _, want := range []string{"b:1", "a:1"} {
		next := expect.Receive(t, inner.attempts)
		expect.Equal(t, next.addr, want)
		expect.Equal(t, len(conns), 1)
		next.done(nil, errors.New(want+" is down"))
	}
	expect.Equal(t, len(conns), 2)
	expect.Equal(t, failure.Error(), "b:1 is down; a:1 is down")
}

func TestAnAddressThatCannotBeBoundIsBoundLater(t *testing.T) {
	tcp := netio.NewTCP(zerolog.Nop())
	defer tcp.Close()
	ports, err := netio.FreePorts(2)
	expect.OK(t, err)
	addrs := []string{netio.Loopback(ports[0]), netio.Loopback(ports[1])}
	occupant, err := tcp.Listen(addrs[0])
	expect.OK(t, err)
	n := Wrap(tcp, nil, zerolog.Nop())
	if _, err := n.Listen(addrs[0]); err == nil {
		t.Fatal("a port in use was bound")
	}
	listener, err := n.Listen(strings.Join(addrs, "|"))
	expect.OK(t, err)
	defer listener.Close()
	callers := make(chan netio.Conn, 2)
	listener.Accept(func(conn netio.Conn) { callers <- conn })
	occupant.Close()
	for _, addr := range addrs {
		expect.Eventually(t, addr+" answers", func() bool {
			socket, err := new(net.Dialer).DialContext(t.Context(), "tcp", addr)
			return err == nil && socket.Close() == nil
		})
		expect.Receive(t, callers)
	}
}

func TestACertificateMayBeForAnyHostOfItsLine(t *testing.T) {
	conn := accepted{&fakeConn{host: "b2"}, func() [][]string { return [][]string{{"a1", "a2"}, {"b1", "b2"}} }}
	if conn.VerifyHost("b1") != nil || conn.VerifyHost("a1") == nil {
		t.Errorf("as b1: %v; as a1: %v", conn.VerifyHost("b1"), conn.VerifyHost("a1"))
	}
}

func TestOnAllHosts(t *testing.T) { expect.Equal(t, OnAllHosts("a:1|[::1]:1|c:2"), ":1|:2") }
