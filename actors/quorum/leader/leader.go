// Package leader is Zab's leading role: discovery, sync and broadcast. A
// standalone server is a leader that is its own quorum. It knows nothing of
// znodes, and is not for use outside Troupe.
package leader

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/apply"
	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

// phase only ever rises. Those named for storing wait for the sync actor.
type phase uint8

const (
	gatheringInfos phase = iota
	storingPromise
	gatheringPromises
	syncing
	storingEstablishment
	broadcasting
	handingOver
)

func (p phase) String() string {
	return [...]string{
		"waiting for a quorum", "storing the epoch", "waiting for promises", "syncing",
		"storing the membership", "broadcasting", "handing over",
	}[p]
}

// leader is the role's actor. Its methods are spread by phase: establish.go,
// learners.go, broadcast.go, liveness.go and handover.go.
type leader struct {
	env        *role.Env
	kind       zab.Role
	sawHistory bool

	phase    phase
	deadline stage.Instant // for being established
	epoch    zab.Epoch
	meta     store.Meta
	quorums  zab.Quorums
	// inherited is the leader's position before this epoch.
	inherited zab.Position
	discovery *Discovery
	learners  []*learner // by id
	explained bool
	owed      debt
	// over is set once the role has decided to leave.
	over bool

	sync, proposal *stage.Ref
	pipeline       *apply.Pipeline

	broadcast
	barrier
	handover
}

// Spec describes a leader. Send it link.Greeted for each learner that dials in.
// sawHistory says that the election met a member that has been synced before.
func Spec(env *role.Env, sawHistory bool) stage.Spec {
	return spec(&leader{env: env, kind: zab.Leading, sawHistory: sawHistory, quorums: env.Quorums})
}

// StandaloneSpec describes a standalone server's role.
func StandaloneSpec(env *role.Env) stage.Spec {
	alone := &zab.Membership{Members: []zab.Member{{ID: env.Self}}}
	return spec(&leader{env: env, kind: zab.Standalone, quorums: zab.Quorums{Active: alone}})
}

func spec(l *leader) stage.Spec {
	return stage.Spec{Name: l.kind.String(), OnFailure: stage.Stop, New: stage.Instance(l)}
}

func (l *leader) Receive(ctx *stage.Context, msg stage.Message) error {
	if err := l.pipeline.Receive(ctx, msg); err != nil {
		return err
	}
	return l.conclude(ctx, l.handle(ctx, msg))
}

func (l *leader) handle(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case contract.Propose:
		return l.propose(ctx, msg.Records)
	case ownAck:
		l.acknowledgeOwn(msg)
	case fromLearner:
		if from := l.learnerOf(msg.handler); from != nil {
			return l.hear(ctx, from, msg.message)
		}
	case contract.Notify:
		l.notify(ctx, msg)
	case tickDue:
		return l.tick(ctx)

	case stage.Started:
		l.start(ctx)
	case link.Greeted:
		return l.greet(ctx, msg)
	case promiseStored:
		l.askForPromises(ctx)
	case epochStored:
		l.beginTenure(ctx)
	case establishmentStored:
		l.establish(ctx, msg.config)
	case activationStored:
		l.activate(ctx)
	case catchingUp:
		l.catchUp(ctx, msg)
	case stage.Terminated:
		return l.handlerStopped(ctx, msg)

	case role.Resign:
		return l.resign(ctx, "told to stop", l.env.Self)
	case contract.Exhausted:
		l.env.Published.Update(func(s *status.Status) { s.Rollovers++ })
		return l.resign(ctx, "the epoch has run out of zxids", zab.NoServer)
	case contract.Drained:
		l.drained = true
	case drainOverdue:
		l.handOver(ctx)
	case error:
		return msg // a reason to leave that had to wait
	case stage.Stopping:
		for _, learner := range l.learners {
			learner.link.Abort()
		}
	}
	return nil
}

// Flush takes every step that the last run of messages has made possible.
func (l *leader) Flush(ctx *stage.Context) error {
	if l.over {
		return nil
	}
	if l.phase < broadcasting {
		l.advance(ctx)
	}
	if l.phase == broadcasting {
		l.commit(ctx)
		l.confirm(ctx)
	}
	if l.pipeline != nil {
		l.pipeline.Pump(ctx)
	}
	if l.phase == broadcasting {
		l.serveIfApplied(ctx)
	}
	return l.conclude(ctx, l.continueHandover(ctx))
}

func (l *leader) conclude(ctx *stage.Context, err error) error {
	l.over = l.over || err != nil
	return role.Conclude(ctx, err)
}

// storeMeta has the sync actor store l.meta, and send done back.
func (l *leader) storeMeta(ctx *stage.Context, done stage.Message) {
	ctx.Send(l.sync, logwriter.StoreMeta{Meta: l.meta, Done: done})
}

func (l *leader) Describe() string {
	return fmt.Sprintf("epoch %d, %v, proposed %v, committed %v", l.epoch, l.phase, l.history.Last(), l.committed)
}
