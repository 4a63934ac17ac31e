// Package link carries Zab's messages over one connection. A link never
// reconnects: it delivers an unbroken prefix and dies.
package link

import (
	"math"
	"sync/atomic"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

const (
	// SmallFrame bounds greetings and votes. Two full memberships fit.
	SmallFrame = 512 << 10
	// AnyFrame is for a greeted link between a leader and a learner, where a
	// record of any size must pass.
	AnyFrame = math.MaxInt32
	// keptBuffer is the most that a Writer holds on to between flushes.
	keptBuffer = 4 << 20
)

// Link is a connection with the state of its reading. One actor reads it at a
// time; any number may write, each through a Writer.
type Link struct {
	netio.Conn
	reader  atomic.Pointer[stage.Ref]
	death   atomic.Pointer[error]
	closing atomic.Bool
	frames  netio.Framer
	dec     pack.Decoder
}

// Event is what a link's reader receives. It names the link, so that what an
// earlier one left in the mailbox can be told apart.
type Event struct {
	Link *Link
	netio.Event
}

// New starts a link whose events go to reader.
func New(conn netio.Conn, reader *stage.Ref) *Link {
	l := &Link{Conn: conn}
	l.reader.Store(reader)
	conn.Attach(func(e netio.Event) {
		if e.Err != nil {
			err := e.Err
			l.death.Store(&err)
		}
		l.reader.Load().Tell(Event{l, e})
	})
	return l
}

// Adopt makes reader the link's reader. The previous one must have no Receive
// outstanding. Messages that have already arrived wait for Read.
func (l *Link) Adopt(reader *stage.Ref) {
	l.reader.Store(reader)
	if err := l.death.Load(); err != nil {
		reader.Post(Event{l, netio.Event{Err: *err}})
	}
}

// Add takes in an event's bytes, or returns its error.
func (l *Link) Add(e Event) error {
	if len(e.Data) > 0 {
		l.frames.Add(e.Data)
	}
	return e.Err
}

// Next returns the next message, or nil if it has not all arrived.
func (l *Link) Next(limit int) (zab.Message, error) {
	frame, err := l.frames.Next(limit)
	if frame == nil {
		return nil, err
	}
	return zab.DecodeFrame(&l.dec, frame)
}

// Read hands over each message that has arrived, until one gives an error.
func (l *Link) Read(limit int, handle func(zab.Message) error) error {
	for {
		msg, err := l.Next(limit)
		if msg == nil {
			return err
		}
		if err := handle(msg); err != nil {
			return err
		}
	}
}

// Close sends what is written, and then closes. A later Abort does not cut that short.
func (l *Link) Close() {
	l.closing.Store(true)
	l.Conn.Close()
}

// Abort closes at once.
func (l *Link) Abort() {
	if !l.closing.Load() {
		l.Conn.Abort()
	}
}

// Send writes one message at once. It is for the rare ones.
func (l *Link) Send(msg zab.Message) {
	var w Writer
	w.Add(msg)
	w.Flush(l)
}

// Writer gathers messages for one write. The zero value is ready.
type Writer struct{ enc pack.Encoder }

// Add encodes msg.
func (w *Writer) Add(msg zab.Message) { zab.AppendFrame(&w.enc, msg) }

// Len is the number of bytes gathered.
func (w *Writer) Len() int { return len(w.enc.Buf) }

// Flush writes what was gathered.
func (w *Writer) Flush(l *Link) {
	if w.Len() == 0 {
		return
	}
	l.Write(w.enc.Buf)
	if w.enc.Reset(); cap(w.enc.Buf) > keptBuffer {
		w.enc.Buf = nil
	}
}
