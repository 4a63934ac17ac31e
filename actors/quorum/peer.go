package quorum

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/election"
	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/quorum/leader"
	"github.com/troupe-zk/troupe/actors/quorum/learner"
	"github.com/troupe-zk/troupe/actors/quorum/readonly"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

const (
	// A member gives up once maxFailures roles have failed within failureWindow.
	maxFailures   = 5
	failureWindow = time.Minute
	// After patientRetries roles in a row were never established, the member
	// pauses before each election, from firstPause up to a tick.
	patientRetries = 2
	firstPause     = 10 * time.Millisecond
)

type (
	stopRequested struct{}
	lookDue       struct{}
	readOnlyDue   struct{}
)

// peerActor is the root actor. It has at most one role, and touches the store only
// while it has none.
type peerActor struct {
	opts    Options
	service contract.Service
	log     *zerolog.Logger
	// tenureBound are the service's actors that cannot restart in the middle of a tenure.
	tenureBound []*stage.Ref

	store     *store.Store // nil on a diskless observer
	unsnapped role.LogGrowth
	config    *zab.Membership
	announced zab.Zxid // the version that OnConfig knows
	observer  bool
	// promoted makes an observer a voter for one election and the role after it.
	promoted bool

	own                    zab.Member
	peerPort, electionPort port
	greeter                link.Greeter
	parked                 []parked

	election *stage.Ref
	attempt  election.Attempt
	env      *role.Env
	// elected waits for the read-only role to stop.
	elected   *election.Elected
	successor zab.ServerID
	timer     *stage.Timer // for lookDue or readOnlyDue

	role                      *stage.Ref
	leading, readOnly, ending bool
	stopping                  bool

	fruitless int
	pause     stage.Backoff
	failures  []stage.Instant
}

func newPeer(opts Options, service contract.Service, log *zerolog.Logger) *peerActor {
	p := &peerActor{
		opts: opts, service: service, log: log, config: opts.Config, successor: zab.NoServer,
		greeter: link.Greeter{Timeout: opts.Timing.Dial},
		pause:   stage.Backoff{First: firstPause, Most: opts.Timing.Tick},
	}
	if opts.Config != nil {
		p.announced = opts.Config.Version
	}
	opts.Published.Update(func(s *status.Status) {
		s.Self, s.Leader, s.Config, s.Phase = opts.Self, zab.NoServer, opts.Config, status.PhaseElection
	})
	return p
}

func (p *peerActor) Receive(ctx *stage.Context, msg stage.Message) error {
	if greeted, ok := p.greeter.Receive(ctx, msg); ok {
		p.greet(ctx, greeted)
	}
	switch msg := msg.(type) {
	case stage.Started:
		p.tenureBound = p.service.Boot(ctx)
		if !p.standalone() {
			p.election = ctx.Spawn(election.Spec(election.Options{Self: p.opts.Self, Network: p.opts.Network, DialTimeout: p.opts.Timing.Dial}))
		}
		return p.look(ctx)
	case lookDue:
		return p.look(ctx)
	case readOnlyDue:
		p.readOnly, p.role = true, ctx.Spawn(readonly.Spec(p.env))
	case contract.SnapshotRequest:
		if p.role != nil {
			ctx.Send(p.role, msg)
		}
	case parkedTooLong:
		p.turnAway(msg.link)

	case election.Elected:
		if msg.Attempt == p.attempt {
			p.elected = &msg
			p.takeRole(ctx)
		}
	case election.Abandon:
		if msg.Attempt == p.attempt {
			return p.restart(ctx, "the nominee cannot gather a quorum")
		}
	case election.NewerConfig:
		if msg.Attempt == p.attempt {
			p.config = newer(p.config, msg.Config)
			return p.restart(ctx, "another member has a newer membership")
		}
	case election.Promoted:
		if msg.Attempt == p.attempt {
			p.promoted = true
			return p.restart(ctx, "a pending change of membership needs this observer's vote")
		}

	case role.Established:
		p.fruitless = 0
		p.pause.Reset()
		p.tellElection(ctx, election.Established(msg))
	case role.Reconfigured:
		p.tellElection(ctx, election.Reconfigured(msg))
		return p.reconfigure(ctx, msg.Config)
	case role.Ending:
		p.successor = msg.Successor
		p.beginEnding(ctx, msg.Reason)
	case stage.Terminated:
		if msg.Child == p.role {
			return p.roleEnded(ctx, msg.Err)
		}
	case stage.Restarted:
		what := fmt.Sprintf("%s was restarted: %v", msg.Child.Name(), msg.Err)
		if msg.Child == p.election || slices.Contains(p.tenureBound, msg.Child) {
			return p.restart(ctx, what)
		}
		ctx.Log().Warn().Msg(what)

	case stopRequested:
		p.stopping = true
		if p.leading {
			ctx.Send(p.role, role.Resign{})
			return nil
		}
		return p.restart(ctx, "told to stop")
	case stage.Stopping:
		p.unpark(ctx, nil)
		p.unbind()
		p.showLooking(ctx)
	}
	return nil
}

// look starts the next election, or a standalone server's role.
func (p *peerActor) look(ctx *stage.Context) (err error) {
	p.timer.Stop()
	if p.env, err = p.settle(); err != nil {
		return err
	}
	if p.standalone() {
		p.opts.Published.Update(func(s *status.Status) { s.Leader = p.opts.Self })
		p.leading, p.role = true, ctx.Spawn(leader.StandaloneSpec(p.env))
		return nil
	}
	p.attempt++
	standing := election.Standing{
		Position: zab.Position{Epoch: p.env.Meta.CurrentEpoch, Zxid: p.env.History().Last()},
		Quorums:  p.env.Quorums, HasHistory: p.env.HasHistory(), Abstains: p.observer || p.env.Damaged(), Observer: p.observer,
		Ensemble: p.env.Meta.Ensemble, Bound: p.env.Meta.Bound,
	}
	p.tellElection(ctx, election.Look{Attempt: p.attempt, Standing: standing, Successor: p.successor})
	p.successor = zab.NoServer
	p.opts.Published.Update(func(s *status.Status) { s.Elections++ })
	ctx.Log().Info().Uint32("epoch", uint32(standing.Position.Epoch)).Stringer("zxid", standing.Position.Zxid).Msg("looking for a leader")

	// Imported data is not bound, and may hold changes that never committed.
	if p.opts.ReadOnlyMode && p.env.Meta.Bound && !p.env.Damaged() {
		p.timer = ctx.After(p.opts.Timing.Tick, readOnlyDue{})
	}
	if own, listed := p.env.Quorums.Member(p.opts.Self); listed {
		p.own = own // a joiner may be elected, and is then sought where the pending change puts it
	}
	return p.reconfigure(ctx, p.env.Quorums.Active)
}

// reconfigure acts on a durable membership, new or not.
func (p *peerActor) reconfigure(ctx *stage.Context, config *zab.Membership) error {
	p.config = newer(p.config, config)
	p.opts.Published.Update(func(s *status.Status) { s.Config = p.config })
	if err := p.bind(); err != nil {
		return err
	}
	p.peerPort.acceptFor(ctx.Self())
	p.electionPort.acceptFor(p.election)
	if p.config.Version <= p.announced {
		return nil
	}
	p.announced = p.config.Version
	p.note(ctx, fmt.Sprintf("membership %v is active, with voters %v", p.config.Version, p.config.Voters()))
	if p.opts.OnConfig != nil {
		if err := p.opts.OnConfig(p.config); err != nil {
			ctx.Log().Warn().Err(err).Msg("could not write the new membership to the configuration; the data directory has it")
		}
	}
	return nil
}

// takeRole acts on the election's outcome, once the read-only role is gone.
func (p *peerActor) takeRole(ctx *stage.Context) {
	p.timer.Stop()
	if p.role != nil {
		ctx.Stop(p.role)
		return
	}
	elected := p.elected
	p.elected = nil
	p.fruitless++
	p.note(ctx, fmt.Sprintf("elected server %d", elected.Leader.ID))
	p.opts.Published.Update(func(s *status.Status) { s.Leader, s.Phase = elected.Leader.ID, status.PhaseDiscovery })
	if p.leading = elected.Leader.ID == p.opts.Self; p.leading {
		p.role = ctx.Spawn(leader.Spec(p.env, elected.SawHistory))
		p.unpark(ctx, p.role)
	} else {
		p.role = ctx.Spawn(learner.Spec(p.env, elected.Leader))
		p.unpark(ctx, nil)
	}
}

// restart ends whatever the member is doing, and looks again.
func (p *peerActor) restart(ctx *stage.Context, reason string) error {
	p.beginEnding(ctx, reason)
	if p.role != nil {
		ctx.Stop(p.role)
		return nil
	}
	return p.roleEnded(ctx, nil)
}

// beginEnding stops the member from voting, until its writer is idle.
func (p *peerActor) beginEnding(ctx *stage.Context, reason string) {
	if p.ending {
		return
	}
	p.ending, p.elected = true, nil
	p.attempt++
	p.timer.Stop()
	p.tellElection(ctx, election.Withdraw{})
	p.showLooking(ctx)
	if p.role != nil {
		reason = fmt.Sprintf("no longer %s: %s", p.role.Name(), reason)
	}
	p.note(ctx, reason)
}

func (p *peerActor) roleEnded(ctx *stage.Context, failure error) error {
	if failure != nil {
		p.beginEnding(ctx, failure.Error())
	}
	proceed := p.readOnly && p.elected != nil
	p.role, p.leading, p.readOnly, p.ending = nil, false, false, false
	p.showLooking(ctx)
	if failure != nil {
		if err := p.recoverFrom(ctx, failure); err != nil {
			return err
		}
	}
	switch {
	case p.stopping:
		ctx.Stop(ctx.Self())
		if p.store != nil && p.store.Damage() == nil {
			if err := p.store.Sync(p.service.Applied()); err != nil {
				return err
			}
			return p.store.MarkDurable(p.service.Applied())
		}
	case proceed:
		p.takeRole(ctx)
	case p.fruitless > patientRetries:
		p.timer = ctx.After(p.pause.Next(), lookDue{})
	default:
		return p.look(ctx)
	}
	return nil
}

// recoverFrom reloads the state, which a failed role may have left half changed.
func (p *peerActor) recoverFrom(ctx *stage.Context, failure error) error {
	if write := new(store.WriteError); errors.As(failure, &write) {
		return failure
	}
	now := ctx.Now()
	p.failures = slices.DeleteFunc(p.failures, func(at stage.Instant) bool { return now.Sub(at) > failureWindow })
	if p.failures = append(p.failures, now); len(p.failures) >= maxFailures {
		return fmt.Errorf("%d roles failed within %v, the last with: %w", maxFailures, failureWindow, failure)
	}
	ctx.Log().Error().Err(failure).Msg("the role failed; reloading from disk")
	p.successor = zab.NoServer
	return p.load()
}

func (p *peerActor) showLooking(ctx *stage.Context) {
	p.opts.Published.Update(func(s *status.Status) {
		if s.Role != zab.Looking {
			s.Since = ctx.Wall()
		}
		s.Role, s.Phase, s.Leader, s.Learners, s.PendingSyncs = zab.Looking, status.PhaseElection, zab.NoServer, nil, 0
	})
}

func (p *peerActor) note(ctx *stage.Context, text string) {
	p.opts.Published.Note(ctx.Wall(), text)
	ctx.Log().Info().Msg(text)
}

func (p *peerActor) Describe() string {
	shown := p.opts.Published.Get()
	return fmt.Sprintf("server %d, %v, epoch %d", shown.Self, shown.Role, shown.Epoch)
}

// tellElection does nothing on a standalone server, which holds none.
func (p *peerActor) tellElection(ctx *stage.Context, msg stage.Message) {
	if !p.standalone() {
		ctx.Send(p.election, msg)
	}
}
