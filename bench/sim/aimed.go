package main

import (
	"reflect"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
)

// phaseMarks are the messages that begin or end a phase of an election, a sync or a hand-over.
var phaseMarks = []zab.Message{
	&zab.Notification{}, &zab.LearnerInfo{}, &zab.LeaderInfo{}, &zab.AckEpoch{}, &zab.Diff{}, &zab.Trunc{}, &zab.Snap{}, &zab.SnapChunk{},
	&zab.NewLeader{}, &zab.AckNewLeader{}, &zab.UpToDate{}, &zab.Handover{},
}

func marksPhase(m zab.Message) bool {
	return slices.ContainsFunc(phaseMarks, func(mark zab.Message) bool { return reflect.TypeOf(mark) == reflect.TypeOf(m) })
}

// strikeInPhase makes a member join anew, and then strikes the sender or the receiver
// of one of the messages that follow. Each kind of message is as likely as any other.
func (c *cluster) strikeInPhase(n *node) {
	seen, left := map[reflect.Type]bool{}, c.rand.IntN(8)
	c.wireTrap = func(from, to *node, m zab.Message) bool {
		if !marksPhase(m) || seen[reflect.TypeOf(m)] {
			return false
		}
		seen[reflect.TypeOf(m)] = true
		if left--; left >= 0 {
			return false
		}
		c.after(c.between(0, pick(c.world, 0, 2*c.latency, 2*c.latency+2*c.diskTime)), func() {
			if victim := pick(c.world, from, to); victim.up() && !c.quiet {
				c.reached.add(pathStruckInPhase)
				c.disturb(0)
				pick[fault](c.world, (*cluster).crash, (*cluster).crashOnDisk, (*cluster).crashOnDisk, (*cluster).partition,
					(*cluster).pauseProcess, (*cluster).resetLinks, (*cluster).crashAll, (*cluster).outlive)(c, victim)
			}
		})
		return true
	}
	pick[fault](c.world, (*cluster).crash, (*cluster).crash, (*cluster).stop, (*cluster).resetLinks)(c, n)
}

// outlive cuts a member off so that the others know it at once, and it does not. If it
// leads, it goes on believing so while they elect, commit and crash. Then it meets them
// again one at a time, the stalest perhaps first.
func (c *cluster) outlive(n *node) {
	var stays *node
	if c.voters == 5 && c.chance(0.5) {
		stays = pick(c.world, c.nodes...)
	}
	length := c.between(c.tick, c.timing().Sync)
	for _, other := range c.nodes {
		if other == n || other == stays {
			continue
		}
		routes := between(n, other)
		if stays != nil {
			routes = append(routes, between(stays, other)...)
		}
		c.setCut(routes, true)
		c.after(length+c.between(0, 2*c.tick), func() { c.setCut(routes, false) })
	}
	if c.hangUpOn(n); c.chance(0.4) {
		c.pause(n, length)
	}
	if other := pick(c.world, c.nodes...); other != n {
		c.after(c.between(0, length), func() {
			if other.up() && !c.quiet {
				pick[fault](c.world, (*cluster).crash, (*cluster).wipe, (*cluster).pauseProcess)(c, other)
			}
		})
	}
}

func between(a, b *node) []route { return []route{{a.host, b.host}, {b.host, a.host}} }

// slowDownDials makes each connection between members take most of the time that a dial may.
func (c *cluster) slowDownDials(n *node) {
	c.logf("dials are slow")
	c.slowDials = c.timing().Dial * 3 / 4
	c.after(c.spell(), func() { c.slowDials = 0 })
	c.resetLinks(n)
}

// hangDisk stops every actor that writes files, so that a role can neither work nor end.
func (c *cluster) hangDisk(n *node) {
	c.logf("%s has a disk that hangs", n.name)
	length := c.spell()
	n.holdFor("sync", length)
	n.holdFor("snapshotter", length)
}

// hangLogOutput stops each actor that logs a line, from its next turn until the output moves again.
func (c *cluster) hangLogOutput(n *node) {
	c.logf("%s has a log output that hangs", n.name)
	n.logHangsUntil = c.now + c.spell()
	c.delayFor(n.logHangsUntil - c.now)
}

func (n *node) holdFor(kind string, d time.Duration) {
	n.hold(kind)
	n.c.after(d, func() { n.release(kind) })
}
