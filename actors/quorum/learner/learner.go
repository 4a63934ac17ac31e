// Package learner is Zab's following and observing roles. It knows nothing of
// znodes, and is not for use outside Troupe.
package learner

import (
	"fmt"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/apply"
	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

// phase only ever rises. Those named for storing wait for the sync actor.
type phase uint8

const (
	dialling phase = iota
	awaitingEpoch
	storingPromise
	awaitingSync
	receivingImage
	receivingRecords
	storingEpoch
	awaitingUpToDate
	upToDate
)

func (p phase) String() string {
	return [...]string{
		"dialling", "waiting for the epoch", "storing the epoch", "waiting for its sync", "receiving a snapshot",
		"receiving records", "storing its sync", "waiting for the quorum", "up to date",
	}[p]
}

const (
	firstRedial = time.Millisecond
	lastRedial  = 250 * time.Millisecond
)

// learner is the role's actor. join.go takes it through discovery and sync, and
// stream.go handles records and commits in every phase.
type learner struct {
	env    *role.Env
	kind   zab.Role
	leader zab.Member

	phase    phase
	epoch    zab.Epoch
	ensemble zab.EnsembleID
	meta     store.Meta
	config   *zab.Membership

	dialer  link.Dialer
	backoff stage.Backoff
	dialErr error
	link    *link.Link
	out     link.Writer
	heard   stage.Instant
	// paused says that reading waits for this member's own disk.
	paused bool

	sync     *stage.Ref
	pipeline *apply.Pipeline
	stream

	// ending is set when the role has been asked to end, and finishes its work first.
	ending *role.LeaveError
	over   bool
}

type (
	redialDue struct{}
	tickDue   struct{}
)

// Spec describes a follower of leader, or an observer if the env says so.
func Spec(env *role.Env, leader zab.Member) stage.Spec {
	l := &learner{
		env: env, kind: zab.Following, leader: leader, meta: env.Meta, config: env.Quorums.Active,
		dialer:  link.Dialer{Network: env.Network, Timeout: env.Timing.Dial},
		backoff: stage.Backoff{First: firstRedial, Most: lastRedial},
	}
	if env.Observer {
		l.kind = zab.Observing
	}
	return stage.Spec{Name: l.kind.String(), OnFailure: stage.Stop, New: stage.Instance(l)}
}

func (l *learner) Receive(ctx *stage.Context, msg stage.Message) error {
	if err := l.pipeline.Receive(ctx, msg); err != nil {
		return err
	}
	return l.conclude(ctx, l.handle(ctx, msg))
}

func (l *learner) handle(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case link.Event:
		return l.read(ctx, msg)
	case contract.Forward:
		l.out.Add(&zab.Request{Body: msg.Body})
	case logwriter.Synced:
		l.synced(msg)
	case tickDue:
		return l.tick(ctx)

	case stage.Started:
		l.history, l.heard = l.env.History().Clone(), ctx.Now()
		l.sync = logwriter.Spawn(ctx, l.env, nil)
		l.dialer.Dial(ctx, l.leader.PeerAddr())
		ctx.After(l.env.Timing.Tick/2, tickDue{})
	case redialDue:
		l.dialer.Dial(ctx, l.leader.PeerAddr())
	case link.Dialed:
		l.dialed(ctx, msg)
	case promiseStored:
		l.ackEpoch(true)
	case epochStored:
		l.ackNewLeader(ctx, msg)
	case configStored:
		l.configStored(ctx, msg.config)
	case *role.LeaveError:
		return msg
	case stage.Stopping:
		l.dialer.Cancel()
		if l.link != nil {
			l.link.Abort()
		}
	}
	return nil
}

func (l *learner) Flush(ctx *stage.Context) error {
	if l.over || l.link == nil {
		return nil
	}
	l.out.Flush(l.link)
	if l.pipeline != nil {
		if err := l.apply(ctx); err != nil {
			return l.conclude(ctx, err)
		}
	}
	if l.ending != nil && l.settled() {
		return l.conclude(ctx, l.ending)
	}
	return nil
}

func (l *learner) conclude(ctx *stage.Context, err error) error {
	l.over = l.over || err != nil
	return role.Conclude(ctx, err)
}

// finish ends the role once it has logged and applied what it was sent, so that
// its clients get their replies and its history equals the other learners'.
func (l *learner) finish(ctx *stage.Context, reason string, successor zab.ServerID) {
	l.ending = &role.LeaveError{Ending: role.Ending{Reason: reason, Successor: successor}}
	ctx.After(l.env.Timing.Tick, l.ending)
}

func (l *learner) dialed(ctx *stage.Context, msg link.Dialed) {
	if l.dialErr = msg.Err; msg.Err != nil {
		ctx.After(l.backoff.Next(), redialDue{})
		return
	}
	l.phase, l.link = awaitingEpoch, link.New(msg.Conn, ctx.Self())
	info := l.env.Info()
	l.out.Add(&info)
	l.link.Receive()
}

func (l *learner) read(ctx *stage.Context, event link.Event) error {
	if event.Drained {
		return nil
	}
	if err := l.link.Add(event); err != nil {
		if l.ending != nil {
			return nil
		}
		return role.Leave("lost the link to server %d while %v: %v", l.leader.ID, l.phase, err)
	}
	l.heard = ctx.Now()
	for {
		message, err := l.link.Next(link.AnyFrame)
		if err == nil && message == nil {
			break
		}
		if err == nil {
			err = l.hear(ctx, message)
		}
		if err != nil {
			return role.Leave("dropped the link to server %d: %v", l.leader.ID, err)
		}
	}
	l.paused = true
	l.resume()
	return nil
}

// resume reads on, unless the disk is far behind. That wait rests on nothing but
// this member's own disk, so it cannot deadlock.
func (l *learner) resume() {
	limit := l.env.Limits.BacklogBytes
	if l.phase < storingEpoch {
		limit = min(limit, l.env.Limits.WindowBytes)
	}
	if l.paused && l.unloggedBytes <= limit {
		l.paused = false
		l.link.Receive()
	}
}

func (l *learner) hear(ctx *stage.Context, message zab.Message) error {
	switch m := message.(type) {
	case *zab.Proposal:
		if l.phase >= receivingImage {
			return l.log(ctx, m.Records)
		}
	case *zab.Commit:
		if l.phase >= storingEpoch {
			return l.commit(ctx, *m)
		}
	case *zab.Inform:
		if l.phase >= storingEpoch {
			if err := l.log(ctx, m.Records); err != nil {
				return err
			}
			return l.commit(ctx, m.Commit)
		}
	case *zab.Notice:
		if l.phase == upToDate {
			l.pipeline.Deliver(ctx, *m)
			return nil
		}
	case *zab.Ping:
		l.pong(m.Number)
		return nil
	case *zab.Handover:
		l.finish(ctx, fmt.Sprintf("server %d handed over", l.leader.ID), m.Successor)
		return nil
	case *zab.Refusal:
		ctx.Log().Error().Stringer("leader", l.leader.ID).Str("cause", m.Reason).Msg("the leader refused this member")
		return fmt.Errorf("refused: %q", m.Reason)
	default:
		return l.join(ctx, message)
	}
	return l.unexpected(message)
}

func (l *learner) unexpected(message zab.Message) error {
	return fmt.Errorf("it sent %T to a learner that is %v", message, l.phase)
}

// pong keeps quiet until the sync is stored, so that the leader can tell a
// stuck sync by its silence.
func (l *learner) pong(number zab.PingNumber) {
	if l.pipeline != nil {
		l.out.Add(&zab.Pong{Number: number, Applied: l.pipeline.Applied()})
	}
}

func (l *learner) tick(ctx *stage.Context) error {
	ctx.After(l.env.Timing.Tick/2, tickDue{})
	limit, name := l.env.Timing.Init, "initLimit"
	if l.phase == upToDate {
		limit, name = l.env.Timing.Sync, "syncLimit"
	}
	switch {
	case ctx.Now().Sub(l.heard) <= limit:
		return nil
	case l.dialErr != nil:
		return role.Leave("could not reach server %d within %s: %v", l.leader.ID, name, l.dialErr)
	}
	return role.Leave("heard nothing from server %d for %s while %v", l.leader.ID, name, l.phase)
}

func (l *learner) Describe() string {
	return fmt.Sprintf("leader %d, epoch %d, %v, received %v, committed %v", l.leader.ID, l.epoch, l.phase, l.history.Last(), l.committed)
}
