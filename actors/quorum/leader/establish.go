package leader

import (
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/apply"
	"github.com/troupe-zk/troupe/actors/quorum/internal/window"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// What the sync actor sends back, in this order.
type (
	promiseStored       struct{}
	epochStored         struct{}
	establishmentStored struct{ config *zab.Membership }
)

func (l *leader) start(ctx *stage.Context) {
	l.meta, l.history = l.env.Meta, l.env.History().Clone()
	l.inherited = zab.Position{Epoch: l.meta.CurrentEpoch, Zxid: l.history.Last()}
	l.durable, l.recent = l.inherited.Zxid, window.New(l.inherited.Zxid)
	l.deadline = ctx.Now().Add(l.env.Timing.Init)

	l.sync = logwriter.Spawn(ctx, l.env, ctx.Spawn(ackSpec()))
	l.proposal = ctx.Spawn(proposalSpec(l.env.Published, l.sync))
	if l.kind == zab.Standalone {
		l.startAlone(ctx)
		return
	}
	l.discovery = NewDiscovery(l.quorums, l.env.Info(), l.sawHistory, l.env.TrustBlank)
	l.awaitTick(ctx)
}

// startAlone goes on in the epoch of the last record, as Apache does, so that a
// new server counts from 1.
func (l *leader) startAlone(ctx *stage.Context) {
	last := l.inherited.Zxid
	l.epoch = max(last.Epoch(), l.meta.AcceptedEpoch)
	if l.epoch == last.Epoch() && last.Counter() >= l.env.Limits.MaxCounter {
		l.epoch++
	}
	if l.meta.Ensemble != 0 {
		// This history now parts from its ensemble's, and must never be taken for it.
		l.meta.Ensemble = mint(ctx, false)
	}
	l.meta.AcceptedEpoch = l.epoch
	l.storeEpoch(ctx)
}

func mint(ctx *stage.Context, adopting bool) zab.EnsembleID {
	return zab.NewEnsembleID(ctx.Rand().Uint64(), adopting)
}

// advance moves through discovery and sync as far as the answers allow.
func (l *leader) advance(ctx *stage.Context) {
	switch {
	case l.phase == gatheringInfos:
		l.chooseEpoch(ctx)
	case l.phase == gatheringPromises && l.discovery.Passed():
		l.storeEpoch(ctx)
		l.deadline = ctx.Now().Add(l.env.Timing.Init)
		unanimous := l.discovery.Unanimous()
		for _, learner := range l.learners {
			learner.allPromised = unanimous && learner.ack != nil
			l.syncIfAllowed(ctx, learner)
		}
	case l.phase == syncing && l.acks.Has(l.env.Self) && l.quorums.IsQuorum(l.acks.Has):
		l.storeEstablishment(ctx)
	}
}

func (l *leader) chooseEpoch(ctx *stage.Context) {
	epoch, founding, ok := l.discovery.Choose()
	if !ok {
		return
	}
	l.epoch, l.meta.AcceptedEpoch = epoch, epoch
	if founding {
		l.meta.Ensemble = mint(ctx, false)
		l.discovery.Found(l.meta.Ensemble)
		for _, learner := range l.learners {
			if learner.founder = !learner.info.Observer; learner.founder {
				learner.info.Ensemble = l.meta.Ensemble
			}
		}
	}
	l.phase = storingPromise
	l.storeMeta(ctx, promiseStored{})
	if l.meta.Ensemble == 0 {
		// Imported or standalone data. The id is stored with currentEpoch.
		l.meta.Ensemble = mint(ctx, l.inherited.Zxid > 0)
	}
}

func (l *leader) askForPromises(ctx *stage.Context) {
	l.phase = gatheringPromises
	l.discovery.Promise(l.env.Self)
	for _, learner := range l.learners {
		l.askIfAllowed(ctx, learner)
	}
}

// storeEpoch claims the epoch. The leader's whole history is durable already.
func (l *leader) storeEpoch(ctx *stage.Context) {
	l.phase = syncing
	l.meta.CurrentEpoch, l.meta.Blank = l.epoch, false
	l.storeMeta(ctx, epochStored{})
	l.env.Published.Update(func(s *status.Status) { s.Phase, s.Epoch = status.PhaseSync, l.epoch })
}

// beginTenure counts the leader toward NEWLEADER.
func (l *leader) beginTenure(ctx *stage.Context) {
	l.acks.Raise(l.env.Self, l.durable)
	tenure := contract.Tenure{Role: l.kind, Leader: l.env.Self, Epoch: l.epoch, Upstream: l.proposal, Failover: l.kind == zab.Leading}
	l.pipeline = apply.Start(ctx, l.env, l.sync, tenure, l.durable)
}

// storeEstablishment runs once a quorum holds the leader's history. That commits
// all of it, an inherited change of membership included.
func (l *leader) storeEstablishment(ctx *stage.Context) {
	config := l.quorums.Active
	if l.quorums.Pending != nil {
		config = l.quorums.Pending
	} else if l.env.Reconfig && l.kind == zab.Leading && config.Version == 0 {
		// From here on the ensemble, not the file, owns the membership.
		stamped := *config
		stamped.Version = zab.NewZxid(l.epoch, 0)
		config = &stamped
	}
	if l.kind == zab.Standalone || l.meta.Bound && config == l.quorums.Active {
		l.establish(ctx, config)
		return
	}
	l.phase, l.meta.Bound = storingEstablishment, true
	if config != l.quorums.Active {
		l.meta.Config = config
	}
	l.storeMeta(ctx, establishmentStored{config})
}

func (l *leader) establish(ctx *stage.Context, config *zab.Membership) {
	l.phase, l.committed = broadcasting, l.inherited.Zxid
	l.pipeline.SetCommitted(l.committed)
	ctx.Send(ctx.Parent(), role.Established{Epoch: l.epoch, Ensemble: l.meta.Ensemble})
	if config != l.quorums.Active {
		l.tellLive(ctx, &zab.Commit{Zxid: l.committed, Activate: config})
		l.switchTo(ctx, config)
	}
	for _, learner := range l.learners {
		l.askIfAllowed(ctx, learner)
		l.syncIfAllowed(ctx, learner)
		if learner.state == synced {
			l.release(ctx, learner)
		}
	}
}

// serveIfApplied starts the service once all earlier epochs are in the state,
// so that no request is prepared against a part of them.
func (l *leader) serveIfApplied(ctx *stage.Context) {
	if l.serving || l.resigning || l.pipeline.Applied() < l.inherited.Zxid {
		return
	}
	l.serving = true
	serve := contract.Serve{
		Sequence: contract.NewSequencer(l.inherited.Zxid, l.epoch, l.env.Limits.MaxCounter),
		Credit:   l.env.Limits.Credit,
	}
	if l.kind == zab.Leading {
		serve.Config = l.quorums.Active
	}
	l.pipeline.Serve(ctx, l.kind, serve)
	l.publishLearners(ctx)
	for _, forwarded := range l.early {
		ctx.Send(l.pipeline.Requests, forwarded)
	}
	l.early = nil
}
