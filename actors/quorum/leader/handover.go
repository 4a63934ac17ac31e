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

// handover is a leader's orderly way out.
type handover struct {
	resigning bool
	reason    string
	// unfit may not be the successor.
	unfit zab.ServerID
	// drained says that the service will propose nothing more.
	drained bool
	// deposed says that a new membership forbids committing anything more.
	deposed bool
	ending  role.Ending
}

type drainOverdue struct{}

// resign stops the service's proposals, so that the role can end with all of
// them answered.
func (l *leader) resign(ctx *stage.Context, reason string, unfit zab.ServerID) error {
	if l.phase < broadcasting {
		return role.Leave("%s", reason)
	}
	if !l.resigning {
		l.unfit = zab.NoServer
		l.resigning, l.reason, l.drained = true, reason, !l.serving
		if l.serving {
			ctx.Send(l.pipeline.Requests, contract.Drain{})
		}
		ctx.After(l.env.Timing.Tick, drainOverdue{})
	}
	l.unfit = max(l.unfit, unfit)
	return nil
}

func (l *leader) depose(ctx *stage.Context) {
	l.deposed = true
	_ = l.resign(ctx, "the new membership moves or removes this leader", l.env.Self) // established, so it cannot fail
}

func (l *leader) continueHandover(ctx *stage.Context) error {
	if l.phase == broadcasting && l.resigning {
		settled := l.deposed || l.drained && l.committed == l.history.Last() && len(l.held) == 0
		if settled && l.pipeline.Applied() >= l.committed {
			l.handOver(ctx)
		}
	}
	if l.phase == handingOver && len(l.learners) == 0 {
		return &role.LeaveError{Ending: l.ending}
	}
	return nil
}

func (l *leader) handOver(ctx *stage.Context) {
	if l.phase != broadcasting {
		return
	}
	l.phase = handingOver
	successor := l.acks.Furthest(func(id zab.ServerID) bool { return id != l.unfit && l.quorums.Active.IsVoter(id) })
	if l.unfit == zab.NoServer {
		successor = l.env.Self // only the epoch has to change
	}
	l.ending = role.Ending{Reason: l.reason, Successor: successor}
	// The member must know before any learner dials in for the next epoch.
	ctx.Send(ctx.Parent(), l.ending)
	for _, learner := range l.learners {
		ctx.Send(learner.handler, &zab.Handover{Successor: successor})
	}
	ctx.After(min(hangUpWait, l.env.Timing.Tick), error(&role.LeaveError{Ending: l.ending}))
}
