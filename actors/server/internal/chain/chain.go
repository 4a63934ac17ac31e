// Package chain holds what connections and processors have in common: the
// settings, the tenure, the registry of connections and watches, and the messages
// that pass between them.
//
//	connection → *-request   *Batch, Withdraw
//	*-request  → connection  Admitted
//	final      → connection  Opened, *Output
//	final      → clients     Serving, Reconfigured
//	the role   → clients     Ended
//	anyone     → connection  Reason
package chain

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/answer"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// Shared is what outlives tenures. Its fields are not set again once the peer has booted.
type Shared struct {
	Settings
	Self zab.ServerID
	// Tick and Suspicion are those of contract.Timing.
	Tick, Suspicion time.Duration
	// Reconfig is reconfigEnabled.
	Reconfig bool
	Tree     *tree.Tree
	Registry Registry
	Throttle Throttle

	Clients *stage.Ref
	// BeforeProposal is the first of the users' processors at that place, or nil. It
	// takes Intercept.
	BeforeProposal *stage.Ref
}

// Caller is a connection with these identities, as ACLs see it.
func (s *Shared) Caller(ids []jute.ID) acl.Caller {
	return acl.Caller{IDs: ids, Unchecked: s.SkipACL, AnySASLUser: s.AnySASLUser}
}

// Reader answers the reads of a session whose connection has these identities.
func (s *Shared) Reader(client *Client, session jute.SessionID, ids []jute.ID) answer.Reader {
	return answer.Reader{Tree: s.Tree, Caller: s.Caller(ids), Session: session, Watches: client, MaxBuffer: s.MaxBuffer}
}

// Tenure is one spell in one role, with the processors that others talk to.
type Tenure struct {
	contract.Tenure
	// Those that the role does not need are nil.
	Requests, Prep, Commit, ToBeApplied, Final, Tracker *stage.Ref
	// Proof is nil without Failover.
	Proof *session.Proof

	announced, closed atomic.Bool
}

// Announce notes that `clients` has been told to serve from the tenure.
func (t *Tenure) Announce() { t.announced.Store(true) }

// Announced reports whether Announce has been called.
func (t *Tenure) Announced() bool { return t.announced.Load() }

// Close ends serving from the tenure, at once and on every goroutine. Connections
// that are kept go on reading, as long as their proof lasts.
func (t *Tenure) Close() {
	t.closed.Store(true)
	t.SetAlone(false)
}

// SetAlone says whether this member leads, and is a quorum by itself.
func (t *Tenure) SetAlone(alone bool) {
	if t.Proof != nil {
		t.Proof.SetNeedless(alone)
		if !t.Open() { // Close may have come in between
			t.Proof.SetNeedless(false)
		}
	}
}

// Open reports whether Close has yet to be called.
func (t *Tenure) Open() bool { return !t.closed.Load() }

// Batch is a run of one connection's requests.
type Batch struct {
	relay.Batch
	// Server is the member that holds the connection, and Client the connection,
	// if that is this member.
	Server zab.ServerID
	Client *Client
	// Bytes is what the batch costs against credit.
	Bytes int
}

// MayWait reports whether the requests from that index on may wait for another tenure.
//
// A handshake may not: its client may since have resumed the session elsewhere, and
// sending it again would take the session back. Nor may a write of a local session,
// or its upgrade. Such a session has no owner on the leader, so nothing there would
// stop the write if the client had given up on it, and an upgrade that came late
// would revive a session that its client was told had expired.
func (b *Batch) MayWait(from int) bool {
	return !slices.ContainsFunc(b.Requests[from:], func(r relay.Request) bool {
		return r.Op == relay.OpConnect || r.Op == jute.OpCreateSession || b.Local && r.Upstream && r.Op != jute.OpSync
	})
}

// Withdraw says that a connection has closed while its last batch waited for credit.
type Withdraw struct{ Client *Client }

// Intercept takes a batch through the users' BeforeProposal processors, and then
// to an actor of the tenure.
type Intercept struct {
	Batch  *Batch
	Tenure *Tenure
	Then   *stage.Ref
}

// Admitted says that the connection's last batch is within the member's credit,
// so it may send the next.
type Admitted struct{}

// Opened answers a handshake. A zero Session says that it has expired.
type Opened struct {
	Session  jute.SessionID
	Password [jute.PasswordSize]byte
}

// Output is replies and events for one connection, in the order to send them.
// It belongs to its receiver, who calls Release.
type Output struct {
	Frames jute.Writer
	// Answered counts the requests that are finished, and Events the events.
	Answered, Events int
	// HangUp, unless zero, is why the connection must close after these frames.
	HangUp Reason
}

// keptOutputBytes is the largest buffer that is used again.
const keptOutputBytes = 2 << 20

var outputs = sync.Pool{New: func() any { return new(Output) }}

// NewOutput returns an empty Output. They are pooled so that replies cost no
// allocation, and an idle connection holds no buffer.
func NewOutput() *Output { return outputs.Get().(*Output) }

// Release gives o up for reuse.
func (o *Output) Release() {
	if cap(o.Frames.Bytes()) <= keptOutputBytes {
		o.Frames.Reset()
		*o = Output{Frames: o.Frames}
		outputs.Put(o)
	}
}

// Serving says that a tenure is ready for clients.
type Serving struct{ Tenure *Tenure }

// Ended says that a tenure is over, and so are the connections that are not kept.
type Ended struct{ Tenure *Tenure }

// Reconfigured announces the active membership.
type Reconfigured struct{ Config *zab.Membership }
