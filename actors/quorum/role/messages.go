package role

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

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
