package connection

import (
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/relay"
)

// leaderless tells connections that the member has waited too long for a leader.
type leaderless struct{}

var (
	stoppedServing = chain.Routine("the server stopped serving")
	outOfTouch     = chain.Fault("this member is out of touch with its quorum, so the client must move before its session can expire")
)

// onEnded keeps a connection that has its session, if the tenure had failover. Until
// the next one serves, it answers reads while its proof lasts, and takes no write.
func (c *connection) onEnded(ctx *stage.Context, ended *chain.Tenure) {
	switch {
	case c.phase <= parked:
		c.tenure = nil
	case c.tenure == ended && (c.phase == opening || !c.client.Kept):
		c.hangUp(ctx, stoppedServing)
	}
}

// onServing moves on to the next tenure. That has already taken over the requests
// that the last one admitted, or has dismissed this connection.
func (c *connection) onServing(ctx *stage.Context, next *chain.Tenure) {
	switch {
	case c.phase <= parked:
		c.tenure, c.awaitingProof = next, false
		return
	case !c.established():
		return
	case !c.client.Kept || !next.Failover || c.unadmitted != nil && !c.unadmitted.MayWait(0):
		c.hangUp(ctx, stoppedServing)
		return
	}
	c.tenure, c.awaitingProof = next, false
	// The last tenure's actors had all stopped before this one began. So if they had
	// admitted the batch, their word of it would have come by now.
	if c.unadmitted != nil {
		ctx.Send(next.Requests, c.unadmitted)
	}
	if !c.local {
		ctx.Send(next.Requests, relay.Presence{Session: c.session.Session, Host: c.conn.RemoteAddr().Addr().Unmap().String()})
	}
	// Touches may have been lost with the last tenure.
	c.heard, c.nextTouch = c.heard || ctx.Now().Sub(c.active) < c.timeout(), 0
}

// touch reports activity at once, and then at most once in each interval, with
// a trailing report so that none goes unreported. A session that waits for the
// server counts as active.
func (c *connection) touch(ctx *stage.Context, now stage.Instant, waiting bool) {
	if !c.heard && !waiting {
		return
	}
	if now >= c.nextTouch {
		c.sendTouch(ctx)
		if c.guard != nil && !c.guard.Follows(c.tenure.Proof) {
			c.guard.Follow(c.tenure.Proof, ctx.Now())
		}
		c.heard, c.nextTouch = false, now.Add(min(c.opts.Tick/2, session.TouchInterval(c.timeout())))
	}
	if c.heard || waiting {
		c.wakeBy(ctx, now, c.nextTouch)
	}
}

func (c *connection) sendTouch(ctx *stage.Context) {
	touch := relay.Touch{Session: c.session.Session, Timeout: c.timeout()}
	if c.local {
		ctx.Send(ctx.Parent(), touch)
	} else {
		ctx.Send(c.tenure.Tracker, touch)
	}
}

// touchLast reports the activity that a closing connection was holding back, so that
// the session's timeout counts from the last that its client sent.
func (c *connection) touchLast(ctx *stage.Context) {
	if c.heard && c.established() {
		c.sendTouch(ctx)
	}
}

// startGuard is for a session that has become a global one of this connection, in an
// exchange with the leader that began at asked.
func (c *connection) startGuard(ctx *stage.Context, asked stage.Instant) {
	if c.tenure.Proof != nil {
		c.guard = session.NewGuard(c.tenure.Proof, c.timeout(), asked, ctx.Now())
	}
}

// checkProof reports whether the connection may send, and closes it if its client
// has to move. The time must be fresh, since this process may have been paused.
func (c *connection) checkProof(ctx *stage.Context, now stage.Instant) bool {
	if c.guard == nil {
		return true
	}
	seen := c.tenure.Proof.AsOf()
	verdict, again := c.guard.Judge(now)
	switch {
	case verdict == session.HangUp:
		c.abort(ctx, outOfTouch)
		return false
	case verdict == session.Hold && c.guard.Follows(c.tenure.Proof):
		c.awaitProof(ctx, seen)
	}
	c.wakeBy(ctx, now, again)
	return verdict == session.Answer
}

func (c *connection) awaitProof(ctx *stage.Context, after stage.Instant) {
	if !c.awaitingProof {
		c.awaitingProof = true
		ctx.Send(c.tenure.Tracker, session.AwaitProof{From: ctx.Self(), After: after})
	}
}

// mayAnswer is checkProof for a connection that is closing anyway.
func (c *connection) mayAnswer(now stage.Instant) bool {
	if c.guard == nil {
		return true
	}
	verdict, _ := c.guard.Judge(now)
	return verdict == session.Answer
}
