// Package wire is the client for tests that look at the protocol itself. It does
// nothing unasked, neither pings nor retries, and sends whatever it is given. It
// is not for use outside Troupe.
//
// Three other clients speak the protocol, each for a reason. Package client is
// the product. Package load must not allocate, since it is timed. The simulator's
// has no socket.
package wire

import (
	"bufio"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/messages/jute"
)

const prefixSize = 4

// Conn is a connection that lasts as long as its test, and fails that test if
// the server stays silent.
type Conn struct {
	net.Conn
	// Granted is the server's answer to the last Greet.
	Granted jute.ConnectReply
	// Xid is that of the last Request.
	Xid jute.Xid

	t  testing.TB
	in *bufio.Reader
}

// Dial connects, and sends nothing.
func Dial(t testing.TB, addr string) *Conn {
	t.Helper()
	conn, err := net.DialTimeout("tcp", addr, expect.Patience)
	expect.OK(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return &Conn{Conn: conn, t: t, in: bufio.NewReader(conn)}
}

// Open connects, and starts a session with the longest timeout that the server grants.
func Open(t testing.TB, addr string) *Conn {
	t.Helper()
	c := Dial(t, addr)
	if c.Greet(Hello()); c.Granted.Session == 0 {
		t.Fatalf("%s refuses a session", addr)
	}
	return c
}

// Word sends a four-letter word on a connection of its own, and returns the answer.
func Word(t testing.TB, addr, word string) string {
	t.Helper()
	c := Dial(t, addr)
	defer c.Close()
	c.Send([]byte(word))
	return string(c.Rest())
}

// Hello asks for a new session.
func Hello() jute.ConnectRequest {
	return jute.ConnectRequest{TimeoutMillis: int32(time.Hour.Milliseconds()), HasReadOnly: true}
}

// Resumption asks for this connection's session.
func (c *Conn) Resumption() jute.ConnectRequest {
	return jute.ConnectRequest{TimeoutMillis: c.Granted.TimeoutMillis, Session: c.Granted.Session, Password: c.Granted.Password[:]}
}

// Frame puts the length in front of what fill writes.
func Frame(fill func(*jute.Writer)) []byte {
	var w jute.Writer
	start := w.BeginFrame()
	fill(&w)
	w.EndFrame(start)
	return w.Bytes()
}

// Request is a frame with the connection's next xid. The body may be nil.
func (c *Conn) Request(op jute.OpCode, body jute.Message) []byte {
	var w jute.Writer
	c.Xid++
	start := w.BeginRequest(c.Xid, op)
	if body != nil {
		body.Encode(&w)
	}
	w.EndFrame(start)
	return w.Bytes()
}

// Greet does the handshake. It returns the payload of the answer, or nil if the
// server hangs up.
func (c *Conn) Greet(hello jute.ConnectRequest) []byte {
	c.t.Helper()
	c.Send(Frame(hello.Encode))
	payload := c.Next()
	if payload != nil {
		c.Granted.Decode(jute.NewReader(payload))
	}
	return payload
}

// Send writes bytes. If the server has hung up, the next read shows it.
func (c *Conn) Send(data []byte) {
	c.t.Helper()
	_ = c.SetWriteDeadline(time.Now().Add(expect.Patience))
	_, err := c.Write(data)
	c.failOnSilence(err)
}

// Read is for tests that take the bytes as they come.
func (c *Conn) Read(p []byte) (int, error) {
	_ = c.SetReadDeadline(time.Now().Add(expect.Patience))
	return c.in.Read(p)
}

// Next returns the next frame's payload, or nil if the server has hung up.
func (c *Conn) Next() []byte {
	c.t.Helper()
	frame, err := proxy.ReadFrame(c)
	if c.failOnSilence(err); err != nil {
		return nil
	}
	return frame[prefixSize:]
}

// Reply reads the next reply or event, and returns its header and a reader of its body.
func (c *Conn) Reply() (header jute.ReplyHeader, body *jute.Reader) {
	c.t.Helper()
	payload := c.Next()
	if payload == nil {
		c.t.Fatalf("%v hung up", c.RemoteAddr())
	}
	body = jute.NewReader(payload)
	header.Decode(body)
	expect.OK(c.t, body.Err())
	return header, body
}

// Call sends a request, and returns the code of its reply. It passes over
// events. Either body may be nil.
func (c *Conn) Call(op jute.OpCode, request, reply jute.Message) jute.Code {
	c.t.Helper()
	c.Send(c.Request(op, request))
	header, body := c.Reply()
	for header.Xid == jute.XidEvent {
		header, body = c.Reply()
	}
	expect.Equal(c.t, header.Xid, c.Xid)
	if header.Code == jute.OK && reply != nil {
		reply.Decode(body)
		expect.OK(c.t, body.Err())
	}
	return header.Code
}

// Rest waits for the server to hang up, and returns what came until then.
func (c *Conn) Rest() []byte {
	c.t.Helper()
	rest, err := io.ReadAll(c)
	c.failOnSilence(err)
	return rest
}

func (c *Conn) failOnSilence(err error) {
	c.t.Helper()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("%v neither goes on nor hangs up", c.RemoteAddr())
	}
}
