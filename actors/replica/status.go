package replica

import (
	"slices"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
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
	// Since is when Role last changed.
	Since  time.Time
	Config *zab.Membership
	// Learners is filled on a leader, twice a tick and on every change.
	Learners []LearnerStatus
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

// LearnerStatus is a learner as its leader sees it.
type LearnerStatus struct {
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
	Fsyncs               Histogram
	// ProposalBytes are the sizes of the last, smallest and largest record that
	// this member proposed; zero before the first.
	LastProposalBytes, MinProposalBytes, MaxProposalBytes int
}

// Histogram counts durations in buckets that double.
type Histogram struct {
	Count uint64
	Sum   time.Duration
	// Buckets[i] counts what took at most BucketBound(i) and fits no earlier one.
	Buckets [18]uint64
}

// BucketBound is the upper bound of a histogram's bucket.
func BucketBound(i int) time.Duration { return 50 * time.Microsecond << i }

// Observe counts d.
func (h *Histogram) Observe(d time.Duration) {
	h.Count++
	h.Sum += d
	for i := range h.Buckets {
		if d <= BucketBound(i) {
			h.Buckets[i]++
			return
		}
	}
}

// Event is a line in a member's recent history.
type Event struct {
	Time time.Time
	Text string
}

const keptEvents = 64

// Board is where actors post their member's Status for outsiders to read. No
// decision rests on it. The zero value is ready.
type Board struct {
	mu     sync.Mutex
	status Status
}

// Status returns the current status. Its slices are not changed afterwards.
func (b *Board) Status() Status {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.status
}

// Update changes the status. Slices must be replaced, not written to.
func (b *Board) Update(change func(*Status)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change(&b.status)
}

// Note adds an event.
func (b *Board) Note(at time.Time, text string) {
	b.Update(func(s *Status) {
		kept := s.Events[max(0, len(s.Events)+1-keptEvents):]
		s.Events = append(slices.Clip(kept), Event{at, text})
	})
}
