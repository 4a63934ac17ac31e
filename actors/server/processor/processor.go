// Package processor is the ZooKeeper service's request chain, one actor to a
// file. It is not for use outside Troupe.
//
//	leader    leader-request → prep → (Zab) → commit → to-be-applied → final
//	learner   follower-request or observer-request → (Zab) → commit → final
//
// The first processor also hands every request straight to commit, which keeps
// each connection's order. A standalone server runs the leader's chain without
// to-be-applied, and a read-only one a learner's with nothing to forward.
//
// The processors end with their tenure. The unanswered requests of connections that
// are kept pass to the next one's: carryover.go says why each is carried out once.
package processor

import (
	"sync/atomic"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/extension"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// With busyRequests under way, more are likely to be waiting in other sockets, and
// one message between members should carry them all.
const busyRequests = 8

// Options are what every tenure's processors are given.
type Options struct {
	*chain.Shared
	Users *extension.Processors
	// DigestMismatches is kept for outsiders to read.
	DigestMismatches atomic.Uint64

	carryover carryover
}

// Begin spawns a role's processors as the role's children. They may use each
// other's addresses from their first message after Started.
func Begin(ctx *stage.Context, opts *Options, role contract.Tenure) *chain.Tenure {
	tenure := &chain.Tenure{Tenure: role}
	if role.Failover {
		tenure.Proof = session.NewProof(opts.Suspicion)
	} else {
		opts.Registry.DismissAll(chain.Routine("the server stopped serving"))
	}
	carried, lost := opts.carryover.handOn(role)
	for _, client := range lost {
		client.Dismiss(outcomeUnknown)
	}
	admission := newAdmission(tenure, &opts.carryover, carried)
	sessions := session.Options{Tenure: role, Tick: opts.Tick, Proof: tenure.Proof}
	spawn := func(name string, actor stage.Actor) *stage.Ref {
		return ctx.Spawn(stage.Spec{Name: name, New: stage.Instance(actor), OnFailure: stage.Escalate})
	}
	switch role.Role {
	case zab.Leading, zab.Standalone:
		tenure.Tracker = ctx.Spawn(session.Tracker(sessions, func() *stage.Ref { return tenure.Prep }))
		tenure.Requests = spawn("leader-request", newLeaderRequest(opts.Shared, admission))
		tenure.Prep = spawn("prep", newPrep(opts.Shared, tenure))
	case zab.Following, zab.Observing:
		tenure.Tracker = ctx.Spawn(session.Relay(sessions, min(opts.Tick/4, session.TouchInterval(opts.MinSessionTimeout))))
		fallthrough
	default:
		tenure.Requests = spawn(role.Role.String()+"-request", newLearnerRequest(admission))
	}
	tenure.Commit = spawn("commit", newCommit(tenure))
	if role.Role == zab.Leading {
		tenure.ToBeApplied = spawn("to-be-applied", &toBeApplied{tenure: tenure})
	}
	tenure.Final = spawn("final", newFinal(opts, tenure))
	ctx.Send(tenure.Commit, carried)
	return tenure
}
