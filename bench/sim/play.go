package main

import (
	"slices"
	"time"
)

// fault does some harm to a member that is up.
type fault func(*cluster, *node)

// localFaults touch only their victim and its links, and wideFaults may touch anyone.
var (
	localFaults = []fault{
		(*cluster).crash, (*cluster).crashOnDisk, (*cluster).stop, (*cluster).cutOff, (*cluster).resetLinks, (*cluster).pauseProcess,
		(*cluster).stallActor, (*cluster).hangDisk, (*cluster).hangLogOutput, (*cluster).fillDisk, (*cluster).failFsync, (*cluster).damage,
		(*cluster).wipe, (*cluster).panicSoon,
	}
	wideFaults = []fault{
		(*cluster).crashAll, (*cluster).partition, (*cluster).partition, (*cluster).slowDownDials,
		(*cluster).strikeInPhase, (*cluster).strikeInPhase, (*cluster).strikeInPhase, (*cluster).outlive, (*cluster).outlive,
	}
)

// play is a random run: load and faults for a while, and then load alone.
func (c *cluster) play() {
	for _, n := range c.nodes {
		c.after(c.between(0, c.tick), n.start)
	}
	if c.bulkNodes > 0 {
		c.loadBulk()
	}
	if c.holdProtocol && c.chance(0.6) {
		c.after(c.between(0, 16*c.tick), func() { c.holdProtocol = false })
	}
	pause := c.tick * pick[time.Duration](c.world, 1, 2, 4) / 2
	for range 2 + c.rand.IntN(3) {
		c.addWorker(nil, pause)
	}
	if c.brisk() && !c.holdProtocol && !c.reconfig && c.limits.MaxCounter == 0 && c.chance(0.2) {
		c.harmAMinority(pause)
	} else {
		c.lagging, c.stalling = pick(c.world, 0, 0, 0, 0.002, 0.02), pick(c.world, 0, 0, 0, 0.0005, 0.003)
		c.harm(slices.Concat(localFaults, wideFaults), func() *node {
			if leader := c.leader(); leader != nil && c.chance(0.45) {
				return leader
			}
			return pick(c.world, c.nodes...)
		})
	}
	c.endFaults()
	if c.brisk() {
		// This client says as little as it may, and its session must last all the same.
		drowsy := c.addClient(nil)
		drowsy.pingAfter, drowsy.onReady = drowsy.timeout/2, nil
		c.await("invariant 12: all members serve", func() bool { return c.straggler() == nil })
		c.runFor(8 * c.tick)
	}
}

// harm uses a few kinds of fault heavily, or many lightly: a coincidence of two kinds is
// rare while all the others dilute them.
func (c *cluster) harm(faults []fault, victim func() *node) {
	chosen := make([]fault, pick(c.world, 1, 2, 2, 3, 3, 4, 12))
	for i := range chosen {
		chosen[i] = pick(c.world, faults...)
	}
	gap := c.tick * pick[time.Duration](c.world, 1, 2, 3, 6)
	for end := c.now + 32*c.tick; c.now < end && c.failure == nil && !c.over; {
		c.runFor(c.between(0, 2*gap))
		if n := victim(); n.up() {
			c.lastStruck = c.now
			pick(c.world, chosen...)(c, n)
			c.disturb(0)
		}
	}
}

// harmAMinority strikes only members without which the leader has a quorum. To the others
// that must be calm: no election, no lost connection, no late answer.
func (c *cluster) harmAMinority(pause time.Duration) {
	c.await("the ensemble is calm", c.isCalm)
	var victims []*node
	for _, i := range c.rand.Perm(len(c.nodes)) {
		if n := c.nodes[i]; n != c.leader() && c.isQuorumWithout(append(victims, n)...) {
			victims = append(victims, n)
		}
	}
	if len(victims) == 0 {
		return
	}
	c.spare(victims...)
	c.addWorker(pick(c.world, c.members()...), pause)
	c.reached.add(pathMinority)
	c.harm(localFaults, func() *node { return pick(c.world, victims...) })
}

// spare declares that faults touch only these members from now on, so that the rest
// have no excuse.
func (c *cluster) spare(victims ...*node) {
	c.tolerated = true
	for _, n := range victims {
		c.exempt[n] = true
	}
}
