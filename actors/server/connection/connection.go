package connection

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/report"
)

const (
	// pauseBacklog is how many unsent bytes stop a connection from taking requests.
	pauseBacklog = 1 << 20
	// fatalBacklogFrames times the largest frame, or pauseBacklog if that is more,
	// is how many unsent bytes close it. Replies that were already in the chain fit
	// below that, so it is watch events, which nothing can pause, that get there.
	fatalBacklogFrames = 2 * maxChainReads
)

// phase is how far a connection has come.
type phase uint8

const (
	// greeting awaits the first frame, or a four-letter word.
	greeting phase = iota
	// parked has a handshake, and no tenure to take it to.
	parked
	// opening awaits the answer to its handshake, or to its word.
	opening
	serving
	// finishing takes no more requests, and closes after its last reply.
	finishing
	closing
)

func (p phase) String() string {
	return [...]string{"greeting", "parked", "opening", "serving", "finishing", "closing"}[p]
}

type (
	// proceed brings another turn.
	proceed  struct{}
	touchDue struct{}
)

// connection serves one socket. Receive only takes note of what has happened;
// Flush then takes all the requests that have arrived, and sends all the replies
// that are ready in one write.
type connection struct {
	opts   *Options
	conn   netio.Conn
	secure bool
	tenure *chain.Tenure
	phase  phase
	framer netio.Framer
	// arrived is when the last bytes came.
	started, arrived stage.Instant
	out              *chain.Output // nil while there is nothing to send
	// deadline bounds the phases before serving.
	deadline *stage.Timer

	hello    jute.ConnectRequest
	session  chain.Opened
	local    bool
	identity identity

	// id is zero until the chain has heard of the connection.
	id, seq  uint64
	inflight inflight
	// unadmitted says that the last batch may still be waiting for credit.
	unadmitted bool

	// heard says that the client was active since the last touch.
	heard      bool
	nextTouch  stage.Instant
	touchArmed bool

	gauge *gauge
	turn  turnCounts
}

func (c *connection) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case netio.Event:
		c.onSocket(ctx, msg)
	case *chain.Output:
		c.onOutput(ctx, msg)
	case chain.Admitted:
		c.unadmitted = false
	case touchDue:
		c.touchArmed = false

	case stage.Started:
		c.start(ctx)
	case localClaim:
		c.onLocalClaim(ctx, msg)
	case chain.Opened:
		c.onOpened(ctx, msg)
	case wordReply:
		c.output().Frames.Raw(msg)
		c.hangUp(ctx, zerolog.TraceLevel, "answered a four-letter word")
	case chain.Serving:
		if c.phase <= parked {
			c.tenure = msg.Tenure
		}
	case chain.Ended:
		if c.phase <= parked {
			c.tenure = nil
		} else if c.tenure == msg.Tenure {
			c.hangUp(ctx, zerolog.DebugLevel, "the server stopped serving")
		}
	case hangUp:
		c.hangUp(ctx, zerolog.DebugLevel, string(msg))
	case stage.Stopping:
		c.stop(ctx)
	}
	return nil
}

func (c *connection) start(ctx *stage.Context) {
	self := ctx.Self()
	c.started = ctx.Now()
	c.gauge = c.opts.Meter.open(report.Connection{Remote: c.conn.RemoteAddr(), Secure: c.secure, Established: ctx.Wall()})
	c.conn.Attach(func(event netio.Event) { self.Tell(event) })
	c.deadline = ctx.After(c.opts.HandshakeTimeout, hangUp("it got no session in time"))
}

func (c *connection) onSocket(ctx *stage.Context, event netio.Event) {
	switch {
	case event.Err == nil:
		if len(event.Data) > 0 {
			c.arrived = ctx.Now()
			c.framer.Add(event.Data)
		}
	case errors.Is(event.Err, io.EOF) && c.phase == serving:
		c.phase = finishing
	default:
		c.hangUp(ctx, zerolog.DebugLevel, event.Err.Error())
	}
}

func (c *connection) onOutput(ctx *stage.Context, out *chain.Output) {
	if c.phase == closing {
		out.Release()
		return
	}
	c.turn.events += out.Events
	if out.Answered > 0 {
		c.settle(ctx.Now(), out.Answered)
	}
	reason := out.HangUp
	if c.out == nil {
		c.out = out
	} else {
		c.out.Frames.Raw(out.Frames.Bytes())
		out.Release()
	}
	if reason != "" {
		c.hangUp(ctx, zerolog.DebugLevel, reason)
	}
}

func (c *connection) Flush(ctx *stage.Context) error {
	if c.phase <= parked {
		c.greet(ctx)
	}
	if c.phase == serving {
		c.serve(ctx)
	}
	if c.phase == finishing && c.inflight.requests == 0 {
		c.hangUp(ctx, zerolog.DebugLevel, "it has had its last reply")
	}
	filled := c.congested()
	c.write(ctx)
	if c.phase == closing {
		return nil
	}
	paused := c.phase != greeting && (c.phase != serving || c.hasRequest() || c.congested())
	if !paused {
		c.conn.Receive()
	} else if filled && !c.congested() {
		// The socket took it all, so no Drained will come.
		ctx.Send(ctx.Self(), proceed{})
	}
	now := ctx.Now()
	c.touch(ctx, now)
	c.publish(now, paused)
	return nil
}

func (c *connection) output() *chain.Output {
	if c.out == nil {
		c.out = chain.NewOutput()
	}
	return c.out
}

// congested reports whether the client must read before it gets more replies.
func (c *connection) congested() bool {
	unsent := c.conn.Backlog()
	if c.out != nil {
		unsent += c.out.Frames.Len()
	}
	return unsent > pauseBacklog
}

func (c *connection) write(ctx *stage.Context) {
	if c.out == nil {
		return
	}
	out := c.out
	c.out = nil
	defer out.Release()
	if limit := fatalBacklogFrames * max(c.opts.MaxBuffer, pauseBacklog); c.conn.Backlog() > limit {
		c.conn.Abort()
		c.hangUp(ctx, zerolog.WarnLevel, fmt.Sprintf("it has left over %d MiB unread", limit>>20))
	} else if out.Frames.Len() > 0 {
		c.conn.Write(out.Frames.Bytes())
	}
}

// touch reports activity at once, and then at most once in each interval, with
// a trailing report so that none goes unreported. A session that waits for the
// server counts as active.
func (c *connection) touch(ctx *stage.Context, now stage.Instant) {
	if c.phase != serving {
		return
	}
	waiting := c.inflight.requests > 0
	if (c.heard || waiting) && now >= c.nextTouch {
		keeper := c.tenure.Tracker
		if c.local {
			keeper = ctx.Parent()
		}
		if keeper != nil { // a read-only member has no tracker
			ctx.Send(keeper, relay.Touch{Session: c.session.Session, Timeout: c.timeout()})
		}
		c.heard, c.nextTouch = false, now.Add(min(c.opts.Tick/2, c.timeout()/4))
	}
	if (c.heard || waiting) && !c.touchArmed {
		c.touchArmed = true
		ctx.After(c.nextTouch.Sub(now), touchDue{})
	}
}

func (c *connection) timeout() time.Duration {
	return time.Duration(c.hello.TimeoutMillis) * time.Millisecond
}

// hangUp closes the connection, after what it has to send. The session lives on.
func (c *connection) hangUp(ctx *stage.Context, level zerolog.Level, reason string) {
	if c.phase == closing {
		return
	}
	c.phase = closing
	c.log(ctx, level).Str("reason", reason).Msg("closing a connection")
	ctx.Stop(ctx.Self())
}

func (c *connection) log(ctx *stage.Context, level zerolog.Level) *zerolog.Event {
	event := ctx.Log().WithLevel(level).Stringer("client", c.conn.RemoteAddr())
	if c.session.Session != 0 {
		event = event.Stringer("session", c.session.Session)
	}
	return event
}

func (c *connection) stop(ctx *stage.Context) {
	defer c.conn.Close()
	if c.id != 0 {
		c.seq++
		ctx.Send(c.tenure.Requests, c.newBatch(ctx, []relay.Request{{Op: relay.OpDisconnect, Seq: c.seq}}))
	}
	if c.gauge != nil {
		c.publish(ctx.Now(), false)
		c.opts.Meter.close(c.gauge)
	}
	// After a failure the buffer may end in half a frame.
	if c.phase == closing {
		c.write(ctx)
	}
}

func (c *connection) Describe() string {
	if c.phase != serving {
		return fmt.Sprintf("%v, %v", c.conn.RemoteAddr(), c.phase)
	}
	return fmt.Sprintf("%v, session %v, in the chain: %d, bytes unsent: %d",
		c.conn.RemoteAddr(), c.session.Session, c.inflight.requests, c.conn.Backlog())
}
