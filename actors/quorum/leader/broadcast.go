package leader

import (
	"errors"
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/window"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// broadcast is the leader's stream of proposals.
type broadcast struct {
	// history includes the proposals in flight.
	history zab.History
	// recent holds all that is not both durable here and committed, and a little more.
	recent             window.Window
	durable, committed zab.Zxid
	unloggedBytes      int
	// acks counts the leader and each follower that was synced in this epoch.
	acks Progress[zab.Zxid]

	// beforePending is the record before the pending change of membership.
	beforePending zab.Zxid
	activating    bool

	serving bool
	// early holds what learners forwarded while the leader was still applying.
	early []contract.Forwarded
}

type activationStored struct{}

func (l *leader) propose(ctx *stage.Context, records []zab.Record) error {
	if err := zab.CheckRun(l.history.Last(), records); err != nil {
		return err
	}
	for i := range records {
		record := &records[i]
		l.history.Add(record.Zxid)
		if record.Config == nil {
			continue
		}
		if l.quorums.Pending != nil {
			return errors.New("the service proposed a change of membership while another was pending")
		}
		l.quorums.Pending, l.beforePending = record.Config, record.Prev
		if err := l.verifyJoiners(ctx); err != nil {
			return err
		}
	}
	l.recent.Add(records)
	l.unloggedBytes += zab.SizeOf(records)
	l.pipeline.Add(records)
	if len(l.learners) > 0 && l.phase == broadcasting {
		l.tellLive(ctx, &zab.Proposal{Records: records})
	}
	return nil
}

// verifyJoiners checks the certificates of learners that joined unlisted, before
// their acknowledgements can count.
func (l *leader) verifyJoiners(ctx *stage.Context) error {
	for _, learner := range slices.Clone(l.learners) {
		member, listed := l.quorums.Member(learner.info.ID)
		if !listed {
			continue
		}
		if err := learner.link.VerifyHost(member.Host); err != nil {
			if err := l.drop(ctx, learner, fmt.Sprint(err)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *leader) tellLive(ctx *stage.Context, message zab.Message) {
	for _, learner := range l.learners {
		if learner.state >= joined {
			ctx.Send(learner.handler, message)
		}
	}
}

func (l *leader) forward(ctx *stage.Context, forwarded contract.Forwarded) {
	if l.serving {
		ctx.Send(l.pipeline.Requests, forwarded)
	} else {
		l.early = append(l.early, forwarded)
	}
}

func (l *leader) acknowledgeOwn(ack ownAck) {
	l.durable = ack.Zxid
	l.unloggedBytes -= ack.Bytes
	l.pipeline.SetDurable(ack.Zxid)
	l.acks.Raise(l.env.Self, ack.Zxid)
}

// commit moves the commit point to what a quorum has logged.
func (l *leader) commit(ctx *stage.Context) {
	if l.activating || l.deposed {
		return
	}
	agreed := l.acks.Agreed(l.quorums, l.committed)
	if l.unloggedBytes > l.env.Limits.BacklogBytes/4 {
		// Followers may outrun this disk only so far, or memory would have no bound.
		agreed = min(agreed, l.durable)
	}
	if pending := l.quorums.Pending; pending != nil && agreed >= pending.Version {
		// Nothing acts on the change until it is stored.
		agreed, l.activating, l.meta.Config = l.beforePending, true, pending
		l.storeMeta(ctx, activationStored{})
	}
	if agreed > l.committed {
		l.setCommitted(ctx, agreed, nil)
	}
}

func (l *leader) setCommitted(ctx *stage.Context, zxid zab.Zxid, activate *zab.Membership) {
	l.committed = zxid
	l.pipeline.SetCommitted(zxid)
	keep := 0
	if l.kind == zab.Leading {
		keep = l.env.Limits.WindowBytes
		l.tellLive(ctx, &zab.Commit{Zxid: zxid, Activate: activate})
	}
	l.recent.Trim(keep, min(l.durable, zxid))
}

// activate commits a change of membership that is now stored.
func (l *leader) activate(ctx *stage.Context) {
	if l.phase != broadcasting {
		return
	}
	config := l.quorums.Pending
	l.activating = false
	l.setCommitted(ctx, config.Version, config)
	l.switchTo(ctx, config)
}

func (l *leader) switchTo(ctx *stage.Context, config *zab.Membership) {
	before, _ := l.quorums.Active.Member(l.env.Self)
	after, _ := config.Member(l.env.Self)
	l.quorums = zab.Quorums{Active: config}
	ctx.Send(ctx.Parent(), role.Reconfigured{Config: config})
	l.publishLearners(ctx)
	if !config.IsVoter(l.env.Self) || before.PeerAddr() != after.PeerAddr() {
		l.depose(ctx)
	}
}
