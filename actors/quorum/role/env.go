// Package role holds what the peer actor lends to each role, and what the two say
// to each other.
package role

import (
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/store"
)

// Env is what a member lends to one role at a time.
type Env struct {
	Self      zab.ServerID
	Timing    contract.Timing
	Limits    contract.Limits
	Service   contract.Service
	Network   netio.Network
	Published *status.Published
	// Reconfig and TrustBlank are the settings reconfigEnabled and trustBlankVoters.
	Reconfig, TrustBlank bool

	// Store is nil on an observer that keeps nothing on disk.
	Store *store.Store
	// Meta, Quorums and Observer are as they stood when the role began.
	Observer bool
	Meta     store.Meta
	Quorums  zab.Quorums
	// Unsnapped outlives roles, or a member that changed them often would never
	// take a snapshot.
	Unsnapped *LogGrowth
}

// LogGrowth counts records and their bytes.
type LogGrowth struct {
	Records int
	Bytes   int64
}

// History outlines the member's durable history.
func (s *Env) History() zab.History {
	if s.Store == nil {
		return zab.History{}
	}
	return s.Store.History()
}

// Damaged reports whether the member's files need a leader's SNAP.
func (s *Env) Damaged() bool { return s.Store != nil && s.Store.Damage() != nil }

// HasHistory reports whether the member has ever been synced or held data.
func (s *Env) HasHistory() bool {
	return s.Meta.CurrentEpoch > 0 || s.History().Last() > 0 || s.Damaged()
}

// Info is what the member reports of itself in discovery.
func (s *Env) Info() zab.LearnerInfo {
	return zab.LearnerInfo{
		ID: s.Self, Observer: s.Observer, AcceptedEpoch: s.Meta.AcceptedEpoch, ConfigVersion: s.Quorums.Active.Version,
		Ensemble: s.Meta.Ensemble, Bound: s.Meta.Bound, Blank: s.Meta.Blank, Damaged: s.Damaged(), HasHistory: s.HasHistory(),
	}
}

// IsObserver reports whether a member should act as an observer. One that is not
// listed stays what it was.
func IsObserver(self zab.ServerID, quorums zab.Quorums, was bool) bool {
	if _, listed := quorums.Member(self); !listed {
		return was
	}
	return !quorums.IsVoter(self)
}
