package leader

import (
	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// broadcasting is the phase of an established leader.
type broadcasting struct {
	barrier barrier
	// activating says that a committed change of membership is being stored.
	activating bool

	serving bool
	// early holds what learners forwarded while the leader was still applying.
	early []forwarded
	// changed says that the set of synced learners has to be published.
	changed bool

	liveness   liveness
	divergence divergence
	// resignation is nil until the leader sets out to hand over.
	resignation *resignation
}

type forwarded contract.Forwarded

// establish commits the inherited history. config is durable, and active from here on.
func (l *leadership) establish(config *zab.Membership) {
	b := new(broadcasting)
	l.phase = b
	l.Do(role.Established{Epoch: l.offer.Epoch, Ensemble: l.meta.Ensemble, Protocol: l.offer.Protocol})
	l.stream.committed = l.start.Log.Last()
	l.Do(commitThrough{l.stream.committed})
	if config != l.quorums.Active {
		l.tellLive(&zab.Commit{Zxid: l.stream.committed, Activate: config})
		b.switchTo(l, config)
	}
}

func (*broadcasting) String() string { return "broadcasting" }

func (b *broadcasting) handle(l *leadership, event stage.Message) {
	switch e := event.(type) {
	case forwarded:
		if b.serving {
			l.Do(toService{contract.Forwarded(e)})
		} else {
			b.early = append(b.early, e)
		}
	case contract.Notify:
		notice := zab.Notice{After: l.stream.history.Last(), Body: e.Body, Urgent: e.Urgent}
		if e.Confirm {
			b.barrier.hold(e.To, notice)
		} else {
			l.deliver(e.To, notice)
		}
	case learnerPonged:
		if l.stream.acks.Has(e.info.ID) && e.ponged <= b.barrier.pinged {
			b.barrier.pongs.Raise(e.info.ID, e.ponged)
		}
	case learnerLeft:
		b.left(l, e)
	case stored:
		if e == activationStored {
			b.activate(l)
		}
	case tickDue:
		b.tick(l)
	case contract.Compared:
		b.divergence.note(e, l.now)
		b.judgeDivergence(l)
	default:
		b.handleResignation(l, event)
	}
}

func (b *broadcasting) advance(l *leadership, applied zab.Zxid) {
	b.liveness.applied = applied
	b.commit(l)
	b.admitLearners(l)
	if ping := b.barrier.ping(l.start.Self); ping != nil {
		l.tellLive(ping)
	}
	before := b.barrier.confirmed
	for _, held := range b.barrier.confirm(l.quorums) {
		l.deliver(held.to, held.notice)
	}
	if b.barrier.confirmed > before {
		b.admitLearners(l)
	}
	// No request may be prepared against a part of the earlier epochs.
	if !b.serving && b.resignation == nil && applied >= l.start.Log.Last() {
		b.serve(l)
	}
	if b.changed {
		b.publish(l)
	}
	if b.resignation != nil && b.settled(l, applied) {
		b.handOver(l)
	}
}

// admitLearners moves each latecomer on as far as it may go.
func (b *broadcasting) admitLearners(l *leadership) {
	for _, learner := range l.learners {
		switch learner.state {
		case greeted:
			l.ask(learner)
		case promised:
			if learner.awaits == 0 && !l.maySync(learner) {
				learner.awaits = b.barrier.next()
			}
			if b.barrier.confirmed >= learner.awaits {
				l.startCatchUp(learner)
			}
		case synced:
			b.release(l, learner)
		default:
		}
	}
}

// release lets a synced learner serve.
func (b *broadcasting) release(l *leadership, learner *learner) {
	learner.state, b.changed = released, true
	if l.meta.Former != 0 {
		// The id that this leader minted alone is now another member's too. If it gave that
		// up when its lines grow again, a member that lags behind it would lead.
		l.meta.Former = 0
		l.store(companyStored)
	}
	l.Do(toLearner{learner.link, &zab.UpToDate{Committed: l.stream.committed, Config: l.quorums.Active, Credit: l.start.Limits.Credit}})
	l.notef(zerolog.InfoLevel, "server %d is in sync in epoch %d", learner.info.ID, l.offer.Epoch)
	if b.barrier.confirmed < b.barrier.pinged {
		b.barrier.next() // it may have missed the ping that others wait for
	}
}

func (l *leadership) deliver(to zab.ServerID, notice zab.Notice) {
	if to == l.start.Self {
		l.Do(ownNotice(notice))
	} else if learner := l.learnerWith(to); learner != nil && learner.state == released {
		l.Do(toLearner{learner.link, &notice})
	}
}

// commit moves the commit point to what a quorum has logged.
//
// It stops short of a change of membership until that is stored. A leader that
// announced the change and then forgot it in a crash would count the old quorums
// again, while others commit with the new ones.
func (b *broadcasting) commit(l *leadership) {
	if b.activating || b.resignation != nil && b.resignation.deposed {
		return
	}
	agreed := l.stream.agreed(l.quorums, l.start.Limits.BacklogBytes/4)
	if pending := l.quorums.Pending; pending != nil && agreed >= pending.Version {
		agreed, b.activating = l.stream.beforePending, true
		l.meta = l.start.Activated(l.meta, pending)
		l.store(activationStored)
	}
	if agreed > l.stream.committed {
		l.commitThrough(agreed, nil)
	}
}

func (l *leadership) commitThrough(zxid zab.Zxid, activate *zab.Membership) {
	l.stream.committed = zxid
	l.Do(commitThrough{zxid})
	keep := 0
	if !l.standalone {
		keep = l.start.Limits.WindowBytes
		l.tellLive(&zab.Commit{Zxid: zxid, Activate: activate})
	}
	l.stream.recent.Trim(keep, min(l.stream.durable, zxid))
}

// activate commits a change of membership that is now stored.
func (b *broadcasting) activate(l *leadership) {
	config := l.quorums.Pending
	b.activating = false
	l.commitThrough(config.Version, config)
	b.switchTo(l, config)
}

func (b *broadcasting) switchTo(l *leadership, config *zab.Membership) {
	before, _ := l.quorums.Active.Member(l.start.Self)
	after, _ := config.Member(l.start.Self)
	l.quorums, b.changed = zab.Quorums{Active: config}, true
	l.Do(role.Reconfigured{Config: config})
	if !config.Counts(l.start.Self) || before.PeerAddr() != after.PeerAddr() {
		b.resign(l, role.Planned, "the new membership moves or removes this leader", toAnother)
		b.resignation.deposed = true
	}
}

func (b *broadcasting) serve(l *leadership) {
	b.serving, b.changed = true, true
	serve := contract.Serve{
		Sequence: contract.NewSequencer(l.start.Log.Last(), l.offer.Epoch, l.start.Limits.MaxCounter),
		Credit:   l.start.Limits.Credit,
	}
	if !l.standalone {
		serve.Config = l.quorums.Active
	}
	l.Do(serve)
	for _, request := range b.early {
		l.Do(toService{contract.Forwarded(request)})
	}
	b.early = nil
}
