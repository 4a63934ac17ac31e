package election

import (
	"github.com/troupe-zk/troupe/messages/zab"
)

// Attempt numbers the parent's requests, so that it can ignore stale answers.
type Attempt uint64

// Outcome is Elected, Abandon, NewerConfig or Promoted.
type Outcome interface{ Of() Attempt }

// Of makes an Outcome of what embeds the attempt.
func (a Attempt) Of() Attempt { return a }

// Look starts an election. The parent gets an Outcome.
type Look struct {
	Attempt  Attempt
	Standing Standing
	// Successor, unless NoServer, was named in a hand-over and wins unopposed.
	Successor zab.ServerID
}

// Elected names the nominee. Abandon may follow.
type Elected struct {
	Attempt
	Leader zab.Member
	// SawHistory says that some reachable member has been synced before.
	SawHistory bool
}

// Abandon says that the nominee cannot be established, or that the leader is gone.
type Abandon struct {
	Attempt
	Reason string
}

// NewerConfig says that another member has a newer active membership. The
// parent must store it and Look again.
type NewerConfig struct {
	Attempt
	Config *zab.Membership
}

// Promoted says that a pending change of membership gives this observer a vote,
// which its quorum may need. The parent must Look again, as a voter.
type Promoted struct{ Attempt }

// Established tells the election that the member is synced.
type Established struct {
	Epoch    zab.Epoch
	Ensemble zab.EnsembleID
	Protocol zab.Protocol
}

// Reconfigured tells the election of a new active membership.
type Reconfigured struct{ Config *zab.Membership }

// Withdraw silences the election until the next Look.
type Withdraw struct{}
