package connection

import (
	"fmt"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/netio/words"
)

const (
	// maxHandshake bounds the first frame, which clients keep under 50 bytes.
	maxHandshake = 1 << 10
	// parkLimit is how long a handshake waits for the member to serve. An election
	// mostly ends sooner, while a client that is turned away pauses for up to a
	// second before it tries again.
	parkLimit = 250 * time.Millisecond
	wordSize  = 4
)

// wordReply is the answer to a four-letter word.
type wordReply []byte

// greet reads the socket's first message, and starts to answer it.
func (c *connection) greet(ctx *stage.Context) {
	if c.phase == greeting && !c.readHello(ctx) {
		return
	}
	if c.tenure == nil || !c.tenure.Open() {
		if c.phase != parked {
			c.phase = parked
			c.setDeadline(ctx, parkLimit, "the server is not serving")
		}
		return
	}
	if c.phase == parked {
		c.setDeadline(ctx, c.opts.HandshakeTimeout, "it got no session in time")
	}
	if c.hello.LastZxidSeen > c.opts.Tree.Applied() {
		// It is kept only as long as the leader should need to say whether that zxid
		// exists. If this member stays behind, another will serve it sooner.
		c.setDeadline(ctx, max(parkLimit, c.opts.Tick/2), "it has seen more than this server has")
	}
	c.phase = opening
	switch role := c.tenure.Role; {
	case role == zab.Leading && c.opts.LeaderRefusesClients:
		c.hangUp(ctx, zerolog.DebugLevel, "leaderServes is no")
	case role == zab.ReadOnly && !c.hello.ReadOnly:
		c.hangUp(ctx, zerolog.DebugLevel, "the server is read-only, which the client does not accept")
	case role != zab.Standalone && c.opts.LocalSessions:
		ctx.Send(ctx.Parent(), claimLocal{ctx.Self(), c.hello})
	default:
		c.connect(ctx, role != zab.ReadOnly)
	}
}

func (c *connection) setDeadline(ctx *stage.Context, d time.Duration, reason hangUp) {
	c.deadline.Stop()
	c.deadline = ctx.After(d, reason)
}

// readHello reports whether a whole handshake has arrived.
func (c *connection) readHello(ctx *stage.Context) bool {
	first := c.framer.Buffered()
	if len(first) < wordSize {
		return false
	}
	if size := words.Length(first[:wordSize]); size > 0 {
		if len(first) >= size {
			c.askWord(ctx, first[:size])
		}
		return false
	}
	frame, err := c.framer.Next(maxHandshake)
	if frame != nil {
		r := jute.NewReader(frame)
		c.hello.Decode(r)
		err = r.Err()
	}
	if err != nil {
		c.hangUp(ctx, zerolog.InfoLevel, fmt.Sprintf("it did not open with a ZooKeeper handshake: %v", err))
	}
	if frame == nil || err != nil {
		return false
	}
	c.turn.received++
	c.hello.TimeoutMillis = int32(min(max(c.timeout(), c.opts.MinSessionTimeout), c.opts.MaxSessionTimeout).Milliseconds())
	c.identity = newIdentity(&c.opts.Settings, c.conn)
	return true
}

// askWord leaves the answer to a child, since it may read a directory or ask
// other actors.
func (c *connection) askWord(ctx *stage.Context, request []byte) {
	word := c.opts.Word
	if word == nil {
		c.hangUp(ctx, zerolog.DebugLevel, "four-letter words are not served")
		return
	}
	c.phase, c.tenure = opening, nil
	c.turn.received++
	ctx.Spawn(stage.Spec{Name: "word", OnFailure: stage.Escalate, Blocking: true, New: stage.Instance(
		stage.Func(func(ctx *stage.Context, msg stage.Message) error {
			if _, ok := msg.(stage.Started); ok {
				ctx.Send(ctx.Parent(), wordReply(word(request)))
			}
			return nil
		}))})
}

func (c *connection) onLocalClaim(ctx *stage.Context, claim localClaim) {
	if c.phase != opening {
		return
	}
	// A new local session needs no leader. A resumed one asks it only so as to
	// queue behind the writes of its earlier connection.
	upstream := c.hello.Session != 0 && c.tenure.Role != zab.ReadOnly
	if c.local = claim.Session != 0; c.local {
		c.hello.Session, c.hello.Password = claim.Session, claim.Password[:]
	}
	c.connect(ctx, upstream)
}

// connect sends the handshake down the chain.
func (c *connection) connect(ctx *stage.Context, upstream bool) {
	for c.id == 0 {
		c.id = ctx.Rand().Uint64()
	}
	ctx.Send(c.tenure.Requests, c.newBatch(ctx, []relay.Request{{Op: relay.OpConnect, Body: c.encodeHello(), Upstream: upstream}}))
}

func (c *connection) encodeHello() []byte {
	var w jute.Writer
	c.hello.Encode(&w)
	return w.Bytes()
}

func (c *connection) onOpened(ctx *stage.Context, opened chain.Opened) {
	if c.phase != opening {
		return
	}
	reply := jute.ConnectReply{
		Session: opened.Session, Password: opened.Password,
		ReadOnly: c.tenure.Role == zab.ReadOnly, HasReadOnly: c.hello.HasReadOnly,
	}
	if opened.Session != 0 {
		reply.TimeoutMillis = c.hello.TimeoutMillis
	}
	w := &c.output().Frames
	start := w.BeginFrame()
	reply.Encode(w)
	w.EndFrame(start)
	c.turn.events++
	if opened.Session == 0 {
		c.hangUp(ctx, zerolog.DebugLevel, fmt.Sprintf("session %v has expired, or its password is wrong", c.hello.Session))
		return
	}
	c.deadline.Stop()
	c.phase, c.session, c.heard = serving, opened, true
	c.log(ctx, zerolog.DebugLevel).Dur("timeout", c.timeout()).Msg("serving a session")

	c.gauge.mu.Lock()
	defer c.gauge.mu.Unlock()
	c.gauge.shown.Session, c.gauge.shown.Timeout = report.SessionID(opened.Session), c.timeout()
}
