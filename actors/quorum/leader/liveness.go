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

// tickDue comes twice a tick.
type tickDue struct{}

// debt is a proposal that a member has yet to acknowledge.
type debt struct {
	zxid  zab.Zxid
	since stage.Instant
}

// age returns how long the member has sat on a proposal, and takes on a new debt
// once the old one is paid.
func (d *debt) age(now stage.Instant, acked, proposed zab.Zxid) time.Duration {
	if acked >= d.zxid {
		*d = debt{proposed, now}
	}
	return now.Sub(d.since)
}

func (l *leader) awaitTick(ctx *stage.Context) { ctx.After(l.env.Timing.Tick/2, tickDue{}) }

func (l *leader) tick(ctx *stage.Context) error {
	l.awaitTick(ctx)
	now := ctx.Now()
	if l.phase < broadcasting {
		l.explainWait(ctx)
		if now >= l.deadline {
			return role.Leave("gave up %v", l.phase)
		}
		// Keeps learners from giving up while another one's long sync goes on.
		for _, learner := range l.learners {
			ctx.Send(learner.handler, &zab.Ping{Number: l.pinged})
		}
		return nil
	}
	if l.owed.age(now, l.durable, l.history.Last()) > l.env.Timing.Sync {
		return role.Leave("its own disk has sat on a proposal for syncLimit")
	}
	l.pingWanted = true
	for _, learner := range slices.Clone(l.learners) {
		if why := l.overdue(now, learner); why != "" {
			if err := l.drop(ctx, learner, why); err != nil {
				return err
			}
		}
	}
	l.publishStatus()
	return l.checkQuorum()
}

func (l *leader) overdue(now stage.Instant, learner *learner) string {
	silence := now.Sub(learner.heard)
	if learner.state < synced {
		if silence > l.env.Timing.Init {
			return "its sync made no progress for initLimit"
		}
		return ""
	}
	if silence > l.env.Timing.Sync {
		return "it was silent for syncLimit"
	}
	if acked, ok := l.acks.Get(learner.info.ID); ok && learner.owed.age(now, acked, l.history.Last()) > l.env.Timing.Sync {
		return "it sat on a proposal for syncLimit"
	}
	return ""
}

func (l *leader) checkQuorum() error {
	if l.phase == broadcasting && !l.resigning && !l.quorums.IsQuorum(l.acks.Has) {
		return role.Leave("lost its quorum: only servers %v are in sync", l.acks.Members())
	}
	return nil
}

// explainWait says, once, why a quorum that is present is not enough.
func (l *leader) explainWait(ctx *stage.Context) {
	if l.phase != gatheringInfos || l.explained || !l.discovery.HasQuorum() {
		return
	}
	l.explained = true
	var blank []zab.ServerID
	for _, id := range l.quorums.Voters() {
		if l.discovery.heard(id) && !l.discovery.Trusts(l.discovery.infos[id]) {
			blank = append(blank, id)
		}
	}
	ctx.Log().Warn().Interface("blank", blank).Msg("waiting for more voters: blank ones may have lost writes that only an absent voter still holds. " +
		"Start the absent voters, or set trustBlankVoters=true to go on without their data")
}

// publishLearners tells the service and the published who is in sync.
func (l *leader) publishLearners(ctx *stage.Context) {
	if l.serving && l.kind == zab.Leading {
		ctx.Send(l.pipeline.Requests, contract.Followers{Synced: l.acks.Members(), Config: l.quorums.Active})
	}
	l.publishStatus()
}

func (l *leader) publishStatus() {
	learners := make([]status.Learner, len(l.learners))
	for i, learner := range l.learners {
		learners[i] = status.Learner{
			ID: learner.info.ID, Observer: learner.info.Observer, Synced: learner.state == synced,
			Zxid: learner.applied, Lag: learner.lag,
		}
	}
	l.env.Published.Update(func(s *status.Status) { s.Learners, s.PendingSyncs = learners, len(l.held) })
}
