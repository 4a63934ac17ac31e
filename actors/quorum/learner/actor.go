package learner

import (
	"fmt"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/apply"
	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
)

const (
	firstRedial = time.Millisecond
	lastRedial  = 250 * time.Millisecond
)

// actor is the role's actor. It keeps the link, turns messages into events and
// performs the effects.
type actor struct {
	role.Performer
	kind    zab.Role
	leader  zab.Member
	learner *learner

	dialer  link.Dialer
	backoff stage.Backoff
	link    *link.Link
	out     link.Writer
	// heard is when bytes last came, moved on by any time for which this process
	// was paused, and nextTick when the next tickDue should come.
	heard, nextTick stage.Instant
	// paused says that reading waits for this member's own disk.
	paused bool

	// syncBegan is when the leader named the way to sync.
	syncBegan stage.Instant

	sync      *stage.Ref
	pipeline  *apply.Pipeline
	unsnapped role.LogGrowth
}

type redialDue struct{}

// Spec describes a follower of leader, or an observer if env says so. sawHistory says
// that the member's elections have met another that has history.
func Spec(env *role.Env, leader zab.Member, sawHistory bool) stage.Spec {
	a := &actor{
		Performer: role.Performer{Env: env}, kind: zab.Following, leader: leader, learner: follow(&env.Start, leader.ID, sawHistory),
		dialer:  link.Dialer{Network: env.Network, Timeout: env.Timing.Dial},
		backoff: stage.Backoff{First: firstRedial, Most: lastRedial}, unsnapped: env.Unsnapped,
	}
	if env.Observer {
		a.kind = zab.Observing
	}
	return stage.Spec{Name: a.kind.String(), OnFailure: stage.Stop, New: stage.Instance(a)}
}

func (a *actor) Receive(ctx *stage.Context, msg stage.Message) error {
	if handled, err := a.pipeline.Receive(ctx, msg); handled {
		return err
	}
	switch m := msg.(type) {
	case link.Event:
		a.read(ctx, m)
	case contract.Forward:
		a.out.Add(&zab.Request{Body: m.Body})
	case logwriter.Synced:
		if a.pipeline != nil {
			a.pipeline.SetDurable(m.Zxid)
		}
		a.step(ctx, msg)
	case tickDue:
		a.tick(ctx)
	case promiseStored, epochStored, configStored, finishOverdue, role.Resign:
		a.step(ctx, msg)

	case stage.Started:
		a.heard, a.nextTick = ctx.Now(), ctx.Now().Add(a.Env.Timing.Tick/2)
		a.sync = logwriter.Spawn(ctx, a.Env, nil)
		a.dialer.Dial(ctx, a.leader.PeerAddr())
		a.perform(ctx, a.learner.Take())
	case redialDue:
		a.dialer.Dial(ctx, a.leader.PeerAddr())
	case link.Dialed:
		a.dialed(ctx, m)
	case stage.Stopping:
		a.Stopping(ctx)
		a.pipeline.Stop(ctx)
		a.dialer.Cancel()
		if a.link != nil {
			a.link.Abort()
		}
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (a *actor) Flush(ctx *stage.Context) error {
	applied := a.Env.Applied
	if a.pipeline != nil {
		applied = a.pipeline.Applied()
	}
	a.perform(ctx, a.learner.flush(applied))
	if a.link == nil || a.learner.ended {
		return nil
	}
	a.out.Flush(a.link)
	if a.paused && a.learner.hasRoom() {
		a.paused = false
		a.link.Receive()
	}
	if a.pipeline != nil {
		a.pipeline.Pump(ctx)
		if waiting := a.pipeline.Waiting(); a.Env.Diskless && waiting > a.Env.Limits.BacklogBytes {
			a.step(ctx, linkLost{fmt.Errorf("applying has fallen %d bytes behind", waiting)})
		}
	}
	return nil
}

func (a *actor) tick(ctx *stage.Context) {
	now, interval := ctx.Now(), a.Env.Timing.Tick/2
	if late := now.Sub(a.nextTick); late > interval {
		a.heard = min(now, a.heard.Add(late))
	}
	a.nextTick = now.Add(interval)
	a.step(ctx, tickDue{a.heard})
}

func (a *actor) dialed(ctx *stage.Context, msg link.Dialed) {
	if msg.Err != nil {
		ctx.After(a.backoff.Next(), redialDue{})
		a.step(ctx, dialFailed{msg.Err})
		return
	}
	a.link, a.paused = link.New(msg.Conn, ctx.Self()), true
	a.step(ctx, linkOpened{})
}

func (a *actor) read(ctx *stage.Context, event link.Event) {
	if event.Drained {
		return
	}
	err := a.link.Add(event)
	if err == nil {
		err = a.link.Read(link.AnyFrame, func(message zab.Message) error {
			if proposal, ok := message.(*zab.Proposal); ok && a.pipeline != nil {
				metrics.ProposalsReceived.Add(ctx.Metrics(), len(proposal.Records))
			}
			a.step(ctx, message)
			return nil
		})
	}
	if err != nil {
		a.step(ctx, linkLost{err})
		return
	}
	a.heard, a.paused = ctx.Now(), true
}

func (a *actor) step(ctx *stage.Context, event stage.Message) {
	a.perform(ctx, a.learner.step(ctx.Now(), event))
}

func (a *actor) perform(ctx *stage.Context, effects []role.Effect) {
	for _, effect := range effects {
		switch e := effect.(type) {
		case logwriter.Append, logwriter.SnapData, logwriter.Truncate, logwriter.StoreMeta:
			ctx.Send(a.sync, effect)
		case queue:
			a.pipeline.Add(e.records)
		case commitThrough:
			a.pipeline.SetCommitted(e.zxid)
		case deliver:
			a.pipeline.Deliver(ctx, zab.Notice(e))
		case zab.Message:
			a.out.Add(e)
		case logwriter.BeginSnap:
			a.unsnapped = role.LogGrowth{}
			ctx.Send(a.sync, effect)
		case enterSync:
			a.showSync(ctx, e)
		case beginTenure:
			a.beginTenure(ctx, e)
		case contract.Serve:
			a.serve(ctx, e)
		default:
			a.Perform(ctx, effect)
		}
	}
	clear(effects) // they may hold records
}

func (a *actor) beginTenure(ctx *stage.Context, e beginTenure) {
	// The ACK of NEWLEADER leaves before send-ack exists, so that no other can precede it.
	a.out.Flush(a.link)
	if a.kind == zab.Following {
		ctx.Send(a.sync, logwriter.AckTo{Ref: ctx.Spawn(sendAckSpec(a.link, e.durable))})
	}
	tenure := contract.Tenure{Role: a.kind, Leader: a.leader.ID, Epoch: e.epoch, Upstream: ctx.Self(), Failover: e.failover}
	a.pipeline = apply.Start(ctx, a.Env, a.sync, tenure, e.base, a.unsnapped)
	for _, records := range e.batches {
		a.pipeline.Add(records)
	}
	a.pipeline.SetDurable(e.durable)
}

func (a *actor) serve(ctx *stage.Context, e contract.Serve) {
	syncTime := metrics.FollowerSyncTime
	if a.kind == zab.Observing {
		syncTime = metrics.ObserverSyncTime
	}
	syncTime.Observe(ctx.Metrics(), metrics.Millis(ctx.Now().Sub(a.syncBegan)))
	a.pipeline.Serve(ctx, a.kind, e)
}

func (a *actor) showSync(ctx *stage.Context, e enterSync) {
	a.syncBegan = ctx.Now()
	a.Env.Published.Update(func(s *status.Status) {
		s.Phase, s.Epoch = status.PhaseSync, e.epoch
		*map[string]*uint64{"DIFF": &s.Diffs, "TRUNC": &s.Truncs, "SNAP": &s.Snaps}[e.method]++
	})
	text := fmt.Sprintf("syncing by %s from server %d in epoch %d", e.method, a.leader.ID, e.epoch)
	a.Env.Published.Note(ctx.Wall(), text)
	a.Env.Published.Explain(text + "; it will serve when that is done")
	ctx.Log().Info().Str("method", e.method).Stringer("from", a.learner.stream.history.Last()).Uint32("epoch", uint32(e.epoch)).Msg("syncing with the leader")
}

func (a *actor) Describe() string { return a.learner.String() }
