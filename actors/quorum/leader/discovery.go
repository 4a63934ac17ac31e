package leader

import (
	"math/rand/v2"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// discovering picks a new epoch and gathers promises for it. When it has passed, no
// earlier leader can commit anything more, nobody else can lead this epoch, and this
// leader's history is known to hold all that was ever committed.
type discovering struct {
	step     discoveryStep
	deadline stage.Instant
	upgrade  bool
	random   *rand.Rand
}

type discoveryStep uint8

const (
	gatheringInfos discoveryStep = iota
	storingPromise
	gatheringPromises
)

func (d *discovering) String() string {
	return [...]string{"waiting for a quorum", "storing the epoch", "waiting for promises"}[d.step]
}

func (d *discovering) handle(l *leadership, event stage.Message) {
	switch event.(type) {
	case stored:
		d.step = gatheringPromises
	case tickDue:
		reason := "the elected leader is " + d.String()
		if d.step == gatheringInfos {
			reason = l.trust.explain(l.voters(anyLearner))
		}
		l.waitUntil(d.deadline, reason)
	case role.Resign:
		l.leave(role.Leave(role.Planned, "told to stop"))
	}
}

func (d *discovering) advance(l *leadership, _ zab.Zxid) {
	switch d.step {
	case gatheringInfos:
		d.chooseEpoch(l)
	case gatheringPromises:
		d.gatherPromises(l)
	case storingPromise:
		// LEADERINFO waits for the disk. A leader that restarted without its promise
		// could offer the same epoch again, with another history.
	}
}

func anyLearner(*learner) bool { return true }

// voters lists the leader, and those of its learners that can vote and that match.
func (l *leadership) voters(match func(*learner) bool) voters {
	own := l.start.Info(false)
	own.Ensemble = l.trust.ensemble
	present := voters{own.ID: &own}
	for _, learner := range l.learners {
		if l.trust.asks(&learner.info) && !learner.info.Damaged && match(learner) {
			present[learner.info.ID] = &learner.info
		}
	}
	return present
}

// chooseEpoch goes above every promise of a quorum. Any earlier leader had a quorum's
// promises too, so one of them is among these. The last zxid would not do: a leader
// may have passed discovery and written nothing.
func (d *discovering) chooseEpoch(l *leadership) {
	protocol := d.chooseProtocol(l)
	present := l.voters(func(learner *learner) bool { return learner.info.Speaks >= protocol })
	founding := l.trust.mayFound(present)
	if !founding && !l.trust.enough(present) {
		return
	}
	// A membership file can outlive a wipe. Later changes must outrank it.
	epoch := l.quorums.Active.Version.Epoch()
	for _, info := range present {
		epoch = max(epoch, info.AcceptedEpoch)
	}
	epoch++

	l.offer = zab.LeaderInfo{Epoch: epoch, Ensemble: l.meta.Ensemble, Speaks: zab.NewestProtocol, Protocol: protocol}
	if founding || l.offer.Ensemble == 0 {
		l.offer.Ensemble = zab.NewEnsembleID(d.random.Uint64(), l.start.Log.Last() > 0)
	}
	if founding {
		d.found(l, present)
	}
	var stamp uint64
	if protocol >= zab.FailoverProtocol {
		stamp = d.random.Uint64() | 1
	}
	l.offer.Lineage = l.meta.Lineage.Next(l.start.Log, epoch, stamp)
	l.meta.AcceptedEpoch, l.meta.Protocol, d.step = epoch, protocol, storingPromise
	l.store(promiseStored)
	l.refuseOlderReleases()
}

// chooseProtocol picks the version for the whole epoch. Members store it with their
// promise and never go back. So once a quorum has promised the newest, every later
// discovery meets it, and no leader of an older release can be established again.
//
// The first step up is taken when it shuts nobody out: every member has been seen
// to speak it, or the ensemble is new.
func (d *discovering) chooseProtocol(l *leadership) zab.Protocol {
	isNew := l.meta.Ensemble == 0 && l.agreeOnUpgrade()
	if d.upgrade || isNew || l.mayUpgrade(anyLearner) {
		return zab.NewestProtocol
	}
	protocol := l.meta.Protocol
	for _, learner := range l.learners {
		protocol = max(protocol, learner.info.Protocol)
	}
	return protocol
}

// agreeOnUpgrade reports whether nobody who is present stands in the way of the
// newest protocol.
func (l *leadership) agreeOnUpgrade() bool {
	return !l.start.HoldProtocol && !slices.ContainsFunc(l.learners, func(learner *learner) bool {
		return learner.info.Speaks < zab.NewestProtocol || learner.info.Holds
	})
}

// mayUpgrade reports whether they agree, and every member is among those that match.
func (l *leadership) mayUpgrade(match func(*learner) bool) bool {
	return l.agreeOnUpgrade() && l.quorums.Pending == nil && !slices.ContainsFunc(l.quorums.Active.Members, func(m zab.Member) bool {
		learner := l.learnerWith(m.ID)
		return m.ID != l.start.Self && (learner == nil || !match(learner))
	})
}

// found makes the voters that are present the founders of a new ensemble. They store
// its id with their promise, and so count from then on. Otherwise a crash that left
// only the leader synced would have it wait for every voter, as after a wipe.
func (*discovering) found(l *leadership, present voters) {
	l.meta.Ensemble, l.trust.ensemble = l.offer.Ensemble, l.offer.Ensemble
	for _, learner := range l.learners {
		if present.has(learner.info.ID) {
			learner.founder, learner.info.Ensemble = true, l.offer.Ensemble
		}
	}
}

func (d *discovering) gatherPromises(l *leadership) {
	l.askVoters()
	// A member that had promised this epoch before does not count. Two candidates can
	// pick the same number, and only one of them may gather a quorum for it.
	promised := l.voters(func(learner *learner) bool { return learner.ack != nil && learner.ack.Counts })
	if !l.trust.enough(promised) {
		if slices.ContainsFunc(l.learners, func(learner *learner) bool { return learner.ack != nil && !learner.ack.Counts }) {
			// The others get only a short while, since the next epoch would have them all.
			d.deadline = min(d.deadline, l.now.Add(l.start.Timing.Tick/2))
		}
		return
	}
	if l.trust.everyone(promised) {
		for _, learner := range l.learners {
			learner.cleared = learner.ack != nil
		}
	}
	l.claimEpoch()
}

// waitUntil is a tick before the leader is established.
func (l *leadership) waitUntil(deadline stage.Instant, reason string) {
	l.Do(role.Waiting{Reason: reason})
	if l.now >= deadline {
		l.leave(role.Leave(role.Trouble, "gave up %v", l.phase))
		return
	}
	// This keeps learners from giving up while another one's long sync goes on.
	for _, learner := range l.learners {
		l.Do(toLearner{learner.link, &zab.Ping{Waiting: reason}})
	}
}
