package load

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
)

const (
	sessionTimeout = 40 * time.Second
	// patience is how long a server may say nothing while it owes a reply.
	patience = 30 * time.Second
	// maxReply bounds a frame from the server: a long list of children fits.
	maxReply   = 64 << 20
	lengthSize = 4
	// firstBuffer is small because there may be ten thousand connections.
	firstBuffer = 1 << 10
	// fullBuffer is where a buffer stops growing merely to save reads.
	fullBuffer = 64 << 10
)

// Conn is a session on one socket, with no goroutine, pings or reconnection of
// its own. It is for one goroutine at a time.
type Conn struct {
	addr    string
	access  Access
	tcp     net.Conn
	session jute.ConnectReply
	xid     jute.Xid
	out     jute.Writer
	body    jute.Reader
	// in[head:tail] has been read and not yet parsed.
	in         []byte
	head, tail int
}

// Dial opens a new session, over plain TCP and with no login.
func Dial(addr string) (*Conn, error) { return Access{}.Dial(addr) }

// Resume closes c's socket, and carries its session on at addr.
func (c *Conn) Resume(addr string) (*Conn, error) {
	c.Drop()
	return c.access.dial(addr, c.session)
}

func (c *Conn) handshake() error {
	start := c.out.BeginFrame()
	request := jute.ConnectRequest{
		TimeoutMillis: int32(sessionTimeout.Milliseconds()),
		Session:       c.session.Session, Password: c.session.Password[:], HasReadOnly: true,
	}
	request.Encode(&c.out)
	c.out.EndFrame(start)
	if err := c.flush(); err != nil {
		return err
	}
	frame, err := c.awaitFrame()
	if err != nil {
		return fmt.Errorf("%w (it may have no quorum, or maxClientCnxns may be too low)", err)
	}
	c.body.Reset(frame)
	c.session.Decode(&c.body)
	if c.body.Err() == nil && c.session.TimeoutMillis <= 0 {
		return jute.SessionExpired
	}
	return c.body.Err()
}

// Drop closes the socket and leaves the session to expire.
func (c *Conn) Drop() { _ = c.tcp.Close() }

// Close ends the session, and returns once the server has.
func (c *Conn) Close() error {
	defer c.Drop()
	return c.Call(jute.OpCloseSession, nil, nil)
}

// Call sends one request and waits for its reply. Either body may be nil. A
// refusal is returned as a jute.Code. Bytes in reply last until the next call.
func (c *Conn) Call(op jute.OpCode, request, reply jute.Message) error {
	c.queue(op, request)
	if err := c.flush(); err != nil {
		return err
	}
	return c.awaitReply(c.xid, reply)
}

// Create makes an open node, and returns its path.
func (c *Conn) Create(path string, data []byte, mode jute.CreateMode) (string, error) {
	var reply jute.PathReply
	if err := c.Call(jute.OpCreate, &jute.CreateRequest{Path: path, Data: data, ACL: jute.OpenACL(), Mode: mode}, &reply); err != nil {
		return "", fmt.Errorf("create %q: %w", path, err)
	}
	return reply.Path, nil
}

// Repeat sends n requests, up to window at a time, and fails unless each
// succeeds. Either the requests or the replies must be small.
func (c *Conn) Repeat(op jute.OpCode, n, window int, request func(i int) jute.Message) error {
	first := c.xid + 1
	for sent, answered := 0, 0; answered < n; answered++ {
		if sent-answered <= window/2 && sent < n {
			for ; sent < min(n, answered+window); sent++ {
				c.queue(op, request(sent))
			}
			if err := c.flush(); err != nil {
				return err
			}
		}
		if err := c.awaitReply(first+jute.Xid(answered), nil); err != nil {
			return fmt.Errorf("%s %d of %d: %w", op, answered+1, n, err)
		}
	}
	return nil
}

// AwaitEvent waits for a watch to fire.
func (c *Conn) AwaitEvent() (event jute.Event, err error) {
	err = c.awaitReply(jute.XidEvent, &event)
	return event, err
}

func (c *Conn) queue(op jute.OpCode, request jute.Message) {
	c.xid = nextXid(c.xid)
	start := c.out.BeginRequest(c.xid, op)
	if request != nil {
		request.Encode(&c.out)
	}
	c.out.EndFrame(start)
}

// nextXid wraps round before it reaches the negative xids, which are reserved.
func nextXid(xid jute.Xid) jute.Xid { return max(xid+1, 1) }

func (c *Conn) flush() error {
	defer c.out.Reset()
	if err := c.tcp.SetWriteDeadline(time.Now().Add(patience)); err != nil {
		return err
	}
	_, err := c.tcp.Write(c.out.Bytes())
	return err
}

func (c *Conn) awaitReply(xid jute.Xid, reply jute.Message) error {
	frame, err := c.awaitFrame()
	if err != nil {
		return err
	}
	if err := c.openReply(frame, xid); err != nil {
		return err
	}
	if reply != nil {
		reply.Decode(&c.body)
	}
	return c.body.Err()
}

// openReply checks a reply's header, and leaves c.body just after it.
func (c *Conn) openReply(frame []byte, xid jute.Xid) error {
	var header jute.ReplyHeader
	c.body.Reset(frame)
	header.Decode(&c.body)
	switch {
	case c.body.Err() != nil:
		return c.body.Err()
	case header.Xid != xid:
		return fmt.Errorf("a reply has xid %d where %d is due", header.Xid, xid)
	case header.Code != jute.OK:
		return header.Code
	}
	return nil
}

func (c *Conn) awaitFrame() ([]byte, error) {
	for {
		if frame, err := c.nextFrame(); frame != nil || err != nil {
			return frame, err
		}
		if err := c.tcp.SetReadDeadline(time.Now().Add(patience)); err != nil {
			return nil, err
		}
		if err := c.fill(); err != nil {
			return nil, err
		}
	}
}

var errClosed = errors.New("the server closed the connection")

func (c *Conn) fill() error {
	n, err := c.tcp.Read(c.space())
	c.tail += n
	if errors.Is(err, io.EOF) {
		return errClosed
	}
	return err
}

// pumpPlainly calls step after each read, and sends what it returns, until it is done.
func (c *Conn) pumpPlainly(step func() (out []byte, done bool, err error)) error {
	for {
		if err := c.fill(); err != nil {
			return err
		}
		out, done, err := step()
		if len(out) > 0 {
			_, err = c.tcp.Write(out)
		}
		if done || err != nil {
			return err
		}
	}
}

// nextFrame returns nil if no whole frame has been read.
func (c *Conn) nextFrame() ([]byte, error) {
	rest := c.in[c.head:c.tail]
	if len(rest) < lengthSize {
		return nil, nil
	}
	size := binary.BigEndian.Uint32(rest)
	if size > maxReply {
		return nil, fmt.Errorf("a reply of %d bytes is over the limit of %d, so this may be no ZooKeeper server", size, maxReply)
	}
	end := lengthSize + int(size)
	if len(rest) < end {
		return nil, nil
	}
	c.head += end
	return rest[lengthSize:end], nil
}

// space returns room to read into. Frames that were returned earlier are void.
func (c *Conn) space() []byte {
	if c.tail == len(c.in) && (c.head == 0 || len(c.in) < fullBuffer) {
		c.in = slices.Grow(c.in, len(c.in))[:2*len(c.in)]
	}
	if c.head > 0 {
		c.head, c.tail = 0, copy(c.in, c.in[c.head:c.tail])
	}
	return c.in[c.tail:]
}
