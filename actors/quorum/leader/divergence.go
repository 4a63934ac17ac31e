package leader

import (
	"slices"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// divergence decides who is wrong when two members' states differ at one zxid, which
// takes a bug, bad memory or tampering.
//
// The leader could be the one. If it simply sent its state to all who differ, one
// flipped bit would spread to every member. So it hears the others first.
type divergence struct {
	// differing holds the learners whose latest comparison failed, and agreeing those
	// whose comparison has succeeded since the first of them did, at since.
	differing, agreeing []zab.ServerID
	since               stage.Instant
}

// divergenceTicks is how long the others get. Learners report once a tick.
const divergenceTicks = 3

func (d *divergence) note(compared contract.Compared, now stage.Instant) {
	if len(d.differing) == 0 {
		d.agreeing, d.since = d.agreeing[:0], now
	}
	if d.forget(compared.Learner); compared.Same {
		d.agreeing = append(d.agreeing, compared.Learner)
	} else {
		d.differing = append(d.differing, compared.Learner)
	}
}

func (d *divergence) forget(id zab.ServerID) {
	is := func(other zab.ServerID) bool { return other == id }
	d.differing, d.agreeing = slices.DeleteFunc(d.differing, is), slices.DeleteFunc(d.agreeing, is)
}

// judgeDivergence has the side without a quorum repair itself. If neither has one in
// time, the leader's state stands. Whoever is repaired sets its files aside.
func (b *broadcasting) judgeDivergence(l *leadership) {
	d := &b.divergence
	if len(d.differing) == 0 || l.phase != phase(b) {
		return
	}
	differs := func(id zab.ServerID) bool { return slices.Contains(d.differing, id) }
	agrees := func(id zab.ServerID) bool { return id == l.start.Self || slices.Contains(d.agreeing, id) }
	switch {
	case l.quorums.IsQuorum(differs):
		b.resign(l, role.Diverged, "its state differs from that of a quorum", toAnother)
	case l.quorums.IsQuorum(agrees) || l.now.Sub(d.since) > divergenceTicks*l.start.Timing.Tick:
		for _, id := range d.differing {
			if learner := l.learnerWith(id); learner != nil && learner.info.Speaks >= zab.FailoverProtocol {
				l.notef(zerolog.ErrorLevel, "the state of server %d differs from the ensemble's; it is told to stop serving and to copy the leader's", id)
				l.Do(toLearner{learner.link, new(zab.Diverged)})
			}
		}
		d.differing = nil
	}
}
