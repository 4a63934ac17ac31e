package connection

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/server/extension"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/netio/report"
)

// listenBytes of requests are taken in from a client that is behind in reading, so
// that its pings still count.
const listenBytes = 64 << 10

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
	// proceed brings another turn at once, and wakeDue at a set time.
	proceed struct{}
	wakeDue struct{}
	// finish says that the server is stopping.
	finish struct{}
)

// connection serves one socket. Receive only takes note of what has happened;
// Flush then takes all the requests that have arrived, and sends all the replies
// that are ready in one write.
type connection struct {
	opts   *Options
	conn   netio.Conn
	secure bool
	// tenure is the last that served. Once the connection has a session it is never
	// nil, but may be over.
	tenure *chain.Tenure
	phase  phase
	framer netio.Framer
	// ended says that the client will send no more.
	ended bool
	// arrived is when the last bytes came.
	started, arrived stage.Instant
	out              *chain.Output // nil while there is nothing to send
	backlog          backlog
	largeTurn        turnState

	// deadline bounds the phases before serving.
	deadline, wake *stage.Timer
	wakeAt         stage.Instant
	proceeding     bool

	hello jute.ConnectRequest
	// asked is when the handshake went down the chain.
	asked    stage.Instant
	session  chain.Opened
	local    bool
	identity identity
	// passage is nil unless users' processors see the requests.
	passage *extension.Passage

	// client is nil until the handshake has a tenure to go to.
	client   *chain.Client
	seq      uint64
	inflight inflight
	// unadmitted is the last batch, while it may still be waiting for credit.
	unadmitted *chain.Batch

	// heard says that the client was active since the last touch, and active is when
	// it last was.
	heard             bool
	active, nextTouch stage.Instant
	// guard is nil for a session that needs no proof.
	guard         *session.Guard
	awaitingProof bool

	gauge *gauge
	turn  turnCounts
}

func (c *connection) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case netio.Event:
		c.onSocket(ctx, m)
	case *chain.Output:
		c.onOutput(ctx, m)
	case chain.Admitted:
		c.unadmitted = nil
	case extension.Returned:
		c.passage.Receive(m)
		c.output() // so that a write follows
	case proceed:
		c.proceeding = false
	case wakeDue:
		c.wake = nil
	case yourTurn:
		c.largeTurn = havingTurn
	case session.Proved:
		c.awaitingProof = false

	case stage.Started:
		c.start(ctx)
	case localClaim:
		c.onLocalClaim(ctx, m)
	case chain.Opened:
		c.onOpened(ctx, m)
	case wordReply:
		c.output().Frames.Raw(m)
		c.hangUp(ctx, chain.Reason{Level: zerolog.TraceLevel, Text: "answered a four-letter word"})
	case chain.Serving:
		c.onServing(ctx, m.Tenure)
	case chain.Ended:
		c.onEnded(ctx, m.Tenure)
	case leaderless:
		if c.established() {
			c.hangUp(ctx, stoppedServing)
		}
	case finish:
		c.finish(ctx)
	case chain.Reason:
		if m == noSessionInTime {
			metrics.SessionlessExpired.Inc(ctx.Metrics())
		}
		c.hangUp(ctx, m)
	case stage.Stopping:
		c.stop(ctx)
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

// established reports whether the connection has a session, and is not closing.
func (c *connection) established() bool { return c.phase == serving || c.phase == finishing }

func (c *connection) start(ctx *stage.Context) {
	self := ctx.Self()
	c.started = ctx.Now()
	c.gauge = c.opts.Meter.open(report.Connection{Remote: c.conn.RemoteAddr(), Secure: c.secure, Established: ctx.Wall()})
	c.conn.Attach(func(event netio.Event) { self.Tell(event) })
	c.setDeadline(ctx, c.opts.HandshakeTimeout, noSessionInTime)
}

func (c *connection) onSocket(ctx *stage.Context, event netio.Event) {
	if event.Err != nil && !c.ended && (c.phase == serving || c.phase == greeting) {
		metrics.ConnectionDrops.Inc(ctx.Metrics())
	}
	switch {
	case event.Err == nil:
		if len(event.Data) > 0 {
			c.arrived = ctx.Now()
			c.heard, c.active = true, c.arrived
			c.framer.Add(event.Data)
			c.turn.bytesIn += len(event.Data)
		}
	case errors.Is(event.Err, io.EOF) && c.established():
		c.ended = true
	default:
		c.hangUp(ctx, chain.Routine(event.Err.Error()))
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
	why := out.HangUp
	if c.out == nil {
		c.out = out
	} else {
		c.out.Frames.Raw(out.Frames.Bytes())
		out.Release()
	}
	if why != (chain.Reason{}) {
		c.hangUp(ctx, why)
	}
}

func (c *connection) finish(ctx *stage.Context) {
	if c.established() {
		c.phase = finishing
	} else {
		c.hangUp(ctx, chain.Routine("the server is stopping"))
	}
}

func (c *connection) Flush(ctx *stage.Context) error {
	if c.phase <= parked {
		c.greet(ctx)
	}
	more := c.phase == serving && c.serve(ctx)
	if c.largeTurn == havingTurn && !more {
		c.endTurn(ctx) // it cannot use it now
	}
	if c.ended && c.phase == serving && !c.hasRequest() {
		c.phase = finishing
	}
	now := ctx.Now()
	if c.established() {
		more = c.send(ctx, now) || more
	}
	if c.phase == closing {
		return nil
	}
	congested := c.congested()
	if more && !congested && !c.proceeding {
		c.proceeding = true
		ctx.Send(ctx.Self(), proceed{})
	}
	paused := c.phase != greeting && (c.phase != serving || congested || c.hasRequest())
	// Pausing the socket for the moment that a processor takes would cost a wake-up.
	listens := congested || c.passage != nil && c.passage.Busy()
	if !c.ended && (!paused || listens && len(c.framer.Buffered()) < listenBytes) {
		c.conn.Receive()
	}
	c.publish(now, paused)
	return nil
}

// send writes what is ready, if the session's proof allows. It reports whether that
// may have made room for more replies, of which no Drained would tell.
func (c *connection) send(ctx *stage.Context, now stage.Instant) (relieved bool) {
	if c.backlog.look(now, c.conn.Backlog()) {
		c.heard, c.active = true, now // a client that reads is alive, even if its pings wait behind its requests
	}
	congested := c.congested()
	waiting := c.inflight.requests > 0 || !congested && c.hasRequest()
	if waiting {
		c.active = now
	}
	c.touch(ctx, now, waiting)
	if why := c.backlog.excess(now, c.held()); why != (chain.Reason{}) {
		c.abort(ctx, why)
	} else if c.checkProof(ctx, now) {
		c.write(ctx)
		if c.phase == finishing && c.inflight.requests == 0 && c.held() == 0 {
			c.hangUp(ctx, chain.Routine("it has had its last reply"))
		}
	}
	if c.backlog.count(c.conn.Backlog(), c.held()); c.backlog.socket > 0 {
		c.wakeBy(ctx, now, now.Add(min(session.TouchInterval(c.timeout()), stallLimit/8)))
	}
	return congested
}

// wakeBy makes sure that another Flush comes no later than at.
func (c *connection) wakeBy(ctx *stage.Context, now, at stage.Instant) {
	if c.wake == nil || at < c.wakeAt {
		c.wake.Stop()
		c.wake, c.wakeAt = ctx.After(at.Sub(now), wakeDue{}), at
	}
}

func (c *connection) output() *chain.Output {
	if c.out == nil {
		c.out = chain.NewOutput()
	}
	return c.out
}

// held is the size of what the socket has not been given yet.
func (c *connection) held() (size int) {
	if c.passage != nil {
		size = c.passage.Held()
	}
	if c.out != nil {
		size += c.out.Frames.Len()
	}
	return size
}

// congested reports whether the client must read before it gets more replies.
func (c *connection) congested() bool {
	limit, _ := c.backlog.all.share()
	return c.conn.Backlog()+c.held() > limit
}

// write is the only way to the socket.
func (c *connection) write(ctx *stage.Context) {
	if c.out != nil && c.passage != nil {
		c.passOutput(ctx)
	}
	if c.out != nil && c.out.Frames.Len() > 0 {
		c.turn.bytesOut += c.out.Frames.Len()
		c.conn.Write(c.out.Frames.Bytes())
	}
	c.discardOutput()
}

func (c *connection) discardOutput() {
	if c.out != nil {
		c.out.Release()
		c.out = nil
	}
}

func (c *connection) timeout() time.Duration {
	return time.Duration(c.hello.TimeoutMillis) * time.Millisecond
}

func (c *connection) Describe() string {
	if c.phase != serving {
		return fmt.Sprintf("%v, %v", c.conn.RemoteAddr(), c.phase)
	}
	return fmt.Sprintf("%v, session %v, in the chain: %d, bytes unsent: %d",
		c.conn.RemoteAddr(), c.session.Session, c.inflight.requests, c.conn.Backlog())
}
