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
	membership
	ports

	election *stage.Ref
	attempt  election.Attempt
	env      *role.Env
	// elected waits for the read-only role to stop.
	elected *election.Elected
	timer   *stage.Timer // for lookDue or readOnlyDue

	role *stage.Ref
	// playing is the kind of that role, and Looking while there is none.
	playing zab.Role
	// ending says that the role is on its way out, and stopping that the server is.
	ending, stopping bool
	carried

	// fruitless counts the elections since a role was last established.
	fruitless int
	pause     stage.Backoff
	failures  []stage.Instant
	outage    outage
}

// carried is what one role leaves for the next.
type carried struct {
	// successor was named in a hand-over, and upgrade says that this was done to move on
	// to a newer protocol. Both hold for one election.
	successor zab.ServerID
	upgrade   bool
	// joining is the leader that the last role set out to follow, until it has.
	joining *zab.ServerID
	// unreachable says that it could not be dialled.
	unreachable bool
	// diverged holds until a leader has replaced the state.
	diverged bool
}

func newPeer(opts Options, service contract.Service, log *zerolog.Logger) *peerActor {
	p := &peerActor{
		opts: opts, service: service, log: log, membership: newMembership(opts.Config), carried: carried{successor: zab.NoServer},
		ports: ports{greeter: link.Greeter{Timeout: opts.Timing.Dial}},
		pause: stage.Backoff{First: firstPause, Most: opts.Timing.Tick},
	}
	opts.Published.Update(func(s *status.Status) {
		s.Self, s.Leader, s.Config, s.Phase = opts.Self, zab.NoServer, opts.Config, status.PhaseElection
		s.Reason = "it is starting"
	})
	return p
}

func (p *peerActor) Receive(ctx *stage.Context, msg stage.Message) error {
	if p.greeter.Receive(ctx, msg, func(greeted link.Greeted) error { return p.greet(ctx, greeted) }) {
		return nil
	}
	switch msg := msg.(type) {
	case stage.Started:
		p.tenureBound = p.service.Boot(ctx)
		if !p.standalone() {
			p.election = ctx.Spawn(election.Spec(election.Options{
				Self: p.opts.Self, Network: p.opts.Network, Timing: p.opts.Timing, Published: p.opts.Published,
				RefuseUnlisted: p.opts.RefuseUnlisted,
			}))
		}
		return p.look(ctx)
	case lookDue:
		return p.look(ctx)
	case readOnlyDue:
		p.playing, p.role = zab.ReadOnly, ctx.Spawn(readonly.Spec(p.env))
	case contract.SnapshotRequest:
		if p.role != nil {
			ctx.Send(p.role, msg)
		}
	case parkedTooLong:
		p.turnAway(msg.link)
	case outageDue:
		p.warnOfOutage(ctx)
	case election.Outcome:
		if msg.Of() == p.attempt {
			return p.takeOutcome(ctx, msg)
		}

	case role.Established:
		p.established(ctx, msg)
	case role.Reconfigured:
		p.tellElection(ctx, election.Reconfigured(msg))
		return p.reconfigure(ctx, msg.Config)
	case role.LogGrowth:
		p.unsnapped = msg
	case role.Ending:
		p.beginEnding(ctx, msg)
	case stage.Terminated:
		if msg.Child == p.role {
			return p.roleEnded(ctx, msg.Err)
		}
	case stage.Restarted:
		what := fmt.Sprintf("%s was restarted: %v", msg.Child.Name(), msg.Err)
		if msg.Child == p.election || slices.Contains(p.tenureBound, msg.Child) {
			return p.restart(ctx, role.Leave(role.Trouble, "%s", what))
		}
		ctx.Log().Warn().Msg(what)

	case stopRequested:
		return p.stop(ctx)
	case stage.Stopping:
		p.unpark(ctx, nil)
		p.unbind()
		p.showLooking(ctx, "it has stopped")
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (p *peerActor) takeOutcome(ctx *stage.Context, outcome election.Outcome) error {
	switch o := outcome.(type) {
	case election.Elected:
		p.elected = &o
		p.takeRole(ctx)
	case election.Abandon:
		return p.restart(ctx, role.Leave(role.Trouble, "%s", o.Reason))
	case election.NewerConfig:
		p.config = newer(p.config, o.Config)
		return p.restart(ctx, role.Leave(role.Planned, "another member has a newer membership"))
	case election.Promoted:
		p.promoted = true
		return p.restart(ctx, role.Leave(role.Planned, "a pending change of membership needs this observer's vote"))
	}
	return nil
}

func (p *peerActor) established(ctx *stage.Context, msg role.Established) {
	p.fruitless, p.joining, p.diverged = 0, nil, false
	p.pause.Reset()
	p.outage.end(ctx, p.playing)
	p.tellElection(ctx, election.Established(msg))
	p.opts.Published.Explain("it has joined a quorum, and is applying what was committed")
	p.opts.Published.Update(func(s *status.Status) { s.Protocol = msg.Protocol })
}

func (p *peerActor) stop(ctx *stage.Context) error {
	p.stopping = true
	if p.role != nil && p.playing != zab.ReadOnly {
		ctx.Send(p.role, role.Resign{})
		return nil
	}
	return p.restart(ctx, role.Leave(role.Planned, "told to stop"))
}

// look starts the next election, or a standalone server's role.
func (p *peerActor) look(ctx *stage.Context) (err error) {
	p.timer.Stop()
	if p.env, err = p.settle(); err != nil {
		return err
	}
	env := p.env
	if p.standalone() {
		p.opts.Published.Update(func(s *status.Status) { s.Leader = p.opts.Self })
		p.playing, p.role = zab.Standalone, ctx.Spawn(leader.StandaloneSpec(env))
		return nil
	}
	p.attempt++
	standing := election.Standing{
		Position: env.Position(), Quorums: env.Quorums, HasHistory: env.HasHistory(), Abstains: env.Observer || env.Damaged, Observer: env.Observer,
		Ensemble: env.Meta.Ensemble, Bound: env.Meta.Bound, Protocol: env.Meta.Protocol, Policy: env.Policy,
		FailedToJoin: p.joining, Unreachable: p.unreachable,
	}
	p.tellElection(ctx, election.Look{Attempt: p.attempt, Standing: standing, Successor: p.successor})
	p.successor, p.joining = zab.NoServer, nil
	p.opts.Published.Update(func(s *status.Status) { s.Elections++ })
	p.outage.begin(ctx, p.opts.Timing.Tick)
	ctx.Log().Info().Uint32("epoch", uint32(standing.Position.Epoch)).Stringer("zxid", standing.Position.Zxid).Msg("looking for a leader")

	// Imported data is not bound, and may hold changes that never committed.
	if p.opts.ReadOnlyMode && env.Meta.Bound && !env.Damaged && !env.Diverged {
		p.timer = ctx.After(p.opts.Timing.Tick, readOnlyDue{})
	}
	if own, listed := env.Quorums.Member(p.opts.Self); listed {
		p.own = own // a joiner may be elected, and is then sought where the pending change puts it
	}
	return p.reconfigure(ctx, env.Quorums.Active)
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
	p.note(ctx, zerolog.InfoLevel, fmt.Sprintf("membership %v is active, with voters %v", p.config.Version, p.config.Voters()))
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
	elected, upgrade := p.elected, p.upgrade
	p.elected, p.upgrade = nil, false
	p.fruitless++
	p.outage.elected(ctx)
	p.note(ctx, zerolog.InfoLevel, fmt.Sprintf("elected server %d", elected.Leader.ID))
	p.opts.Published.Update(func(s *status.Status) { s.Leader, s.Phase = elected.Leader.ID, status.PhaseDiscovery })

	// The read-only role may have applied more since the election began.
	env := *p.env
	env.Applied, env.Unsnapped = p.service.Applied(), p.unsnapped
	if elected.Leader.ID == p.opts.Self {
		p.playing, p.role = zab.Leading, ctx.Spawn(leader.Spec(&env, leader.Nomination{SawHistory: elected.SawHistory, Upgrade: upgrade}))
		p.unpark(ctx, p.role)
		return
	}
	p.joining = &elected.Leader.ID
	p.playing, p.role = zab.Following, ctx.Spawn(learner.Spec(&env, elected.Leader, elected.SawHistory))
	p.unpark(ctx, nil)
}

// restart ends whatever the member is doing, and looks again.
func (p *peerActor) restart(ctx *stage.Context, ending role.Ending) error {
	p.beginEnding(ctx, ending)
	if p.role != nil {
		ctx.Stop(p.role)
		return nil
	}
	return p.roleEnded(ctx, nil)
}

// beginEnding stops the member from voting until its writer is idle. A vote names the
// end of the log, and an append that landed afterwards would make it a lie.
func (p *peerActor) beginEnding(ctx *stage.Context, ending role.Ending) {
	if p.ending {
		return
	}
	p.ending, p.elected = true, nil
	p.successor, p.upgrade = ending.Successor, ending.Cause == role.Upgrade
	p.diverged, p.unreachable = p.diverged || ending.Cause == role.Diverged, ending.Cause == role.Unreachable
	p.attempt++
	p.timer.Stop()
	p.tellElection(ctx, election.Withdraw{})
	p.reportEnding(ctx, ending)
}

func (p *peerActor) roleEnded(ctx *stage.Context, failure error) error {
	if failure != nil {
		p.beginEnding(ctx, role.Leave(role.Trouble, "%v", failure))
	}
	proceed := p.playing == zab.ReadOnly && p.elected != nil
	p.role, p.playing, p.ending = nil, zab.Looking, false
	p.showLooking(ctx, "")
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
			// A file that was just deleted from outside can still be written anew.
			if err := p.store.Mend(); err != nil {
				return err
			}
			return p.store.MarkDurable(p.service.Applied())
		}
	case proceed:
		p.takeRole(ctx)
	case p.fruitless > patientRetries:
		p.timer = ctx.After(p.nextPause(ctx), lookDue{})
	default:
		return p.look(ctx)
	}
	return nil
}

// nextPause is random once it no longer grows. Members that all paused for just as long as
// a quorum waits for a better vote would each come back, with a later round, right as
// the others had settled without them, and undo each other's elections for ever.
func (p *peerActor) nextPause(ctx *stage.Context) time.Duration {
	pause := p.pause.Next()
	if pause == p.pause.Most {
		pause -= time.Duration(ctx.Rand().Int64N(int64(pause/2) + 1))
	}
	return pause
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
	p.successor, p.diverged = zab.NoServer, p.diverged || errors.Is(failure, contract.ErrDiverged)
	return p.load()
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
