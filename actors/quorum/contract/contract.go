// Package contract holds what Zab's roles share, and their contract with the
// service that they replicate. It knows nothing of znodes. It is not for use
// outside Troupe.
//
// A role spawns the service's processors as its own children, so that they fail
// and stop with it. Then:
//
//	role    → Chain.Commits    Committed, Notice
//	role    → Chain.Requests   Serve, Drain; on a leader Forwarded, Followers
//	service → Tenure.Applied     Applied
//	service → Tenure.Upstream    on a leader Propose, Notify, Drained, Exhausted, Compared;
//	                           on a learner Forward
package contract

import (
	"errors"
	"io"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Machine is the replicated state. Its methods may be called from any actor.
type Machine interface {
	// Applied is the zxid of the last record applied in full.
	Applied() zab.Zxid
	// Capture returns an exact image of the state at that zxid, which stays as
	// it is while later records are applied. It fails if the state is broken.
	Capture() (zab.Zxid, io.ReadCloser, error)
	// Restore replaces the state with an image, or with the empty state if the
	// image is nil. It is called only while nothing is served or being applied.
	Restore(at zab.Zxid, image io.Reader) error
}

// Service is what runs on top of Zab.
type Service interface {
	Machine
	// Boot spawns the actors that outlive roles, as children of the peer. It
	// returns those that follow tenures: the restart of one ends the current role,
	// so that it learns of the next.
	Boot(ctx *stage.Context) []*stage.Ref
	// Begin spawns a role's processors, as children of the role. Committed may
	// follow at once, to catch up; clients are served only after Serve.
	Begin(ctx *stage.Context, tenure Tenure) Chain
	// End is called by the role as it stops, if it called Begin. From its return
	// nothing may be served from the tenure, though the processors stop later.
	End(ctx *stage.Context)
}

// Tenure is one spell in one role.
type Tenure struct {
	// Role is Leading, Following, Observing, Standalone or ReadOnly.
	Role         zab.Role
	Self, Leader zab.ServerID
	Epoch        zab.Epoch
	// Upstream is the proposal actor of a leader or a standalone server, and the
	// role itself on a learner. It is nil when read-only.
	Upstream *stage.Ref
	// Applied takes Applied.
	Applied *stage.Ref
	// Failover says that the ensemble speaks protocol 2, in this epoch and in all
	// later ones. Until then any member may run the first release, so the service
	// must write and send only what that release reads, and must end its
	// connections with the tenure. It is false when standalone or read-only.
	Failover bool
}

// Chain names the service's actors that the role talks to.
type Chain struct {
	Commits  *stage.Ref
	Requests *stage.Ref
	// Urgent takes the Notice of an urgent Notify. A service that sends none may
	// leave it nil.
	Urgent *stage.Ref
}

// Committed is the next run of records to apply. They are committed, and
// durable on this member. The service must report each one's end with Applied,
// though it may skip to the latest.
type Committed struct{ Records []zab.Record }

// Applied says that the machine has applied through Zxid, and that the replies
// are in their connections' mailboxes.
type Applied struct{ Zxid zab.Zxid }

// Serve says that the member is part of an established quorum and has applied
// all that was committed when it joined. It comes once, and before any
// Forwarded.
type Serve struct {
	// Sequence numbers a leader's proposals. The receiver owns this copy.
	Sequence Sequencer
	// Config is the active membership; nil when standalone.
	Config *zab.Membership
	// Credit bounds this member's unanswered requests.
	Credit zab.Credit
}

// Drain tells a leader's service to propose nothing more, and to send Drained
// behind its last Propose.
type Drain struct{}

// Drained answers Drain.
type Drained struct{}

// Exhausted says that the Sequencer has run out. The leader drains and gives way
// to a new epoch; requests that got no zxid are dropped with their connections.
type Exhausted struct{}

// Propose hands the leader records numbered by its Sequencer. At most one record
// with a Config may be unapplied at a time.
type Propose struct{ Records []zab.Record }

// Forward sends Body to the leader's service, in order, or not at all if the
// tenure ends.
type Forward struct{ Body []byte }

// Forwarded is a learner's Forward.
type Forwarded struct {
	From zab.ServerID
	Body []byte
}

// Notify sends Body to one member's service, the leader's own included. It
// arrives as a Notice behind every record proposed before the Notify, and
// possibly behind later ones. It is dropped if that member's link breaks.
type Notify struct {
	To zab.ServerID
	// Confirm holds it back until a quorum has confirmed this leadership in an
	// exchange begun after the Notify: the read barrier.
	Confirm bool
	// Urgent has it arrive at Chain.Urgent without waiting for any record, and so
	// for any disk. It needs Tenure.Failover.
	Urgent bool
	Body   []byte
}

// Notice is a delivered Notify.
type Notice struct{ Body []byte }

// Followers lists the servers that are synced and acknowledge proposals, the
// leader included, whether or not they have a vote yet. It is sent after Serve
// and on every change, as is the active membership.
type Followers struct {
	Synced []zab.ServerID
	Config *zab.Membership
}

// SnapshotRequest asks a role for a snapshot now. Done must have room for the
// zxid, and gets nothing if the role ends first or keeps nothing on disk.
type SnapshotRequest struct{ Done chan<- zab.Zxid }

// Compared tells a leader whether a learner's state equalled its own at the same
// zxid. The leader has a member that differs from a quorum stop and repair itself.
type Compared struct {
	Learner zab.ServerID
	Same    bool
}

// ErrDiverged is for a service to wrap when a committed record does not fit its state.
// Reloading the same files would fail in the same way, so the member asks for a SNAP.
var ErrDiverged = errors.New("this member's state has diverged from the history")

// Sized is a Machine that can estimate the size of its image. A leader then sends
// a learner the image where the log would be much larger.
type Sized interface{ ImageBytes() int64 }
