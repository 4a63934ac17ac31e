package replica

import (
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Pipeline is the part of a role that runs the service: it hands over what the
// Feed releases, and has snapshots taken.
type Pipeline struct {
	Feed
	Chain

	seat        *Seat
	sync        *stage.Ref
	snapshotter *stage.Ref
	// snapAt is drawn at random, so that members do not all snapshot at once.
	snapAt    int
	snapBytes int64
	snapping  bool
	// wanted wait for the next snapshot, and served for the one being written.
	wanted, served []SnapshotRequest
}

// SnapshotRequest asks a role for a snapshot now. Done must have room for the
// zxid, and gets nothing if the role ends first or keeps nothing on disk.
type SnapshotRequest struct{ Done chan<- zab.Zxid }

// StartPipeline begins the service's term. The log must be durable through last,
// and sync is the role's sync actor.
func StartPipeline(ctx *stage.Context, seat *Seat, sync *stage.Ref, term Term, last zab.Zxid) *Pipeline {
	term.Self, term.Applied = seat.Self, ctx.Self()
	p := &Pipeline{Feed: NewFeed(seat.Service.Applied(), last, seat.Limits.WindowBytes), seat: seat, sync: sync}
	if seat.Store != nil {
		p.snapshotter = ctx.Spawn(snapshotterSpec(seat))
		p.planSnapshot(ctx)
	}
	p.Chain = seat.Service.Begin(ctx, term)
	return p
}

// Receive handles the messages that concern the pipeline, and ignores others. A
// nil Pipeline is fine.
func (p *Pipeline) Receive(ctx *stage.Context, msg stage.Message) error {
	if p == nil {
		return nil
	}
	switch msg := msg.(type) {
	case Applied:
		p.SetApplied(msg.Zxid)
		p.snapshotIfDue(ctx)
	case logRead:
		if err := zab.CheckRun(p.handed, msg.records); err != nil {
			return err
		}
		p.ReadBack(msg.records)
		p.commit(ctx, msg.records)
	case SnapshotRequest:
		if p.snapshotter != nil {
			p.wanted = append(p.wanted, msg)
			p.snapshotIfDue(ctx)
		}
	case snapshotTaken:
		for _, request := range p.served {
			request.Done <- msg.at
		}
		p.planSnapshot(ctx)
		p.snapshotIfDue(ctx)
	case stage.Stopping:
		p.seat.Service.End(ctx)
	}
	return nil
}

// Pump hands the service all that it may have. Roles call it in their Flush.
func (p *Pipeline) Pump(ctx *stage.Context) {
	for records := p.NextRecords(); records != nil; records = p.NextRecords() {
		p.commit(ctx, records)
	}
	for body, ok := p.NextNotice(); ok; body, ok = p.NextNotice() {
		ctx.Send(p.Commits, Notice{body})
	}
	if p.seat.Store == nil {
		return
	}
	p.Shed(p.seat.Limits.BacklogBytes / 4)
	if after, through, ok := p.NextRead(); ok {
		ctx.Send(p.sync, readLog{after, through})
	}
}

// Waiting is the size of the records held in memory for the service.
func (p *Pipeline) Waiting() int { return p.recent.Bytes() }

func (p *Pipeline) commit(ctx *stage.Context, records []zab.Record) {
	p.seat.Unsnapped.Records += len(records)
	p.seat.Unsnapped.Bytes += int64(zab.SizeOf(records))
	ctx.Send(p.Commits, Committed{records})
}

// planSnapshot asks for a log of a third of the last snapshot's size too, so that
// writing snapshots costs a bounded share of the work however large the state.
func (p *Pipeline) planSnapshot(ctx *stage.Context) {
	_, size := p.seat.Store.LastSnapshot()
	half := (p.seat.Limits.SnapCount + 1) / 2
	p.snapAt, p.snapBytes, p.snapping = half+ctx.Rand().IntN(half), size/3, false
}

func (p *Pipeline) snapshotIfDue(ctx *stage.Context) {
	since := *p.seat.Unsnapped
	due := since.Records >= p.snapAt && since.Bytes >= p.snapBytes || since.Bytes >= p.seat.Limits.SnapBytes
	if (due || len(p.wanted) > 0) && !p.snapping && p.snapshotter != nil {
		p.wanted, p.served = nil, p.wanted
		p.snapping, *p.seat.Unsnapped = true, Tally{}
		ctx.Send(p.snapshotter, takeSnapshot{})
	}
}

// Serve opens the service to clients.
func (p *Pipeline) Serve(ctx *stage.Context, role zab.Role, serve Serve) {
	ctx.Send(p.Requests, serve)
	p.seat.Board.Update(func(s *Status) {
		s.Role, s.Since = role, ctx.Wall()
		if role != zab.ReadOnly {
			s.Phase = PhaseBroadcast
		}
	})
	p.seat.Board.Note(ctx.Wall(), "serving as "+role.String())
	ctx.Log().Info().Stringer("zxid", p.applied).Msg("serving as " + role.String())
}
