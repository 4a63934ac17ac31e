package learner

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/replica"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// What the sync actor sends back.
type (
	promiseStored struct{}
	epochStored   struct {
		// last is how far the log was made durable first.
		last   zab.Zxid
		config *zab.Membership
	}
)

// join handles the messages of discovery and sync.
func (l *learner) join(ctx *stage.Context, message zab.Message) error {
	switch m := message.(type) {
	case *zab.LeaderInfo:
		if l.phase == awaitingEpoch {
			return l.promise(ctx, m)
		}
	case *zab.Diff:
		if l.phase == awaitingSync {
			l.beginSync(ctx, receivingRecords, "DIFF", func(c *replica.Counters) { c.Diffs++ })
			return nil
		}
	case *zab.Trunc:
		if l.phase == awaitingSync && l.offered().Contains(m.After) {
			l.history = l.history.Through(m.After)
			ctx.Send(l.sync, replica.Truncate{After: m.After})
			l.beginSync(ctx, receivingRecords, "TRUNC", func(c *replica.Counters) { c.Truncs++ })
			return nil
		}
	case *zab.Snap:
		if l.phase == awaitingSync {
			l.history, *l.seat.Unsnapped = zab.History{Base: m.At}, replica.Tally{}
			ctx.Send(l.sync, replica.BeginSnap{At: m.At})
			l.beginSync(ctx, receivingImage, "SNAP", func(c *replica.Counters) { c.Snaps++ })
			return nil
		}
	case *zab.SnapChunk:
		if l.phase == receivingImage {
			l.unloggedBytes += len(m.Data)
			ctx.Send(l.sync, replica.SnapData{Data: m.Data})
			return nil
		}
	case *zab.NewLeader:
		if (l.phase == receivingImage || l.phase == receivingRecords) && m.Last == l.history.Last() && m.Config != nil {
			l.storeEpoch(ctx, m.Config)
			return nil
		}
	case *zab.UpToDate:
		if l.phase == awaitingUpToDate {
			return l.upToDate(ctx, m)
		}
	}
	return l.unexpected(message)
}

func (l *learner) promise(ctx *stage.Context, m *zab.LeaderInfo) error {
	switch {
	case l.meta.Bound && m.Ensemble != l.meta.Ensemble:
		return fmt.Errorf("it leads ensemble %v, and this member holds the data of %v", m.Ensemble, l.meta.Ensemble)
	case m.Epoch < l.meta.AcceptedEpoch:
		return fmt.Errorf("it offers epoch %d, and this member has promised %d", m.Epoch, l.meta.AcceptedEpoch)
	}
	l.epoch, l.ensemble = m.Epoch, m.Ensemble
	if m.Epoch == l.meta.AcceptedEpoch {
		l.ackEpoch(false)
		return nil
	}
	l.phase, l.meta.AcceptedEpoch = storingPromise, m.Epoch
	if m.Founder {
		l.meta.Ensemble = m.Ensemble
	}
	l.storeMeta(ctx, promiseStored{})
	return nil
}

func (l *learner) ackEpoch(counts bool) {
	l.phase = awaitingSync
	ack := &zab.AckEpoch{Counts: counts}
	if !l.seat.Damaged() {
		ack.CurrentEpoch, ack.History = l.meta.CurrentEpoch, l.offered()
	}
	l.out.Add(ack)
}

// offered is the history within which the leader may cut.
func (l *learner) offered() zab.History {
	if l.seat.Store == nil {
		return zab.History{}
	}
	return l.history.After(l.seat.Service.Applied())
}

func (l *learner) beginSync(ctx *stage.Context, next phase, method string, count func(*replica.Counters)) {
	l.phase, l.early = next, replica.NewWindow(l.history.Last())
	l.seat.Board.Update(func(s *replica.Status) {
		s.Phase, s.Epoch = replica.PhaseSync, l.epoch
		count(&s.Counters)
	})
	l.seat.Board.Note(ctx.Wall(), fmt.Sprintf("syncing by %s from server %d in epoch %d", method, l.leader.ID, l.epoch))
	ctx.Log().Info().Str("method", method).Stringer("from", l.history.Last()).Uint32("epoch", uint32(l.epoch)).Msg("syncing with the leader")
}

// storeEpoch queues currentEpoch behind the history, which the sync actor makes
// durable first.
func (l *learner) storeEpoch(ctx *stage.Context, config *zab.Membership) {
	l.phase = storingEpoch
	l.meta.CurrentEpoch, l.meta.Ensemble, l.meta.Blank = l.epoch, l.ensemble, false
	if l.seat.Store != nil {
		l.early = replica.NewWindow(l.history.Last())
	}
	l.storeMeta(ctx, epochStored{l.history.Last(), l.adopt(config)})
}

func (l *learner) ackNewLeader(ctx *stage.Context, stored epochStored) {
	l.phase = awaitingUpToDate
	l.out.Add(&zab.AckNewLeader{Zxid: stored.last})
	l.out.Flush(l.link)
	if l.role == zab.Following {
		// Only now, so that no other acknowledgement can precede that one.
		ctx.Send(l.sync, replica.AckTo{Ref: ctx.Spawn(sendAckSpec(l.link, stored.last))})
	}
	term := replica.Term{Role: l.role, Leader: l.leader.ID, Epoch: l.epoch, Upstream: ctx.Self()}
	l.pipeline = replica.StartPipeline(ctx, l.seat, l.sync, term, l.early.Base())
	for _, records := range l.early.After(0) {
		l.pipeline.Add(records)
	}
	l.early = replica.Window{}
	l.pipeline.SetDurable(stored.last)
	l.announce(ctx, stored.config)
}

func (l *learner) upToDate(ctx *stage.Context, m *zab.UpToDate) error {
	l.phase, l.serveAt, l.credit = upToDate, m.Committed, m.Credit
	ctx.Send(ctx.Parent(), replica.Established{Epoch: l.epoch, Ensemble: l.ensemble})
	if !l.meta.Bound {
		l.meta.Bound = true
		l.storeConfig(ctx, nil)
	}
	return l.commit(ctx, zab.Commit{Zxid: m.Committed, Activate: m.Config})
}

func (l *learner) storeMeta(ctx *stage.Context, done stage.Message) {
	ctx.Send(l.sync, replica.StoreMeta{Meta: l.meta, Done: done})
}
