// Package role holds what the peer actor lends to each role, and what the two say
// to each other. It is not for use outside Troupe.
package role

import (
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/store"
)

// Env is what the peer lends to one role at a time. Nobody changes it afterwards.
type Env struct {
	Start
	Service   contract.Service
	Network   netio.Network
	Published *status.Published
	// Store is nil on an observer that keeps nothing on disk.
	Store *store.Store
	// Election takes a leader's Pulse. It is nil on a standalone server.
	Election *stage.Ref
	// Unsnapped is what earlier roles have applied since the last snapshot.
	Unsnapped LogGrowth
}

// History outlines the member's durable history as it is now.
func (e *Env) History() zab.History {
	if e.Store == nil {
		return zab.History{}
	}
	return e.Store.History()
}

// Start is the member as it stood when the role began, with all of it durable.
// It is plain data, and all that a role's deciding logic is given.
type Start struct {
	Self   zab.ServerID
	Timing contract.Timing
	Limits contract.Limits
	contract.Policy

	Meta    store.Meta
	Quorums zab.Quorums
	// File is the sum of the server lines that an operator last wrote.
	File zab.LinesSum
	// Log outlines the history, of which all through Committed is known to be
	// committed. The service has applied it through Applied.
	Log                zab.History
	Committed, Applied zab.Zxid

	Observer, Diskless bool
	// Damaged says that the member's files cannot be read, and Diverged that its
	// state was found to differ from a quorum's. Either needs a leader's SNAP.
	Damaged, Diverged bool
}

// Position is how good the member's history is.
func (s *Start) Position() zab.Position {
	return zab.Position{Epoch: s.Meta.CurrentEpoch, Zxid: s.Log.Last()}
}

// HasHistory reports whether the member has ever been synced or held data.
func (s *Start) HasHistory() bool { return s.Meta.CurrentEpoch > 0 || s.Log.Last() > 0 || s.Damaged }

// Info is what the member reports of itself in discovery. sawHistory says that
// its elections have met another member that has history.
func (s *Start) Info(sawHistory bool) zab.LearnerInfo {
	return zab.LearnerInfo{
		ID: s.Self, Observer: s.Observer, AcceptedEpoch: s.Meta.AcceptedEpoch, ConfigVersion: s.Quorums.Active.Version,
		Ensemble: s.Meta.Ensemble, Bound: s.Meta.Bound, Blank: s.Meta.Blank, Damaged: s.Damaged, HasHistory: s.HasHistory(),
		Speaks: zab.NewestProtocol, Protocol: s.Meta.Protocol, Holds: s.HoldProtocol, SawHistory: sawHistory, Former: s.Meta.Former,
	}
}

// Activated returns meta with config as its active membership.
func (s *Start) Activated(meta store.Meta, config *zab.Membership) store.Meta {
	if meta.Config = config; meta.Protocol >= zab.FailoverProtocol {
		meta.Served, meta.File = config, s.File
	}
	return meta
}

// Edited returns the membership under which the member last served, if its server
// lines have since been edited so that other sets of servers are quorums. A reconfig
// does not count, since it had the consent of both.
func (s *Start) Edited() *zab.Membership {
	active, served := s.Quorums.Active, s.Meta.Served
	if served == nil || served.SameQuorums(active) || active.Reconfigured() && active.Version > served.Version {
		return nil
	}
	return served
}

// IsObserver reports whether a member acts as an observer under some memberships.
//
// One that they do not list stays what it was, unless a reconfig could add it.
// Then it follows without a vote, because a change that needs its acknowledgement
// can be made only if it is being sent the proposals already.
func IsObserver(self zab.ServerID, quorums zab.Quorums, policy contract.Policy, was bool) bool {
	if _, listed := quorums.Member(self); !listed {
		return was && !policy.Reconfig
	}
	return !quorums.IsVoter(self)
}

// Parted returns the meta of a member that is about to take writes without the
// rest of its ensemble. From then on its zxids mean something else than theirs, so
// it gives up the ensemble's id, and is like any server with data of its own.
func Parted(meta store.Meta) store.Meta {
	meta.Former, meta.Ensemble, meta.Bound = meta.Ensemble, 0, false
	meta.Lineage, meta.Served = nil, nil
	return meta
}

// LogGrowth counts records and their bytes. As a message to the peer, it is what
// a role leaves behind without a snapshot. That count outlives roles, or a member
// that changed them often would never take one.
type LogGrowth struct {
	Records int
	Bytes   int64
}
