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
	// lobbySize is how many connections may be waiting to say who they are. One
	// more pushes the oldest out, so silent ones cannot keep a member away.
	lobbySize = 128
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

// Lobby is where an actor keeps connections until their first message arrives.
type Lobby struct {
	Timeout time.Duration

	guests     []guest
	quietUntil stage.Instant
}

type guest struct {
	link  *Link
	timer *stage.Timer
}

type overstayed struct{ link *Link }

// Receive handles the messages that concern the lobby, and ignores others. It
// reports whether a link has now been greeted.
func (b *Lobby) Receive(ctx *stage.Context, msg stage.Message) (Greeted, bool) {
	switch msg := msg.(type) {
	case Accepted:
		if len(b.guests) == lobbySize {
			b.leave(b.guests[0].link).Abort()
		}
		l := New(msg.Conn, ctx.Self())
		b.guests = append(b.guests, guest{l, ctx.After(b.Timeout, overstayed{l})})
		l.Receive()
	case overstayed:
		b.leave(msg.link).Abort()
	case Event:
		if b.find(msg.Link) >= 0 {
			return b.read(ctx, msg)
		}
	case stage.Stopping:
		for _, g := range b.guests {
			g.link.Abort()
		}
	}
	return Greeted{}, false
}

func (b *Lobby) read(ctx *stage.Context, e Event) (Greeted, bool) {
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
		b.Refuse(ctx, b.leave(l), err)
	case first == nil:
		l.Receive()
	default:
		return Greeted{b.leave(l), first}, true
	}
	return Greeted{}, false
}

// Refuse closes a link and logs why, unless it has just logged such a line.
func (b *Lobby) Refuse(ctx *stage.Context, l *Link, why error) {
	if now := ctx.Now(); now >= b.quietUntil && !errors.Is(why, io.EOF) {
		b.quietUntil = now.Add(complaintGap)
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

func (b *Lobby) find(l *Link) int {
	return slices.IndexFunc(b.guests, func(g guest) bool { return g.link == l })
}

func (b *Lobby) leave(l *Link) *Link {
	i := b.find(l)
	b.guests[i].timer.Stop()
	b.guests = slices.Delete(b.guests, i, i+1)
	return l
}
