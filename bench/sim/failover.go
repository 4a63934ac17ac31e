package main

import (
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

// These are the checks of invariant 14 that judge.go and replies.go do not make.

// failoverTime is how long the leader's loss may keep another member's client waiting.
const failoverTime = time.Second

// awaitsUpgrade reports whether the ensemble may yet take an epoch to change its protocol.
func (c *cluster) awaitsUpgrade() bool {
	leader := c.leader()
	return !c.holdProtocol && !c.standalone() && leader != nil && leader.status().Protocol < zab.FailoverProtocol
}

// checkReleasedProtocol fails a member that says what a released one could not read, while
// the upgrade is held back.
func (c *cluster) checkReleasedProtocol(n *node, said any) {
	switch m := said.(type) {
	case *zab.Heartbeat, *zab.Inquiry, *zab.InquiryReply:
	case *txn.Txn:
		if m.Kind <= txn.Reconfig {
			return
		}
	default:
		return
	}
	if c.holdProtocol {
		c.failf("invariant 14: %s has a %T for the others, though the protocol's upgrade is held back", n.name, said)
	}
}

// isShielded reports whether a connection must outlast the present fault.
func (c *cluster) isShielded(w *wire) bool { return w.ready && slices.Contains(c.shielded, w.server) }

func (c *cluster) checkShieldedReplies() {
	for _, cl := range c.clients {
		if w := cl.wire; w != nil && c.isShielded(w) && len(w.pending) > 0 && c.now-w.pending[0].sent > failoverTime {
			c.failf("invariant 14: the leader's loss has kept %s waiting on %s for over %v", cl.host.name, w.server.name, failoverTime)
		}
	}
}

// checkWarnedOfExpiry fails the expiry of a session whose client pings in good time, and
// still has a connection. Only a delay may excuse that, and a cut may not. A session that is
// hardly longer than the suspicion time has no such guarantee.
func (c *cluster) checkWarnedOfExpiry(s *session) {
	cl := s.client
	if cl == nil || cl.session != s || !cl.ready() || cl.wire.serving.dead || cl.wire.end.peer.closed {
		return
	}
	prompt := c.brisk() && c.now-c.delayedUntil > 2*s.timeout && cl.pingAfter <= s.timeout/6
	if prompt && cl.wire.kept && s.timeout >= 4*c.suspicion {
		c.failf("invariant 14: session %v expires, and %s has not hung up on its client", s.id, cl.wire.server.name)
	}
}

// takenBy lists the calls that a member has taken in and not answered.
func (c *cluster) takenBy(n *node) (taken []*call) {
	for _, cl := range c.clients {
		if cl.ready() && cl.wire.serving == n.process {
			taken = append(taken, slices.DeleteFunc(slices.Clone(cl.wire.pending), func(call *call) bool { return !call.taken })...)
		}
	}
	return taken
}

// checkAnsweredBeforeStop fails a member that was told to stop in calm, and hangs up on a
// request that it had taken in by then.
func (c *cluster) checkAnsweredBeforeStop(cl *client, w *wire) {
	p := w.serving
	if max(c.lastStruck, c.delayedUntil) > p.toldToStop || c.hasCause(w) || !w.kept && !c.standalone() {
		return
	}
	for _, call := range p.owes {
		if slices.Contains(w.pending, call) {
			c.failf("invariant 14: %s stops without answering #%d of %s, which it had taken in", w.server.name, call.xid, cl.host.name)
		}
	}
}
