package report

import (
	"cmp"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
)

// Member is a server's part in Zab.
type Member struct {
	// Role is Looking until the server serves.
	Role zab.Role
	// Phase is "election", "discovery", "synchronization" or "broadcast".
	Phase  string
	Leader zab.ServerID
	Epoch  zab.Epoch
	// Reason says why the server is not serving, and what to do about it.
	Reason string
	// Troubles say why a server that has a role is still of no use to clients.
	Troubles []string
	// Uptime runs from the server's start, and InRole from the last change of Role.
	Uptime, InRole time.Duration
	// Config is nil on a standalone server.
	Config *zab.Membership

	// Learners, PendingSyncs and Proposals are a leader's.
	Learners     []Learner
	PendingSyncs int
	Proposals    Sizes

	Elections, Snapshots uint64
	// Diffs, Truncs and Snaps count the ways in which a leader synced this server.
	Diffs, Truncs, Snaps uint64
	Fsyncs               Histogram
}

// Learner is a follower or an observer, as its leader sees it.
type Learner struct {
	ID               zab.ServerID
	Observer, Synced bool
	Zxid             zab.Zxid
	// Lag is how many transactions the leader had committed beyond Zxid.
	Lag uint64
}

// Sizes are in bytes, and -1 before the first.
type Sizes struct{ Last, Min, Max int }

// Serving reports whether clients are served, if only for reading.
func (m Member) Serving() bool { return m.Role != zab.Looking }

// Ready reports whether clients can write: the server is in a quorum, or is its own.
func (m Member) Ready() bool { return m.Serving() && m.Role != zab.ReadOnly }

// Unready says why clients should not be sent to this server, or is "".
func (m Member) Unready() string {
	switch {
	case m.Ready():
		return strings.Join(m.Troubles, "; ")
	case m.Serving():
		return strings.TrimSuffix("read-only, without a quorum: "+m.Reason, ": ")
	}
	return cmp.Or(m.Reason, "in "+m.Phase)
}

// Synced counts the learners that are up to date.
func (m Member) Synced() (followers, observers int) {
	for _, learner := range m.Learners {
		switch {
		case learner.Synced && learner.Observer:
			observers++
		case learner.Synced:
			followers++
		}
	}
	return followers, observers
}

// Position is the zxid to show for a server that has applied through applied.
// An epoch without transactions shows as its counter 0, as on Apache's leader,
// so that srvr alone tells the epoch.
func (m Member) Position(applied zab.Zxid) zab.Zxid {
	if m.Config == nil || !m.Ready() {
		return applied
	}
	return max(applied, zab.NewZxid(m.Epoch, 0))
}

// Event is a line of a server's recent history.
type Event struct {
	Time time.Time `json:"time"`
	// Actor is the path of the actor that failed, if that is what happened.
	Actor string `json:"actor,omitempty"`
	Text  string `json:"text"`
}
