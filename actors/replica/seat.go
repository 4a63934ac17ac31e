package replica

import (
	"cmp"
	"fmt"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/store"
)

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

// Seat is what a member lends to one role at a time.
type Seat struct {
	Self    zab.ServerID
	Timing  Timing
	Limits  Limits
	Service Service
	Network netio.Network
	Board   *Board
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
	Unsnapped *Tally
}

// Tally counts records and their bytes.
type Tally struct {
	Records int
	Bytes   int64
}

// History outlines the member's durable history.
func (s *Seat) History() zab.History {
	if s.Store == nil {
		return zab.History{}
	}
	return s.Store.History()
}

// Damaged reports whether the member's files need a leader's SNAP.
func (s *Seat) Damaged() bool { return s.Store != nil && s.Store.Damage() != nil }

// HasHistory reports whether the member has ever been synced or held data.
func (s *Seat) HasHistory() bool {
	return s.Meta.CurrentEpoch > 0 || s.History().Last() > 0 || s.Damaged()
}

// Info is what the member reports of itself in discovery.
func (s *Seat) Info() zab.LearnerInfo {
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

// What a role tells its member.
type (
	// Established says that the role is part of a synced quorum.
	Established struct {
		Epoch    zab.Epoch
		Ensemble zab.EnsembleID
	}
	// Reconfigured says that a new active membership is durable.
	Reconfigured struct{ Config *zab.Membership }
	// Ending says that the role serves no more and will stop by itself.
	Ending struct {
		Reason string
		// Successor was named in a hand-over, or is NoServer.
		Successor zab.ServerID
	}
)

// Resign tells a leader to hand over and stop.
type Resign struct{}

// LeaveError is how a role's logic says that the role is over for an ordinary
// reason, after which memory and disk are still sound. Any other error is a
// failure, and the member reloads from disk.
type LeaveError struct{ Ending }

func (e *LeaveError) Error() string { return e.Reason }

// Leave makes a LeaveError that names no successor.
func Leave(format string, args ...any) error {
	return &LeaveError{Ending{fmt.Sprintf(format, args...), zab.NoServer}}
}

// Conclude ends the role if err is a LeaveError, and returns any other error.
func Conclude(ctx *stage.Context, err error) error {
	leave, ok := err.(*LeaveError) //nolint:errorlint // never wrapped, and this is on the hot path
	if !ok {
		return err
	}
	ctx.Send(ctx.Parent(), leave.Ending)
	ctx.Stop(ctx.Self())
	return nil
}
