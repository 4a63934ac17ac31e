package connection

import (
	"bytes"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/netio/report"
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

var noSessionInTime = chain.Notable("it got no session in time")

// greet reads the socket's first message, and starts to answer it.
func (c *connection) greet(ctx *stage.Context) {
	if c.phase == greeting && !c.readHello(ctx) {
		return
	}
	if !c.mayOpen(ctx) {
		if c.phase != parked {
			c.phase = parked
			c.setDeadline(ctx, parkLimit, chain.Routine("the server is not serving"))
		}
		return
	}
	if c.phase == parked {
		c.setDeadline(ctx, c.opts.HandshakeTimeout, noSessionInTime)
	}
	if c.hello.LastZxidSeen > c.opts.Tree.Applied() {
		// It is kept only as long as the leader should need to say whether that zxid
		// exists. If this member stays behind, another will serve it sooner.
		c.setDeadline(ctx, max(parkLimit, c.opts.Tick/2), chain.Notable("it has seen more than this server has"))
	}
	c.phase, c.awaitingProof = opening, false
	c.client = c.opts.Registry.NewClient(ctx.Self(), ctx.Rand().Uint64(), c.tenure.Failover, c.identity.ids)
	switch role := c.tenure.Role; {
	case c.hello.Session != 0 && c.conn.Ended():
		// The handshake has waited, as in a paused process, and its client has gone on to
		// another member. Passing it on would take the session from that connection.
		c.hangUp(ctx, chain.Routine("it left before its handshake was taken up"))
	case role == zab.Leading && c.opts.LeaderRefusesClients && !isOwn(c.conn):
		c.hangUp(ctx, chain.Routine("leaderServes is no"))
	case role == zab.ReadOnly && !c.hello.ReadOnly:
		c.hangUp(ctx, chain.Notable("the server is read-only, which the client does not accept"))
	case role != zab.Standalone && c.opts.LocalSessions:
		ctx.Send(ctx.Parent(), claimLocal{c.client, c.hello})
	case role == zab.ReadOnly:
		c.hangUp(ctx, chain.Fault("a read-only server can serve only local sessions; set localSessionsEnabled=true"))
	default:
		c.connect(ctx, true)
	}
}

// mayOpen reports whether the member serves, and is in touch with its quorum. If it
// reports false, the connection hears when that may have changed.
func (c *connection) mayOpen(ctx *stage.Context) bool {
	if c.tenure == nil || !c.tenure.Open() {
		return false
	}
	if proof := c.tenure.Proof; proof != nil {
		if seen := proof.AsOf(); proof.Overdue(ctx.Now(), c.timeout()) {
			c.awaitProof(ctx, seen)
			return false
		}
	}
	return true
}

func (c *connection) setDeadline(ctx *stage.Context, d time.Duration, why chain.Reason) {
	c.deadline.Stop()
	c.deadline = ctx.After(d, why)
}

// readHello reports whether a whole handshake has arrived.
func (c *connection) readHello(ctx *stage.Context) bool {
	first := c.framer.Buffered()
	if len(first) < wordSize {
		return false
	}
	if size := c.opts.WordLength(first[:wordSize]); size > 0 {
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
		c.hangUp(ctx, notAHandshake(first, c.secure, err))
	}
	if frame == nil || err != nil {
		return false
	}
	c.turn.received++
	metrics.ConnectionRequests.Inc(ctx.Metrics())
	if c.hello.Session != 0 {
		metrics.ConnectionRevalidates.Inc(ctx.Metrics())
	}
	c.hello.TimeoutMillis = int32(min(max(c.timeout(), c.opts.MinSessionTimeout), c.opts.MaxSessionTimeout).Milliseconds())
	c.identity = newIdentity(&c.opts.Settings, c.conn)
	c.identity.addOwn(c.conn)
	return true
}

// notAHandshake guesses what the other end took this port for.
func notAHandshake(first []byte, secure bool, err error) chain.Reason {
	const tlsHandshake, tlsMajorVersion = 22, 3
	switch {
	case !secure && first[0] == tlsHandshake && first[1] == tlsMajorVersion:
		return chain.Fault("it speaks TLS to the plain client port; point it at secureClientPort, or turn its TLS off")
	case bytes.HasPrefix(first, []byte("GET ")):
		return chain.Fault("it speaks HTTP to the client port; point it at admin.serverPort")
	}
	why := chain.Notable("it did not open with a ZooKeeper handshake of at most 1 KiB")
	why.Detail = err.Error()
	return why
}

// askWord leaves the answer to a child, since it may read a directory or ask
// other actors.
func (c *connection) askWord(ctx *stage.Context, request []byte) {
	word := c.opts.Word
	if word == nil {
		c.hangUp(ctx, chain.Routine("four-letter words are not served"))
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
	// A local session needs no leader. Its handshake goes there only so as to queue behind
	// the writes of its earlier connection, or behind those that its client has seen elsewhere.
	readOnly := c.tenure.Role == zab.ReadOnly
	upstream := !readOnly && (c.hello.Session != 0 || c.hello.LastZxidSeen > c.opts.Tree.Applied())
	if c.local = claim.Session != 0; c.local {
		c.hello.Session, c.hello.Password = claim.Session, claim.Password[:]
	} else if readOnly {
		// The others would expire the session, and its client would never know.
		c.hangUp(ctx, chain.Notable("the server is read-only, and cannot keep a global session alive"))
		return
	}
	c.connect(ctx, upstream)
}

// connect sends the handshake down the chain.
func (c *connection) connect(ctx *stage.Context, upstream bool) {
	c.asked = ctx.Now()
	c.unadmitted = c.newBatch([]relay.Request{{Op: relay.OpConnect, Body: c.encodeHello(), Upstream: upstream}})
	ctx.Send(c.tenure.Requests, c.unadmitted)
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
		c.session.Session = c.hello.Session // for the log
		c.hangUp(ctx, chain.Notable("it came back for a session that has expired, or with a wrong password"))
		return
	}
	c.deadline.Stop()
	c.phase, c.session, c.heard = serving, opened, true
	c.passage = c.opts.Users.NewPassage(opened.Session)
	if !c.local {
		c.startGuard(ctx, c.asked)
	}
	c.log(ctx, zerolog.DebugLevel).Dur("timeout", c.timeout()).Msg("serving a session")

	c.gauge.mu.Lock()
	defer c.gauge.mu.Unlock()
	c.gauge.shown.Session, c.gauge.shown.Timeout = report.SessionID(opened.Session), c.timeout()
}
