package learner

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/apply"
	"github.com/troupe-zk/troupe/actors/quorum/internal/window"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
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
			l.beginSync(ctx, receivingRecords, "DIFF", func(c *status.Counters) { c.Diffs++ })
			return nil
		}
	case *zab.Trunc:
		if l.phase == awaitingSync && l.offered().Contains(m.After) {
			l.history = l.history.Through(m.After)
			ctx.Send(l.sync, logwriter.Truncate{After: m.After})
			l.beginSync(ctx, receivingRecords, "TRUNC", func(c *status.Counters) { c.Truncs++ })
			return nil
		}
	case *zab.Snap:
		if l.phase == awaitingSync {
			l.history, *l.env.Unsnapped = zab.History{Base: m.At}, role.LogGrowth{}
			ctx.Send(l.sync, logwriter.BeginSnap{At: m.At})
			l.beginSync(ctx, receivingImage, "SNAP", func(c *status.Counters) { c.Snaps++ })
			return nil
		}
	case *zab.SnapChunk:
		if l.phase == receivingImage {
			l.unloggedBytes += len(m.Data)
			ctx.Send(l.sync, logwriter.SnapData{Data: m.Data})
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
	if !l.env.Damaged() {
		ack.CurrentEpoch, ack.History = l.meta.CurrentEpoch, l.offered()
	}
	l.out.Add(ack)
}

// offered is the history within which the leader may cut.
func (l *learner) offered() zab.History {
	if l.env.Store == nil {
		return zab.History{}
	}
	return l.history.After(l.env.Service.Applied())
}

func (l *learner) beginSync(ctx *stage.Context, next phase, method string, count func(*status.Counters)) {
	l.phase, l.early = next, window.New(l.history.Last())
	l.env.Published.Update(func(s *status.Status) {
		s.Phase, s.Epoch = status.PhaseSync, l.epoch
		count(&s.Counters)
	})
	l.env.Published.Note(ctx.Wall(), fmt.Sprintf("syncing by %s from server %d in epoch %d", method, l.leader.ID, l.epoch))
	ctx.Log().Info().Str("method", method).Stringer("from", l.history.Last()).Uint32("epoch", uint32(l.epoch)).Msg("syncing with the leader")
}

// storeEpoch queues currentEpoch behind the history, which the sync actor makes
// durable first.
func (l *learner) storeEpoch(ctx *stage.Context, config *zab.Membership) {
	l.phase = storingEpoch
	l.meta.CurrentEpoch, l.meta.Ensemble, l.meta.Blank = l.epoch, l.ensemble, false
	if l.env.Store != nil {
		l.early = window.New(l.history.Last())
	}
	l.storeMeta(ctx, epochStored{l.history.Last(), l.adopt(config)})
}

func (l *learner) ackNewLeader(ctx *stage.Context, stored epochStored) {
	l.phase = awaitingUpToDate
	l.out.Add(&zab.AckNewLeader{Zxid: stored.last})
	l.out.Flush(l.link)
	if l.kind == zab.Following {
		// Only now, so that no other acknowledgement can precede that one.
		ctx.Send(l.sync, logwriter.AckTo{Ref: ctx.Spawn(sendAckSpec(l.link, stored.last))})
	}
	tenure := contract.Tenure{Role: l.kind, Leader: l.leader.ID, Epoch: l.epoch, Upstream: ctx.Self(), Failover: true}
	l.pipeline = apply.Start(ctx, l.env, l.sync, tenure, l.early.Base())
	for _, records := range l.early.After(0) {
		l.pipeline.Add(records)
	}
	l.early = window.Window{}
	l.pipeline.SetDurable(stored.last)
	l.announce(ctx, stored.config)
}

func (l *learner) upToDate(ctx *stage.Context, m *zab.UpToDate) error {
	l.phase, l.serveAt, l.credit = upToDate, m.Committed, m.Credit
	ctx.Send(ctx.Parent(), role.Established{Epoch: l.epoch, Ensemble: l.ensemble})
	if !l.meta.Bound {
		l.meta.Bound = true
		l.storeConfig(ctx, nil)
	}
	return l.commit(ctx, zab.Commit{Zxid: m.Committed, Activate: m.Config})
}

func (l *learner) storeMeta(ctx *stage.Context, done stage.Message) {
	ctx.Send(l.sync, logwriter.StoreMeta{Meta: l.meta, Done: done})
}
