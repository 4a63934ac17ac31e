package leader

import (
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// liveness is what an established leader watches in itself.
type liveness struct {
	// applied is how far the service has come.
	applied           zab.Zxid
	logging, applying debt
	// lastTick is when the leader last looked, and tickPing the ping that it sent then.
	lastTick stage.Instant
	tickPing zab.PingNumber
}

// debt is a zxid that somebody has yet to reach.
type debt struct {
	zxid zab.Zxid
	age  time.Duration
}

// grow returns how long the debt has stood, and takes on a new one once it is paid.
func (d *debt) grow(by time.Duration, reached, owed zab.Zxid) time.Duration {
	if d.age += by; reached >= d.zxid {
		*d = debt{zxid: owed}
	}
	return d.age
}

func (b *broadcasting) tick(l *leadership) {
	v, s, limit := &b.liveness, &l.stream, l.start.Timing.Sync
	// A tick that is this late shows that the leader itself was paused. What the others
	// sent meanwhile still waits in its sockets, so that time is not their silence.
	elapsed := l.start.Timing.Tick / 2
	if paused := l.now.Sub(v.lastTick) - elapsed; v.lastTick != 0 && paused > elapsed {
		for _, learner := range l.learners {
			learner.heard = min(l.now, learner.heard.Add(paused))
		}
	}
	v.lastTick = l.now

	if v.logging.grow(elapsed, s.durable, s.history.Last()) > limit {
		l.leave(role.Leave(role.Trouble, "its own disk has sat on a proposal for syncLimit"))
		return
	}
	// Any progress pays this debt, since a long backlog may rightly take longer.
	if v.applying.grow(elapsed, v.applied, min(v.applied+1, s.committed)) > limit {
		l.leave(role.Leave(role.Trouble, "it has applied nothing of what is committed for syncLimit"))
		return
	}
	for _, learner := range slices.Clone(l.learners) {
		if learner.state == released && learner.ponged < v.tickPing {
			learner.lag = s.lag(learner.applied) // it is stalled, so its last word still holds
		}
		if why := l.overdue(learner, elapsed); why != "" {
			l.drop(learner, role.Trouble, why)
		}
	}
	v.tickPing = b.barrier.next()
	l.Do(b.shown(l))
	b.checkQuorum(l, role.Trouble)
	b.judgeDivergence(l)
	b.upgradeIfAllowed(l)
}

func (l *leadership) overdue(learner *learner, elapsed time.Duration) string {
	silence := l.now.Sub(learner.heard)
	if learner.state < synced {
		if silence > l.start.Timing.Init {
			return "its sync made no progress for initLimit"
		}
		return ""
	}
	if silence > l.start.Timing.Sync {
		return "it was silent for syncLimit"
	}
	if acked, ok := l.stream.acks.Get(learner.info.ID); ok && learner.owed.grow(elapsed, acked, l.stream.history.Last()) > l.start.Timing.Sync {
		return "it sat on a proposal for syncLimit"
	}
	return ""
}

func (b *broadcasting) left(l *leadership, left learnerLeft) {
	b.changed = true
	b.barrier.pongs.Remove(left.info.ID)
	b.divergence.forget(left.info.ID)
	b.checkQuorum(l, left.cause)
}

// checkQuorum ends the role as soon as it cannot commit. During a change of
// membership that takes both quorums, or the leader would stay on to no purpose.
func (b *broadcasting) checkQuorum(l *leadership, cause role.Cause) {
	if acks := &l.stream.acks; b.resignation == nil && !l.quorums.IsQuorum(acks.Has) {
		l.leave(role.Leave(cause, "lost its quorum: only servers %v are in sync", acks.Members()))
	}
}

// publish tells the service and outsiders who is in sync.
func (b *broadcasting) publish(l *leadership) {
	b.changed = false
	if b.serving && !l.standalone {
		l.Do(toService{contract.Followers{Synced: l.stream.acks.Members(), Config: l.quorums.Active}})
	}
	l.Do(b.shown(l))
}

func (b *broadcasting) shown(l *leadership) showLearners {
	shown := showLearners{make([]status.Learner, len(l.learners)), len(b.barrier.held)}
	for i, learner := range l.learners {
		shown.learners[i] = status.Learner{
			ID: learner.info.ID, Observer: learner.info.Observer, Synced: learner.state == released,
			Zxid: learner.applied, Lag: learner.lag,
		}
	}
	return shown
}
