package leader

import (
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// hangUpWait is how long a leader that has handed over lets its learners read
// that. Closing first could reset a link with the message still unread.
const hangUpWait = 200 * time.Millisecond

// resignation is a leader's way out while it still broadcasts. It stops the service's
// proposals, so that the role can end with all of them answered.
type resignation struct {
	ending role.Ending
	heir   heir
	// drained says that the service will propose nothing more.
	drained bool
	// deposed says that a new membership forbids committing anything more.
	deposed bool
}

// heir says who may lead next.
type heir uint8

const (
	// toItself is for when only the epoch has to change.
	toItself heir = iota
	toAnother
)

func (b *broadcasting) handleResignation(l *leadership, event stage.Message) {
	switch event.(type) {
	case role.Resign:
		b.resign(l, role.Planned, "told to stop", toAnother)
	case contract.Exhausted:
		b.resign(l, role.Planned, "the epoch has run out of zxids", toItself)
	case contract.Drained:
		b.resignation.drained = true
	case overdue:
		b.handOver(l)
	}
}

// upgradeIfAllowed starts a new epoch once every member speaks a newer protocol than
// this one uses. A protocol holds for a whole epoch, so that no request, record or
// connection is ever half under one and half under the other.
func (b *broadcasting) upgradeIfAllowed(l *leadership) {
	inSync := func(learner *learner) bool { return learner.state == released }
	if l.offer.Protocol < zab.NewestProtocol && l.phase == phase(b) && b.resignation == nil && l.mayUpgrade(inSync) {
		b.resign(l, role.Upgrade, "every member now speaks protocol "+zab.NewestProtocol.String()+", which begins with a new epoch", toItself)
	}
}

func (b *broadcasting) resign(l *leadership, cause role.Cause, reason string, to heir) {
	if b.resignation != nil {
		b.resignation.heir = max(b.resignation.heir, to)
		return
	}
	b.resignation = &resignation{ending: role.Leave(cause, "%s", reason), heir: to, drained: !b.serving}
	if b.serving {
		l.Do(toService{contract.Drain{}})
	}
	l.Do(role.Wait{Time: l.start.Timing.Tick, Event: drainOverdue})
}

// settled reports whether all that this leader will ever answer has been answered.
func (b *broadcasting) settled(l *leadership, applied zab.Zxid) bool {
	r, s := b.resignation, &l.stream
	return applied >= s.committed && (r.deposed || r.drained && s.committed == s.history.Last() && len(b.barrier.held) == 0)
}

// handOver names the voter that has acknowledged furthest. That only spares the
// voting: the successor runs discovery and sync, so a wrong choice costs an election
// and nothing else.
func (b *broadcasting) handOver(l *leadership) {
	ending := b.resignation.ending
	if ending.Successor = l.start.Self; b.resignation.heir == toAnother {
		ending.Successor = l.stream.acks.Furthest(func(id zab.ServerID) bool { return id != l.start.Self && l.quorums.Active.Counts(id) })
	}
	l.phase = new(handingOver)
	// The peer must know before any learner dials in for the next epoch.
	l.Do(ending)
	for _, learner := range l.learners {
		l.Do(toLearner{learner.link, &zab.Handover{Successor: ending.Successor}})
	}
	l.Do(role.Wait{Time: min(hangUpWait, l.start.Timing.Tick), Event: hangUpOverdue})
}

// handingOver waits for the learners to hang up.
type handingOver struct{ overdue bool }

func (*handingOver) String() string { return "handing over" }

func (h *handingOver) handle(_ *leadership, event stage.Message) {
	if which, ok := event.(overdue); ok && which == hangUpOverdue {
		h.overdue = true
	}
}

func (h *handingOver) advance(l *leadership, _ zab.Zxid) {
	if h.overdue || len(l.learners) == 0 {
		l.phase = new(ended)
		l.Do(role.Stop{})
	}
}
