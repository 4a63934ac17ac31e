package client

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
)

const (
	readBuffer = 32 << 10
	// readAhead is how many reads may be on their way through the actors.
	readAhead = 4
	// keptBuffer is the largest write buffer that is kept for reuse.
	keptBuffer = 256 << 10
	// replyHeaderSize is all that is kept of a reply that is too large.
	replyHeaderSize = 16
)

var errHungUp = errors.New("the server closed the connection")

// link is one connection, with a goroutine for each direction so that no actor
// waits for the network.
type link struct {
	server string
	socket net.Conn // closing this never blocks, as closing a TLS stream may
	stream net.Conn
	in     *bufio.Reader

	// What the handshake settled.
	reply jute.ConnectReply
	began time.Time // when it was sent

	credits chan struct{}
	wake    chan struct{}
	closed  chan struct{}
	crowded atomic.Bool // the last read held several replies

	mu  sync.Mutex
	out []byte // bounded by the client's budget
}

// inbound is one frame from the server.
type inbound struct {
	payload []byte
	// size is greater than len(payload) if the frame was too large to keep.
	size int
}

// What a link tells the send actor.
type (
	received struct {
		link   *link
		frames []inbound
	}
	broken struct {
		link *link
		err  error
	}
)

func newLink(server string, socket, stream net.Conn) *link {
	return &link{
		server: server, socket: socket, stream: stream, in: bufio.NewReaderSize(stream, readBuffer),
		credits: make(chan struct{}, readAhead), wake: make(chan struct{}, 1), closed: make(chan struct{}),
	}
}

func (l *link) timeout() time.Duration {
	return time.Duration(l.reply.TimeoutMillis) * time.Millisecond
}

// patience is how long a server may be silent. It leaves a third of the session
// timeout for finding another.
func (l *link) patience() time.Duration { return l.timeout() * 2 / 3 }

func (l *link) start(c *Client) {
	c.running.Go(func() { c.cast.send.Tell(broken{l, l.read(c)}) })
	c.running.Go(l.write)
}

func (l *link) close() {
	close(l.closed)
	_ = l.socket.Close()
}

// Discard closes a link that the send actor will never get.
func (l *link) Discard() { l.close() }

func (l *link) send(frame []byte) {
	l.mu.Lock()
	idle := len(l.out) == 0
	l.out = append(l.out, frame...)
	l.mu.Unlock()
	if idle {
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
}

func (l *link) write() {
	var batch []byte
	for {
		select {
		case <-l.wake:
		case <-l.closed:
			return
		}
		if l.crowded.Load() {
			// Several callers have just been woken. Letting them run first puts
			// their next requests into one system call.
			runtime.Gosched()
		}
		l.mu.Lock()
		batch, l.out = l.out, batch[:0]
		l.mu.Unlock()
		if _, err := l.stream.Write(batch); err != nil {
			return // the reader reports it, after the replies that did arrive
		}
		if cap(batch) > keptBuffer {
			batch = nil
		}
	}
}

func (l *link) read(c *Client) error {
	for {
		select {
		case l.credits <- struct{}{}:
		case <-l.closed:
			return net.ErrClosed
		}
		_ = l.stream.SetReadDeadline(time.Now().Add(l.patience()))
		var frames []inbound
		for len(frames) == 0 || l.frameBuffered() {
			frame, err := l.readFrame(c.maxReply)
			if err != nil {
				return err
			}
			frames = append(frames, frame)
		}
		l.crowded.Store(len(frames) > 1)
		c.cast.send.Tell(received{l, frames})
	}
}

// credit lets the link read once more.
func (l *link) credit() { <-l.credits }

func (l *link) frameBuffered() bool {
	if l.in.Buffered() < prefixSize {
		return false
	}
	prefix, _ := l.in.Peek(prefixSize)
	return int64(binary.BigEndian.Uint32(prefix)) <= int64(l.in.Buffered()-prefixSize)
}

func (l *link) peekSize() (int, error) {
	prefix, err := l.in.Peek(prefixSize)
	if err != nil {
		return 0, plainly(err)
	}
	size := int(int32(binary.BigEndian.Uint32(prefix)))
	if size < 0 {
		return 0, fmt.Errorf("the server does not speak ZooKeeper's protocol: it sent %q", prefix)
	}
	return size, nil
}

func (l *link) readFrame(limit int) (inbound, error) {
	size, err := l.peekSize()
	if err != nil {
		return inbound{}, err
	}
	_, _ = l.in.Discard(prefixSize)
	kept := size
	if size > limit {
		kept = replyHeaderSize
	}
	frame := inbound{make([]byte, kept), size}
	if _, err = io.ReadFull(l.in, frame.payload); err == nil {
		_, err = l.in.Discard(size - kept)
	}
	return frame, plainly(err)
}

func plainly(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errHungUp
	}
	return err
}
