package leader

import (
	"cmp"

	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// synchronizing waits until a quorum holds the leader's whole history under the new
// currentEpoch. Every later election then prefers one of them, so that commits the
// history, including what earlier leaders left uncommitted. Until then none of it
// may be shown to a client: this leader could still die, and another cut it off.
type synchronizing struct {
	deadline stage.Instant
	// config is the membership that the establishment activates, while it is being stored.
	config *zab.Membership
}

// claimEpoch stores currentEpoch. The leader's whole history is durable already.
func (l *leadership) claimEpoch() {
	l.phase = &synchronizing{deadline: l.initDeadline()}
	l.meta.CurrentEpoch, l.meta.Ensemble, l.meta.Blank = l.offer.Epoch, l.offer.Ensemble, false
	if l.offer.Protocol >= zab.FailoverProtocol {
		// Edited lines stay that until a quorum of the earlier voters has stored them. If
		// this attempt fails sooner, those voters can still elect a leader of their own.
		l.meta.Lineage, l.meta.Served = l.offer.Lineage, cmp.Or(l.start.Edited(), l.quorums.Active)
	}
	l.store(epochStored)
	l.Do(enterSync{l.offer.Epoch})
}

func (s *synchronizing) String() string {
	if s.config != nil {
		return "storing the membership"
	}
	return "syncing"
}

func (s *synchronizing) handle(l *leadership, event stage.Message) {
	switch e := event.(type) {
	case stored:
		if e == establishmentStored {
			l.establish(s.config)
			return
		}
		// Only now does the leader count toward NEWLEADER, like any other voter.
		l.stream.acks.Raise(l.start.Self, l.stream.durable)
		l.Do(beginTenure{l.offer.Epoch, l.offer.Protocol >= zab.FailoverProtocol, l.stream.durable})
	case catchingUp:
		s.deadline = l.initDeadline() // initLimit bounds a lack of progress, not a large sync
	case tickDue:
		l.waitUntil(s.deadline, "the elected leader is copying its history to a quorum")
	case role.Resign:
		l.leave(role.Leave(role.Planned, "told to stop"))
	}
}

func (s *synchronizing) advance(l *leadership, _ zab.Zxid) {
	if l.standalone {
		if l.stream.acks.Has(l.start.Self) {
			l.establish(l.quorums.Active)
		}
		return
	}
	l.askVoters()
	for _, learner := range l.learners {
		if learner.state == promised && l.maySync(learner) {
			l.startCatchUp(learner)
		}
	}
	if s.config == nil && l.stream.acks.Has(l.start.Self) && l.trust.isQuorum(l.stream.acks.Has) {
		s.storeEstablishment(l)
	}
}

// storeEstablishment binds the leader to its ensemble, and activates an inherited
// change of membership, which has just been committed with the rest.
func (s *synchronizing) storeEstablishment(l *leadership) {
	config := l.quorums.Active
	switch {
	case l.quorums.Pending != nil:
		config = l.quorums.Pending
	case l.start.Reconfig && config.Version == 0 && !config.HasWildcard():
		// With a version, the leader's server lines become those of every member.
		versioned := *config
		versioned.Version = zab.NewZxid(l.offer.Epoch, 0)
		config = &versioned
	case l.start.Edited() != nil:
		l.meta.Served = config
	case l.meta.Bound:
		l.establish(config)
		return
	}
	if config != l.quorums.Active {
		l.meta = l.start.Activated(l.meta, config)
	}
	s.config, l.meta.Bound = config, true
	l.store(establishmentStored)
}
