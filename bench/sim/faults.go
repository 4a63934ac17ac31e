package main

import (
	"errors"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/election"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// injected marks the errors that the simulator causes.
const injected = "injected"

var (
	errDiskFull = errors.New(injected + ": no space left on device")
	errFsync    = errors.New(injected + ": input/output error")
)

// faults are all that can go wrong. Each run uses a random part of them, so that
// no kind is always drowned out by the others.
var faults = []func(*cluster, *node){
	(*cluster).crash, (*cluster).crash, (*cluster).crashOnDisk, (*cluster).crashInSync, (*cluster).crashInSync, (*cluster).crashAll,
	(*cluster).stop, (*cluster).partition, (*cluster).partition, (*cluster).resetLinks, (*cluster).pauseProcess, (*cluster).stallActor,
	(*cluster).fillDisk, (*cluster).failFsync, (*cluster).damage, (*cluster).wipe, (*cluster).panicSoon,
}

// play is a random run: load and faults for a while, and then calm.
func (c *cluster) play() {
	for _, n := range c.nodes {
		c.after(c.between(0, c.tick), n.start)
	}
	pause := c.tick * pick[time.Duration](c.world, 1, 2, 4) / 2
	for range 2 + c.rand.IntN(3) {
		c.addClient(nil).work(pause)
	}
	c.lagging, c.stalling = pick(c.world, 0, 0, 0.002, 0.02), pick(c.world, 0, 0, 0.0005, 0.003)
	chosen := slices.DeleteFunc(slices.Clone(faults), func(func(*cluster, *node)) bool { return c.chance(0.4) })
	gap := c.tick * pick[time.Duration](c.world, 1, 3, 6)
	for end := c.now + 40*c.tick; c.now < end && c.failure == nil && !c.over; {
		c.runFor(c.between(0, 2*gap))
		victim := c.leader()
		if victim == nil || c.chance(0.55) {
			victim = pick(c.world, c.nodes...)
		}
		if len(chosen) > 0 && victim.up() {
			pick(c.world, chosen...)(c, victim)
		}
	}
}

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

// crashInSync restarts a member, and then strikes it or its leader during the
// election or the sync that follows.
func (c *cluster) crashInSync(n *node) {
	c.crash(n)
	target, left := pick(c.world, n, n, pick(c.world, c.nodes...)), c.rand.IntN(4)
	target.trap = func(_ *stage.Ref, msg stage.Message) bool {
		switch msg.(type) {
		case election.Elected, logwriter.StoreMeta, logwriter.Truncate, logwriter.BeginSnap, logwriter.SnapData, logwriter.AckTo, role.Established:
			left--
		}
		if left >= 0 {
			return false
		}
		victim := target
		if id := target.status().Leader; id > 0 && c.chance(0.3) {
			victim = c.nodes[id-1]
		}
		pick(c.world, (*cluster).crash, (*cluster).crashOnDisk, (*cluster).crashOnDisk, (*cluster).partition)(c, victim)
		return true
	}
}

func (c *cluster) stop(n *node) {
	c.logf("%s is told to stop", n.name)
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
		c.hangUpOn(n)
	}
	c.after(c.spell(), func() { c.setCut(routes, false) })
}

func (c *cluster) setCut(routes []route, cut bool) {
	for _, r := range routes {
		c.logf("the route from %s to %s is cut: %v", r.from.name, r.to.name, cut)
		c.cut[r] = cut
	}
	if !cut {
		c.retry()
	}
}

// hangUpOn resets the far ends of a member's links. Cut off, it learns nothing of that.
func (c *cluster) hangUpOn(n *node) {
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

func (c *cluster) pauseProcess(n *node) {
	c.logf("%s is paused", n.name)
	p := n.process
	p.paused = true
	c.after(c.spell(), p.resume)
}

// stallActor is a slow disk, or a goroutine that gets no time.
func (c *cluster) stallActor(n *node) {
	kind := pick(c.world, "sync", "sync", "sync", "final", "snapshotter", "learner-handler", "send-ack", "election", "peer", "prep", "connection")
	c.logf("%s has its %s stalled", n.name, kind)
	n.hold(kind)
	c.after(c.spell(), func() { n.release(kind) })
}

// fillDisk lasts across restarts, until someone makes room.
func (c *cluster) fillDisk(n *node) {
	c.logf("%s has a full disk", n.name)
	until := c.now + c.spell()
	n.diskTrap = func(op vfs.Op, _ string) error {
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

// mayLose reports whether blank and damaged voters would stay a minority with n among
// them. Under reconfig any member may become one voter of three.
func (c *cluster) mayLose(n *node) bool {
	room := (c.voters - 1) / 2
	if c.reconfig {
		room = 1
	}
	for _, other := range c.nodes {
		if (other == n || other.suspect() || !other.view().Bound && !other.keepsNothing()) && (c.reconfig || c.ledger.config.IsVoter(other.id)) {
			room--
		}
	}
	return room >= 0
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
		if seen[to.Kind()] && !c.chance(0.01) {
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
