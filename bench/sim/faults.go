package main

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// injected marks the errors that the simulator causes.
const injected = "injected"

var (
	errDiskFull = errors.New(injected + ": no space left on device")
	errFsync    = errors.New(injected + ": input/output error")
)

func (c *cluster) spell() time.Duration {
	return c.between(0, c.tick*pick[time.Duration](c.world, 1, 6, 14))
}

func (c *cluster) crash(n *node) {
	if c.chance(0.5) {
		n.kill()
	} else {
		n.cutPower()
	}
}

func (c *cluster) crashAll(*node) {
	for _, n := range c.nodes {
		c.crash(n)
	}
}

// crashOnDisk strikes between two of the next few disk operations.
func (c *cluster) crashOnDisk(n *node) {
	c.strikeWithin(n, 12, func() { c.crash(n) })
}

func (c *cluster) strikeWithin(n *node, operations int, strike func()) {
	left := c.rand.IntN(operations)
	n.diskTrap = func(vfs.Op, string) error {
		if left--; left < 0 {
			n.diskTrap = nil
			c.reached.add(pathCrashOnDisk)
			strike()
		}
		return nil
	}
}

func (c *cluster) stop(n *node) {
	c.logf("%s is told to stop", n.name)
	if p := n.process; c.isCalm() && c.mustWork(n) && !c.reconfig && c.limits.MaxCounter == 0 {
		p.toldToStop, p.owes = c.now, c.takenBy(n)
	}
	c.disturb(0)
	n.process.stopping = true
	n.process.do(n.server.Stop)
}

// partition cuts a member and perhaps others off, in one direction or in both.
func (c *cluster) partition(n *node) {
	inside := []*node{n}
	for _, other := range c.nodes {
		if other != n && c.chance(0.2) {
			inside = append(inside, other)
		}
	}
	c.separate(inside)
}

// cutOff is a partition with a single member inside.
func (c *cluster) cutOff(n *node) { c.separate([]*node{n}) }

func (c *cluster) separate(inside []*node) {
	var routes []route
	out, in, leaky := c.chance(0.85), c.chance(0.85), c.chance(0.2)
	for _, a := range inside {
		for _, b := range c.nodes {
			if slices.Contains(inside, b) || leaky && c.chance(0.5) {
				continue
			}
			if out {
				routes = append(routes, route{a.host, b.host})
			}
			if in {
				routes = append(routes, route{b.host, a.host})
			}
		}
	}
	if c.setCut(routes, true); c.chance(0.3) {
		c.hangUpOn(inside[0])
	}
	c.after(c.spell(), func() { c.setCut(routes, false) })
}

func (c *cluster) setCut(routes []route, cut bool) {
	for _, r := range routes {
		c.logf("the route from %s to %s is cut: %v", r.from.name, r.to.name, cut)
		if cut {
			c.cut[r] = true
		} else if c.cut[r] {
			delete(c.cut, r)
		} else {
			continue
		}
		c.disturb(0)
	}
	if !cut {
		c.retry()
	}
}

// hangUpOn resets the far ends of a member's links. Cut off, it learns nothing of that.
func (c *cluster) hangUpOn(n *node) {
	c.disturb(0)
	for _, e := range n.process.ends {
		if e.port != clientPort && e.peer.ended == nil {
			e.peer.ended = errReset
			e.peer.wake()
		}
	}
}

func (c *cluster) resetLinks(n *node) {
	c.logf("%s has connections reset", n.name)
	for _, e := range n.process.ends {
		if !e.closed && c.chance(0.4) {
			e.reset()
		}
	}
}

func (c *cluster) pauseProcess(n *node) { c.pause(n, c.spell()) }

func (c *cluster) pause(n *node, d time.Duration) {
	c.logf("%s is paused", n.name)
	c.delayFor(d)
	p := n.process
	p.paused = true
	c.after(d, p.resume)
}

// stallActor is a slow disk, or a goroutine that gets no time.
func (c *cluster) stallActor(n *node) {
	kind := pick(c.world, "sync", "sync", "sync", "final", "snapshotter", "learner-handler", "send-ack", "election", "peer", "prep", "connection",
		"leader", "follower", "session-tracker")
	c.logf("%s has its %s stalled", n.name, kind)
	n.holdFor(kind, c.spell())
}

// fillDisk lasts across restarts, until someone makes room.
func (c *cluster) fillDisk(n *node) {
	c.logf("%s has a full disk", n.name)
	until := c.now + c.spell()
	n.diskTrap = func(op vfs.Op, _ string) error {
		if c.now > until {
			n.diskTrap = nil
		}
		if c.now > until || op != vfs.OpWrite && op != vfs.OpCreate {
			return nil
		}
		c.reached.add(pathDiskFailure)
		return errDiskFull
	}
}

func (c *cluster) failFsync(n *node) {
	left := c.rand.IntN(4)
	n.diskTrap = func(op vfs.Op, path string) error {
		if op != vfs.OpSync && op != vfs.OpSyncDir {
			return nil
		}
		if left--; left >= 0 {
			return nil
		}
		c.logf("%s fails to %s %s", n.name, op, path)
		c.reached.add(pathDiskFailure)
		n.diskTrap = nil
		return errFsync
	}
}

// mayLose reports whether the voters that are neither blank nor damaged would be a quorum
// without n. Under reconfig any member may become one voter of three.
func (c *cluster) mayLose(n *node) bool {
	lost := slices.DeleteFunc(slices.Clone(c.nodes), func(other *node) bool {
		return other != n && !other.suspect() && (other.view().Bound || other.keepsNothing())
	})
	return c.isQuorumWithout(lost...) && (!c.reconfig || len(lost) == 1)
}

func (c *cluster) damage(n *node) {
	if (c.standalone() && c.chance(0.3) || c.mayLose(n)) && n.flip() && c.chance(0.7) {
		n.kill()
	}
}

func (c *cluster) wipe(n *node) {
	if c.mayLose(n) {
		n.wipe()
	}
}

// panicSoon picks its victim among kinds of actor, so that rarely busy ones get their share.
func (c *cluster) panicSoon(n *node) {
	seen, left := map[string]bool{}, c.rand.IntN(18)
	n.trap = func(to *stage.Ref, _ stage.Message) bool {
		// A user's processor is restarted with its mailbox, so only its own code may panic.
		if strings.Contains(to.Kind(), ":") || seen[to.Kind()] && !c.chance(0.01) {
			return false
		}
		seen[to.Kind()] = true
		if left--; left >= 0 {
			return false
		}
		c.reached.add(pathPanic)
		panic(injected)
	}
}
