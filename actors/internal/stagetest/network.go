package stagetest

import (
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

// Conn is a netio.Conn whose other end is the test.
type Conn struct {
	Name   string
	Remote netip.AddrPort
	// Chain is what Certificates returns. CertifiedFor, if set, is the only host that passes VerifyHost.
	Chain        []*x509.Certificate
	CertifiedFor string
	// While it is Stalled, what is written adds to Unsent, which is the backlog.
	Stalled bool
	Unsent  int
	// Left is what Ended reports.
	Left bool
	// SpellFrame writes a frame down, without its length. It takes them for Zab's unless replaced.
	SpellFrame func([]byte) string

	stage    *Stage
	receiver func(netio.Event)
	inbox    []netio.Event
	reading  bool
	closed   bool
}

// Conn makes a connection.
func (s *Stage) Conn(name string) *Conn {
	return &Conn{Name: name, Remote: netip.MustParseAddrPort("127.0.0.9:5000"), stage: s, SpellFrame: func(frame []byte) string {
		message, err := zab.DecodeFrame(new(pack.Decoder), frame)
		if err != nil {
			return err.Error()
		}
		return s.Spell(message)
	}}
}

// Say has the other end send Zab's messages, in one piece, and runs.
func (c *Conn) Say(messages ...zab.Message) {
	var e pack.Encoder
	for _, m := range messages {
		zab.AppendFrame(&e, m)
	}
	c.Feed(e.Buf)
}

// Feed has the other end send bytes, and runs.
func (c *Conn) Feed(data []byte) { c.arrive(netio.Event{Data: data}) }

// End has the connection die, behind what was sent, and runs.
func (c *Conn) End(err error) { c.arrive(netio.Event{Err: err}) }

func (c *Conn) arrive(event netio.Event) {
	c.inbox = append(c.inbox, event)
	c.deliver()
	c.stage.Run()
}

// Drain has the other end read all, and runs.
func (c *Conn) Drain() {
	c.Stalled, c.Unsent = false, 0
	c.receiver(netio.Event{Drained: true})
	c.stage.Run()
}

// Reading reports whether the connection's owner has asked for more.
func (c *Conn) Reading() bool { return c.reading }

func (c *Conn) deliver() {
	if c.reading && len(c.inbox) > 0 && !c.closed {
		event := c.inbox[0]
		c.reading, c.inbox = false, c.inbox[1:]
		c.receiver(event)
	}
}

// Attach implements netio.Conn.
func (c *Conn) Attach(receiver func(netio.Event)) { c.receiver = receiver }

// Receive implements netio.Conn.
func (c *Conn) Receive() {
	c.reading = true
	c.deliver()
}

// Write implements netio.Conn.
func (c *Conn) Write(b []byte) {
	if c.closed {
		return
	}
	if c.Stalled {
		c.Unsent += len(b)
	}
	const prefix = 4
	for len(b) >= prefix && int64(binary.BigEndian.Uint32(b)) <= int64(len(b)-prefix) {
		end := prefix + binary.BigEndian.Uint32(b)
		c.stage.Notef("to %s: %s", c.Name, c.SpellFrame(b[prefix:end]))
		b = b[end:]
	}
	if len(b) > 0 {
		c.stage.Notef("to %s: %q", c.Name, b)
	}
}

// Backlog implements netio.Conn.
func (c *Conn) Backlog() int { return c.Unsent }

// Ended implements netio.Conn.
func (c *Conn) Ended() bool { return c.Left }

// Close implements netio.Conn.
func (c *Conn) Close() { c.shut("close") }

// Abort implements netio.Conn.
func (c *Conn) Abort() { c.shut("abort") }

func (c *Conn) shut(how string) {
	if !c.closed {
		c.closed = true
		c.stage.Notef("%s %s", how, c.Name)
	}
}

// RemoteAddr implements netio.Conn.
func (c *Conn) RemoteAddr() netip.AddrPort { return c.Remote }

// Certificates implements netio.Conn.
func (c *Conn) Certificates() []*x509.Certificate { return c.Chain }

// VerifyHost implements netio.Conn.
func (c *Conn) VerifyHost(host string) error {
	if c.CertifiedFor != "" && c.CertifiedFor != host {
		return fmt.Errorf("its certificate is not for %s", host)
	}
	return nil
}

// Network is a netio.Network on which the test answers every dial and makes every call.
type Network struct {
	// Taken is an address at which Listen fails.
	Taken string

	stage     *Stage
	dials     map[string]*dial
	listeners map[string]*listener
}

type dial struct {
	done func(netio.Conn, error)
	over bool
}

// Network makes a network.
func (s *Stage) Network() *Network {
	return &Network{stage: s, dials: map[string]*dial{}, listeners: map[string]*listener{}}
}

// Dial implements netio.Network.
func (n *Network) Dial(addr string, _ time.Duration, done func(netio.Conn, error)) (cancel func()) {
	d := &dial{done: done}
	n.dials[addr] = d
	n.stage.Notef("dial %s", addr)
	return func() {
		if !d.over {
			d.over = true
			n.stage.Notef("stop dialling %s", addr)
		}
	}
}

// Connect lets the last dial of an address succeed, even one that was cancelled, and runs.
func (n *Network) Connect(addr, name string) *Conn {
	c := n.stage.Conn(name)
	n.answer(addr, c, nil)
	return c
}

// Refuse lets it fail, and runs.
func (n *Network) Refuse(addr string, err error) { n.answer(addr, nil, err) }

func (n *Network) answer(addr string, c netio.Conn, err error) {
	d := n.dials[addr]
	if d == nil {
		n.stage.T.Fatalf("nobody is dialling %s", addr)
	}
	delete(n.dials, addr)
	d.over = true
	d.done(c, err)
	n.stage.Run()
}

// Listen implements netio.Network.
func (n *Network) Listen(addr string) (netio.Listener, error) {
	if addr == n.Taken || n.listeners[addr] != nil {
		return nil, fmt.Errorf("%s is in use", addr)
	}
	n.listeners[addr] = &listener{network: n, addr: addr}
	n.stage.Notef("listen at %s", addr)
	return n.listeners[addr], nil
}

// Call hands a connection to whoever accepts at an address, and runs.
func (n *Network) Call(addr string, c *Conn) *Conn {
	l := n.listeners[addr]
	if l == nil || l.accepted == nil {
		n.stage.T.Fatalf("nobody accepts at %s", addr)
	}
	l.accepted(c)
	n.stage.Run()
	return c
}

type listener struct {
	network  *Network
	addr     string
	accepted func(netio.Conn)
}

func (l *listener) Accept(accepted func(netio.Conn)) {
	if l.accepted != nil {
		l.network.stage.T.Errorf("two accept at %s", l.addr)
	}
	l.accepted = accepted
}

// Addr is zero for an address with a host's name.
func (l *listener) Addr() netip.AddrPort {
	addr, _ := netip.ParseAddrPort(l.addr)
	return addr
}

func (l *listener) Close() {
	delete(l.network.listeners, l.addr)
	l.network.stage.Notef("stop listening at %s", l.addr)
}
