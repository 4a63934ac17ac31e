package link

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

const (
	// maxStrangers is how many connections may be waiting to say who they are. One
	// more pushes the oldest out, so silent ones cannot keep a member away.
	maxStrangers = 128
	// greetingSize bounds the first frame.
	greetingSize = 1024
	// complaintGap keeps junk from flooding the log.
	complaintGap = 10 * time.Second
)

// Accepted is a connection fresh from a listener.
type Accepted struct{ Conn netio.Conn }

// Discard closes the connection.
func (a Accepted) Discard() { a.Conn.Abort() }

// Greeted is a link whose first message has arrived, and which nobody is reading.
type Greeted struct {
	Link  *Link
	First zab.Message
}

// Discard closes the link.
func (g Greeted) Discard() { g.Link.Abort() }

// Greeter is where an actor keeps connections until their first message arrives.
type Greeter struct {
	Timeout time.Duration

	strangers  []stranger
	quietUntil stage.Instant
}

type stranger struct {
	link  *Link
	timer *stage.Timer
}

type overstayed struct{ link *Link }

// Receive reports whether msg was the greeter's business. It gives each link that has
// said who it is to admit, and refuses it if that returns an error.
func (g *Greeter) Receive(ctx *stage.Context, msg stage.Message, admit func(Greeted) error) bool {
	switch msg := msg.(type) {
	case Accepted:
		if len(g.strangers) == maxStrangers {
			g.leave(g.strangers[0].link).Abort()
		}
		l := New(msg.Conn, ctx.Self())
		g.strangers = append(g.strangers, stranger{l, ctx.After(g.Timeout, overstayed{l})})
		l.Receive()
	case overstayed:
		g.leave(msg.link).Abort()
	case Event:
		if g.find(msg.Link) >= 0 {
			g.read(ctx, msg, admit)
		}
	case stage.Stopping:
		for _, s := range g.strangers {
			s.link.Abort()
		}
		return false
	default:
		return false
	}
	return true
}

func (g *Greeter) read(ctx *stage.Context, e Event, admit func(Greeted) error) {
	l := e.Link
	var first zab.Message
	err := l.Add(e)
	if fromApache(l.frames.Buffered()) {
		err = errors.New("it is an Apache ZooKeeper server, and Apache and Troupe members cannot share an ensemble: move all members together")
	}
	if err == nil {
		first, err = l.Next(greetingSize)
	}
	switch {
	case err != nil:
		g.refuse(ctx, g.leave(l), err)
	case first == nil:
		l.Receive()
	default:
		if err := admit(Greeted{g.leave(l), first}); err != nil {
			g.refuse(ctx, l, err)
		}
	}
}

// refuse closes a link and logs why, unless it has just logged such a line.
func (g *Greeter) refuse(ctx *stage.Context, l *Link, why error) {
	if now := ctx.Now(); now >= g.quietUntil && !errors.Is(why, io.EOF) {
		g.quietUntil = now.Add(complaintGap)
		ctx.Log().Warn().Stringer("from", l.RemoteAddr()).Err(why).Msg("refused a connection on a peer port")
	}
	l.Close()
}

// fromApache knows the two protocol versions with which Apache opens an election
// link.
func fromApache(start []byte) bool {
	if len(start) < 8 {
		return false
	}
	version := int64(binary.BigEndian.Uint64(start))
	return version == -65536 || version == -65535
}

func (g *Greeter) find(l *Link) int {
	return slices.IndexFunc(g.strangers, func(s stranger) bool { return s.link == l })
}

func (g *Greeter) leave(l *Link) *Link {
	i := g.find(l)
	g.strangers[i].timer.Stop()
	g.strangers = slices.Delete(g.strangers, i, i+1)
	return l
}
