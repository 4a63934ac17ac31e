package main

import (
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
)

// calm tells the times in which an ensemble has no excuse. Under faults a client must
// put up with lost connections, late answers and expired sessions. Soon after the last
// fault every member must serve, and from then on none of those may happen.
type calm struct {
	// exempt are members whose faults the others must not notice.
	exempt map[*node]bool
	// shielded are members whose clients must not notice the loss of the leader.
	shielded []*node
	// steady says that all other members have served in steadyEpoch since steadyFrom.
	steady      bool
	steadyFrom  time.Duration
	steadyEpoch zab.Epoch
	// dueFrom holds when each node was first seen to wait for a sweep.
	dueFrom map[dueNode]time.Duration
}

type dueNode struct {
	path    string
	changed zab.Zxid
}

const (
	// aftershockTicks is how long a fault that is over may still cost a link or a request.
	aftershockTicks = 2
	// answerTicks bounds the wait for a reply in calm.
	answerTicks    = 1
	reapTicks      = 4
	handshakeTicks = 10
)

// recoveryTime bounds the way from the last fault to an ensemble in which all serve. One
// attempt that the fault has spoilt may have to run into its limit first.
func (c *cluster) recoveryTime() time.Duration {
	t := c.timing()
	bound := longest(max(t.Init, t.Sync)+t.Dial) + 4*c.tick
	if !c.brisk() {
		bound *= 3
	}
	return bound
}

// brisk reports whether the network and the disks are so fast that the load cannot hold anything up.
func (c *cluster) brisk() bool {
	return c.latency <= time.Millisecond && c.buffer >= 4000 && c.diskTime <= 2*time.Millisecond
}

// calmSince reports whether nothing has troubled the ensemble from a moment until now.
func (c *cluster) calmSince(moment time.Duration) bool {
	return c.steady && c.brisk() && moment >= max(c.disturbedUntil, c.steadyFrom)+aftershockTicks*c.tick
}

func (c *cluster) isCalm() bool { return c.calmSince(c.now) }

// mustWork reports whether a server is a member, and not exempt.
func (c *cluster) mustWork(n *node) bool {
	_, listed := c.ledger.config.Member(n.id)
	return listed && !c.exempt[n]
}

func (c *cluster) members() []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return !c.mustWork(n) })
}

// straggler returns a member that does not serve under the newest leader, or nil.
func (c *cluster) straggler() *node {
	leader := c.leader()
	for _, n := range c.nodes {
		if !c.mustWork(n) {
			continue
		}
		if leader == nil || !n.serves() || n.status().Leader != leader.id || n.status().Epoch != leader.status().Epoch {
			return n
		}
	}
	return nil
}

// noteLastingFaults extends the trouble for as long as a fault's effect or a trap stays.
func (c *cluster) noteLastingFaults() {
	concerned := c.members()
	if c.ledger.proposedConfig > c.ledger.last() {
		concerned = c.nodes // the pending membership may need any of them
	}
	for _, n := range concerned {
		if n.up() && (n.process.paused || len(n.held) > 0) {
			c.delayFor(0)
		}
		if !n.up() || n.process.stopping || n.trap != nil || n.diskTrap != nil || n.hasFlip() {
			c.disturb(0)
		}
	}
	exhausted := c.limits.MaxCounter > 0 && c.ledger.last().Counter() >= c.limits.MaxCounter
	if len(c.cut) > 0 || c.slowDials > 0 || c.wireTrap != nil || exhausted || c.awaitsUpgrade() {
		c.disturb(0)
	}
	if slices.ContainsFunc(c.clients, func(cl *client) bool { return cl.paused || cl.wire != nil && cl.wire.deaf }) {
		c.delayFor(0)
	}
}

// patrol checks invariants 12 and 15, a few times a tick.
func (c *cluster) patrol() {
	c.after(c.tick/3, c.patrol)
	c.noteLastingFaults()
	c.checkShieldedReplies()
	c.checkConfigFiles()
	straggler := c.straggler()
	if straggler == nil && c.steady && c.leader().status().Epoch != c.steadyEpoch {
		straggler = c.leader()
	}
	switch {
	case straggler != nil && c.isCalm():
		c.failf("invariant 15: %s has left its role in epoch %d, and no fault gave cause", straggler.name, c.steadyEpoch)
	case straggler != nil:
		if waited := c.now - c.disturbedUntil; !c.steady && waited > c.recoveryTime() && !c.rescue(straggler) {
			c.failf("invariant 12: %s does not serve under the leader, %v after the last fault", straggler.name, waited)
		}
		c.steady = false
	case !c.steady:
		c.steady, c.steadyFrom, c.steadyEpoch = true, c.now, c.leader().status().Epoch
	case c.isCalm():
		c.reached.add(pathCalm)
		c.checkOverdueSessions()
		c.checkOverdueSweeps()
		c.checkOverdueReplies()
	}
}

func (c *cluster) checkOverdueSweeps() {
	due := c.model.Due(c.leader().process.Wall().UnixMilli())
	sweeps := 1
	if c.maxReaped > 0 {
		sweeps += len(c.dueFrom) / c.maxReaped
	}
	for _, path := range sortedKeys(due) {
		node := dueNode{path, due[path]}
		if from, known := c.dueFrom[node]; !known || !c.calmSince(from) {
			c.dueFrom[node] = c.now
		} else if c.now-from > time.Duration(sweeps)*longest(reapTicks*c.tick)+c.tick {
			c.failf("invariant 15: %s has been due for %v, and no sweep has taken it", path, c.now-from)
		}
	}
}

// served reports whether a connection leads to the running process of a member that must work.
func (c *cluster) served(w *wire) bool {
	return w.serving == w.server.process && !w.serving.dead && c.mustWork(w.server)
}

func (c *cluster) checkOverdueReplies() {
	since := c.now - answerTicks*c.tick
	for _, cl := range c.clients {
		w := cl.wire
		if w == nil || w.doomed || !c.served(w) || !c.calmSince(since) {
			continue
		}
		if !w.ready && w.dialled < since || len(w.pending) > 0 && w.pending[0].sent < since {
			c.failf("invariant 15: %s has kept %s waiting for over %v, and no fault gave cause", w.server.name, cl.host.name, c.now-since)
		}
	}
}

// hasCause reports whether a client has given its server cause to hang up.
func (c *cluster) hasCause(w *wire) bool {
	s := w.session
	return w.doomed || s != nil && (s.closed || w.contested() || s.local() && !c.calmSince(w.dialled) || w.askedForLocal && w.crossesWrites())
}

// crossesWrites reports whether the session had writes under way on another connection to
// the same server. If those close or upgrade a local session, the later connection must go too.
func (w *wire) crossesWrites() bool {
	return !w.ready && slices.ContainsFunc(w.session.wires, func(other *wire) bool {
		return other != w && other.serving == w.serving && len(other.unlogged) > 0
	})
}

// checkHangUp fails a server that closes a connection for no reason.
func (c *cluster) checkHangUp(cl *client, w *wire) {
	switch c.checkAnsweredBeforeStop(cl, w); {
	case c.hasCause(w):
	case c.served(w) && c.isCalm():
		c.failf("invariant 15: %s hangs up on %s, and no fault gave cause", w.server.name, cl.host.name)
	case c.isShielded(w):
		c.failf("invariant 14: %s hangs up on %s, only because the leader was lost", w.server.name, cl.host.name)
	}
}
