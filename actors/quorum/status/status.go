// Package status is what a member shows of itself to those who watch it. It is not
// for use outside Troupe.
package status

import (
	"slices"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

// Status is what a member shows of itself.
type Status struct {
	Self zab.ServerID
	// Role is Looking until the member serves.
	Role zab.Role
	// Phase is "election", "discovery", "synchronization" or "broadcast".
	Phase  string
	Leader zab.ServerID
	Epoch  zab.Epoch
	// Protocol is the version that the ensemble used when this member last served.
	Protocol zab.Protocol
	// Reason says, while the member is not serving, why not and what to do next.
	Reason string
	// Since is when Role last changed.
	Since  time.Time
	Config *zab.Membership
	// Learners is filled on a leader, twice a tick and on every change.
	Learners []Learner
	// PendingSyncs is the number of notices that wait on a leader.
	PendingSyncs int
	// Events are the latest elections, syncs and changes of role, oldest first.
	Events []Event
	Counters
}

// The phases of Zab.
const (
	PhaseElection  = "election"
	PhaseDiscovery = "discovery"
	PhaseSync      = "synchronization"
	PhaseBroadcast = "broadcast"
)

// Learner is a learner as its leader sees it.
type Learner struct {
	ID       zab.ServerID
	Observer bool
	Synced   bool
	// Zxid is how far the learner had applied at its last ping, and Lag how many
	// records the leader had committed beyond that.
	Zxid zab.Zxid
	Lag  uint64
}

// Counters are totals since the process started.
type Counters struct {
	Elections uint64
	// Diffs, Truncs and Snaps count how this member was synced as a learner.
	Diffs, Truncs, Snaps uint64
	Snapshots            uint64
	Rollovers            uint64
	Fsyncs               report.Timings
	// ProposalBytes are the sizes of the last, smallest and largest record that
	// this member proposed; zero before the first.
	LastProposalBytes, MinProposalBytes, MaxProposalBytes int
}

// Event is a line in a member's recent history.
type Event struct {
	Time time.Time
	Text string
}

const keptEvents = 64

// Published is where actors publish their member's Status for outsiders to read. No
// decision rests on it. The zero value is ready.
type Published struct {
	mu     sync.Mutex
	status Status
}

// Get returns the current status. Its slices are not changed afterwards.
func (p *Published) Get() Status {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.status
}

// Update changes the status. Slices must be replaced, not written to.
func (p *Published) Update(change func(*Status)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.status)
}

// Note adds an event.
func (p *Published) Note(at time.Time, text string) {
	p.Update(func(s *Status) {
		kept := s.Events[max(0, len(s.Events)+1-keptEvents):]
		s.Events = append(slices.Clip(kept), Event{at, text})
	})
}

// Explain sets the reason why the member is not serving, unless it is.
func (p *Published) Explain(reason string) {
	p.Update(func(s *Status) {
		if s.Role == zab.Looking || s.Role == zab.ReadOnly {
			s.Reason = reason
		}
	})
}
