package contract

import (
	"cmp"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
)

// Timing holds the ensemble's clock settings.
type Timing struct {
	Tick time.Duration
	// Init bounds each wait in discovery and sync, and Sync bounds silence after.
	Init, Sync time.Duration
	// Dial bounds one attempt to connect.
	Dial time.Duration
	// Suspicion is how long a leader may be silent before its learners ask whether
	// a quorum has lost it. It grows by itself on slow links and where live
	// leaders keep being deposed, unless FixedSuspicion is set.
	Suspicion      time.Duration
	FixedSuspicion bool
}

// Limits bound what a role holds. A zero field takes its default.
type Limits struct {
	// A snapshot is due after between half and all of SnapCount records, once
	// their bytes reach a third of the last snapshot's size, or after SnapBytes.
	SnapCount int
	SnapBytes int64
	// Credit is granted to each member.
	Credit zab.Credit
	// ChunkBytes is the unit in which logs and images are read and sent.
	ChunkBytes int
	// WindowBytes of recent records stay in memory: on a leader for learners
	// that join, and on any member between the log and the service.
	WindowBytes int
	// BacklogBytes is how far a learner or a disk may fall behind the stream.
	BacklogBytes int
	// MaxCounter ends an epoch. Only tests lower it.
	MaxCounter uint32
}

// WithDefaults fills in the zero fields.
func (l Limits) WithDefaults() Limits {
	return Limits{
		SnapCount:    cmp.Or(l.SnapCount, 100_000),
		SnapBytes:    cmp.Or(l.SnapBytes, 4<<30),
		Credit:       zab.Credit{Requests: cmp.Or(l.Credit.Requests, 8192), Bytes: cmp.Or(l.Credit.Bytes, 8<<20)},
		ChunkBytes:   cmp.Or(l.ChunkBytes, 256<<10),
		WindowBytes:  cmp.Or(l.WindowBytes, 2<<20),
		BacklogBytes: cmp.Or(l.BacklogBytes, 128<<20),
		MaxCounter:   cmp.Or(l.MaxCounter, zab.MaxCounter),
	}
}

// WithDefaults fills in Dial and Suspicion, if they are zero.
func (t Timing) WithDefaults() Timing {
	t.Dial = cmp.Or(t.Dial, 5*time.Second)
	t.Suspicion = cmp.Or(t.Suspicion, 300*time.Millisecond)
	return t
}

// Policy holds an operator's choices about who may be a member, and who counts.
type Policy struct {
	// Reconfig is reconfigEnabled.
	Reconfig bool
	// TrustBlank is trustBlankVoters: go on without what only absent members hold.
	TrustBlank bool
	// RefuseUnlisted is allowUnlistedMembers=false.
	RefuseUnlisted bool
	// HoldProtocol is holdProtocolUpgrade.
	HoldProtocol bool
}
