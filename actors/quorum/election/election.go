// Package election nominates a leader by Fast Leader Election, over links that
// a quorum-cnx-manager keeps. It is not for use outside Troupe.
package election

import (
	"fmt"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

const (
	// finalizeWait is how long a quorum waits for a better vote from a voter
	// that is neither heard from nor known to be down.
	finalizeWait = 200 * time.Millisecond
	// An election that gets nowhere repeats its vote at intervals that double
	// from firstResend to lastResend. From then on it also renews silent links.
	firstResend = 200 * time.Millisecond
	lastResend  = 3200 * time.Millisecond
)

// Attempt numbers the parent's requests, so that it can ignore stale answers.
type Attempt uint64

// Look starts an election. The parent gets Elected, NewerConfig or Promoted.
type Look struct {
	Attempt  Attempt
	Standing Standing
	// Successor, unless NoServer, was named in a hand-over and wins unopposed.
	Successor zab.ServerID
}

// Elected names the nominee. Abandon may follow.
type Elected struct {
	Attempt Attempt
	Leader  zab.Member
	// SawHistory says that some reachable member has been synced before.
	SawHistory bool
}

// Abandon says that the nominee cannot be established.
type Abandon struct{ Attempt Attempt }

// NewerConfig says that another member has a newer active membership. The
// parent must store it and Look again.
type NewerConfig struct {
	Attempt Attempt
	Config  *zab.Membership
}

// Promoted says that a pending change of membership gives this observer a vote,
// which its quorum may need. The parent must Look again, as a voter.
type Promoted struct{ Attempt Attempt }

// Established tells the election that the member is synced.
type Established struct {
	Epoch    zab.Epoch
	Ensemble zab.EnsembleID
}

// Reconfigured tells the election of a new active membership.
type Reconfigured struct{ Config *zab.Membership }

// Withdraw silences the election until the next Look.
type Withdraw struct{}

// Options are what an election needs of its member.
type Options struct {
	Self        zab.ServerID
	Network     netio.Network
	DialTimeout time.Duration
}

// Spec describes the election actor. Send it link.Accepted for each connection
// to the election port.
func Spec(opts Options) stage.Spec {
	return stage.Spec{Name: "election", OnFailure: stage.Restart, New: func() stage.Actor {
		return &election{
			opts: opts, poll: NewPoll(opts.Self), withdrawn: true,
			foreign: map[zab.ServerID]bool{},
			resends: stage.Backoff{First: firstResend, Most: lastResend},
		}
	}}
}

type election struct {
	opts      Options
	manager   *stage.Ref
	poll      *Poll
	attempt   Attempt
	withdrawn bool
	foreign   map[zab.ServerID]bool // members of another ensemble, already logged

	finalize *stage.Timer
	resend   *stage.Timer
	resends  stage.Backoff
}

type (
	finalizeDue struct{}
	resendDue   struct{ waited time.Duration }
)

func (e *election) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case stage.Started:
		e.manager = ctx.Spawn(managerSpec(e.opts))
	case link.Accepted:
		ctx.Send(e.manager, msg)
	case Look:
		e.look(ctx, msg)
	case Withdraw:
		e.withdraw(ctx)
	case Established:
		if !e.withdrawn {
			e.poll.Establish(msg.Epoch, msg.Ensemble)
			e.broadcast(ctx)
		}
	case Reconfigured:
		e.poll.standing.Quorums = zab.Quorums{Active: msg.Config}
		ctx.Send(e.manager, connectTo{e.poll.standing.Quorums})
		if !e.withdrawn {
			e.broadcast(ctx)
		}
	case received:
		e.hear(ctx, msg.from, msg.notification)
	case linkUp:
		e.poll.Regain(msg.id)
	case linkDown:
		e.poll.Lose(msg.id)
		e.count(ctx)
	case finalizeDue:
		_, vote, round := e.poll.Count()
		e.settle(ctx, vote, round)
	case resendDue:
		if msg.waited == lastResend {
			e.renewSilentLinks(ctx)
		}
		e.broadcast(ctx)
		e.awaitResend(ctx)
	}
	return nil
}

func (e *election) look(ctx *stage.Context, msg Look) {
	e.stopTimers()
	e.attempt, e.withdrawn = msg.Attempt, false
	e.poll.Look(msg.Standing)
	ctx.Send(e.manager, connectTo{msg.Standing.Quorums})
	if msg.Standing.Quorums.IsVoter(msg.Successor) {
		e.settle(ctx, zab.Vote{Leader: msg.Successor, Position: msg.Standing.Position}, e.poll.round)
		return
	}
	e.resends.Reset()
	e.awaitResend(ctx)
	e.broadcast(ctx)
	e.count(ctx)
}

func (e *election) hear(ctx *stage.Context, from zab.ServerID, n zab.Notification) {
	if e.withdrawn {
		return
	}
	standing := e.poll.standing
	if standing.Bound && n.Ensemble != standing.Ensemble {
		if n.Bound {
			e.refuseForeign(ctx, from, n.Ensemble)
			return
		}
		// Its history is not this ensemble's, however good it looks.
		n.Abstains = n.Abstains || n.HasHistory
	}
	if e.poll.role == zab.Looking && n.Quorums.Active.Version > standing.Quorums.Active.Version {
		ctx.Send(ctx.Parent(), NewerConfig{e.attempt, n.Quorums.Active})
		e.withdraw(ctx)
		return
	}
	// Observers are sent only what is committed, so this is how one learns of that.
	if pending := n.Quorums.Pending; e.poll.role == zab.Looking && standing.Observer && !n.Established &&
		pending != nil && pending.Version > standing.Quorums.Active.Version && pending.IsVoter(e.opts.Self) {
		ctx.Send(ctx.Parent(), Promoted{e.attempt})
		e.withdraw(ctx)
		return
	}
	switch e.poll.Hear(from, n) {
	case TellSender:
		notification := e.poll.Notification()
		notification.Reply = true
		ctx.Send(e.manager, tell{from, notification})
	case TellAll:
		e.stopFinalize()
		e.broadcast(ctx)
	case TellNobody:
	}
	e.count(ctx)
}

func (e *election) refuseForeign(ctx *stage.Context, from zab.ServerID, theirs zab.EnsembleID) {
	if !e.foreign[from] && len(e.foreign) < zab.MaxMembers {
		e.foreign[from] = true
		ctx.Log().Error().Stringer("server", from).Stringer("theirs", theirs).Stringer("ours", e.poll.standing.Ensemble).
			Msg("ignoring a server that belongs to another ensemble: check the server lines, or empty the data directory of the one that is wrong")
	}
	e.poll.Lose(from)
	e.count(ctx)
}

func (e *election) count(ctx *stage.Context) {
	if e.withdrawn {
		return
	}
	if e.poll.role != zab.Looking {
		if e.poll.Hopeless() {
			ctx.Send(ctx.Parent(), Abandon{e.attempt})
			e.withdraw(ctx)
		}
		return
	}
	switch verdict, vote, round := e.poll.Count(); verdict {
	case Decided:
		e.settle(ctx, vote, round)
	case Leaning:
		if e.finalize == nil {
			e.finalize = ctx.After(finalizeWait, finalizeDue{})
		}
	case Open:
		e.stopFinalize()
	}
}

func (e *election) settle(ctx *stage.Context, vote zab.Vote, round zab.Round) {
	e.stopTimers()
	e.poll.Settle(vote, round)
	leader, known := e.poll.Address(vote.Leader)
	if !known {
		ctx.Send(ctx.Parent(), Abandon{e.attempt})
		e.withdraw(ctx)
		return
	}
	ctx.Send(ctx.Parent(), Elected{e.attempt, leader, e.poll.SawHistory()})
	e.broadcast(ctx)
	e.count(ctx)
}

func (e *election) withdraw(ctx *stage.Context) {
	e.withdrawn = true
	e.stopTimers()
	ctx.Send(e.manager, hush{})
}

func (e *election) broadcast(ctx *stage.Context) { ctx.Send(e.manager, tellAll{e.poll.Notification()}) }

func (e *election) awaitResend(ctx *stage.Context) {
	wait := e.resends.Next()
	e.resend = ctx.After(wait, resendDue{wait})
}

// renewSilentLinks covers links whose other end vanished without a reset.
func (e *election) renewSilentLinks(ctx *stage.Context) {
	for _, id := range e.poll.standing.Quorums.Voters() {
		if _, heard := e.poll.heard[id]; !heard {
			ctx.Send(e.manager, renew{id})
		}
	}
}

func (e *election) stopFinalize() {
	e.finalize.Stop()
	e.finalize = nil
}

func (e *election) stopTimers() {
	e.stopFinalize()
	e.resend.Stop()
}

func (e *election) Describe() string {
	if e.withdrawn {
		return fmt.Sprintf("round %d, between roles", e.poll.round)
	}
	return fmt.Sprintf("round %d, %v, votes for %v", e.poll.round, e.poll.role, e.poll.vote)
}
