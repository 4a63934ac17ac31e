// Package apply is the one path from the log to the service: it hands over what
// is both committed and durable, and has snapshots taken.
package apply

import (
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/snapshotter"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
)

// Pipeline is the part of a role that runs the service: it hands over what the
// Queue releases, and has snapshots taken.
type Pipeline struct {
	Queue
	contract.Chain

	env *role.Env
	// serving is Looking while the member catches up.
	serving     zab.Role
	sync        *stage.Ref
	snapshotter *stage.Ref
	unsnapped   role.LogGrowth
	// snapAt is drawn at random, so that members do not all snapshot at once.
	snapAt    int
	snapBytes int64
	snapping  bool
	// wanted wait for the next snapshot, and served for the one being written.
	wanted, served []contract.SnapshotRequest
}

// Start begins the service's tenure. The log must be durable through last,
// and sync is the role's sync actor.
func Start(ctx *stage.Context, env *role.Env, sync *stage.Ref, tenure contract.Tenure, last zab.Zxid, unsnapped role.LogGrowth) *Pipeline {
	tenure.Self, tenure.Applied = env.Self, ctx.Self()
	p := &Pipeline{Queue: NewQueue(env.Service.Applied(), last, env.Limits.WindowBytes), env: env, sync: sync, unsnapped: unsnapped}
	if env.Store != nil {
		p.snapshotter = ctx.Spawn(snapshotter.Spec(env))
		p.planSnapshot(ctx)
	}
	p.Chain = env.Service.Begin(ctx, tenure)
	return p
}

// Receive reports whether msg was the pipeline's business. A nil Pipeline is fine.
func (p *Pipeline) Receive(ctx *stage.Context, msg stage.Message) (handled bool, err error) {
	switch msg := msg.(type) {
	case contract.Applied:
		p.SetApplied(msg.Zxid)
		p.snapshotIfDue(ctx)
	case logwriter.LogRead:
		if err := zab.CheckRun(p.handed, msg.Records); err != nil {
			return true, err
		}
		p.ReadBack(msg.Records)
		p.commit(ctx, msg.Records)
	case contract.SnapshotRequest:
		if p != nil && p.snapshotter != nil {
			p.wanted = append(p.wanted, msg)
			p.snapshotIfDue(ctx)
		}
	case snapshotter.Taken:
		for _, request := range p.served {
			request.Done <- msg.At
		}
		p.planSnapshot(ctx)
		p.snapshotIfDue(ctx)
	default:
		return false, nil
	}
	return true, nil
}

// Stop ends the service's tenure, as the role stops. A nil Pipeline is fine.
func (p *Pipeline) Stop(ctx *stage.Context) {
	if p != nil {
		p.env.Service.End(ctx)
		ctx.Send(ctx.Parent(), p.unsnapped)
	}
}

// Pump hands the service all that it may have. Roles call it in their Flush.
func (p *Pipeline) Pump(ctx *stage.Context) {
	for records := p.NextRecords(); records != nil; records = p.NextRecords() {
		p.commit(ctx, records)
	}
	for body, ok := p.NextNotice(); ok; body, ok = p.NextNotice() {
		ctx.Send(p.Commits, contract.Notice{Body: body})
	}
	if p.env.Store == nil {
		return
	}
	p.Shed(p.env.Limits.BacklogBytes / 4)
	if after, through, ok := p.NextRead(); ok {
		ctx.Send(p.sync, logwriter.ReadLog{After: after, Through: through})
	}
}

// Waiting is the size of the records held in memory for the service.
func (p *Pipeline) Waiting() int { return p.recent.Bytes() }

func (p *Pipeline) commit(ctx *stage.Context, records []zab.Record) {
	switch p.serving {
	case zab.Leading:
		metrics.Commits.Add(ctx.Metrics(), len(records))
	case zab.Following, zab.Observing:
		metrics.CommitsReceived.Add(ctx.Metrics(), len(records))
	default:
	}
	p.unsnapped.Records += len(records)
	p.unsnapped.Bytes += int64(zab.SizeOf(records))
	ctx.Send(p.Commits, contract.Committed{Records: records})
}

// planSnapshot asks for a log of a third of the last snapshot's size too, so that
// writing snapshots costs a bounded share of the work however large the state.
func (p *Pipeline) planSnapshot(ctx *stage.Context) {
	_, size := p.env.Store.LastSnapshot()
	half := (p.env.Limits.SnapCount + 1) / 2
	p.snapAt, p.snapBytes, p.snapping = half+ctx.Rand().IntN(half), size/3, false
}

func (p *Pipeline) snapshotIfDue(ctx *stage.Context) {
	since := p.unsnapped
	due := since.Records >= p.snapAt && since.Bytes >= p.snapBytes || since.Bytes >= p.env.Limits.SnapBytes
	if (due || len(p.wanted) > 0) && !p.snapping && p.snapshotter != nil {
		p.wanted, p.served = nil, p.wanted
		p.snapping, p.unsnapped = true, role.LogGrowth{}
		ctx.Send(p.snapshotter, snapshotter.Take{})
	}
}

// Serve opens the service to clients.
func (p *Pipeline) Serve(ctx *stage.Context, role zab.Role, serve contract.Serve) {
	p.serving = role
	ctx.Send(p.Requests, serve)
	p.env.Published.Update(func(s *status.Status) {
		s.Role, s.Since = role, ctx.Wall()
		if role != zab.ReadOnly {
			s.Phase, s.Reason = status.PhaseBroadcast, ""
		}
	})
	p.env.Published.Note(ctx.Wall(), "serving as "+role.String())
	ctx.Log().Info().Stringer("zxid", p.applied).Msg("serving as " + role.String())
}

// Deliver hands the service a notice, behind its records unless it is urgent.
func (p *Pipeline) Deliver(ctx *stage.Context, notice zab.Notice) {
	if notice.Urgent {
		ctx.Send(p.Urgent, contract.Notice{Body: notice.Body})
	} else {
		p.Hold(notice)
	}
}
