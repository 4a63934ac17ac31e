// Package chain holds what connections and processors have in common: the
// settings, the tenure, and the messages that pass between them.
//
//	connection → *-request   *Batch
//	*-request  → connection  Admitted
//	final      → connection  Opened, *Output
//	final      → clients     Serving, Reconfigured
//	the role   → clients     Ended
package chain

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/answer"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// Shared is what outlives tenures. It does not change once the peer has booted.
type Shared struct {
	Settings
	Self zab.ServerID
	Tick time.Duration
	// Reconfig is reconfigEnabled.
	Reconfig bool
	Tree     *tree.Tree

	Clients *stage.Ref
	// OnRequest and BeforeProposal are the first of the users' processors at
	// those places, or nil. They take Intercept.
	OnRequest, BeforeProposal *stage.Ref
}

// Caller is a connection with these identities, as ACLs see it.
func (s *Shared) Caller(ids []jute.ID) acl.Caller { return acl.Caller{IDs: ids, Unchecked: s.SkipACL} }

// Reader answers the reads of a session whose connection has these identities.
func (s *Shared) Reader(session jute.SessionID, ids []jute.ID) answer.Reader {
	return answer.Reader{Tree: s.Tree, Caller: s.Caller(ids), Session: session, MaxRequest: s.MaxBuffer}
}

// Tenure is one spell in one role, with the processors that others talk to.
type Tenure struct {
	contract.Tenure
	// Those that the role does not need are nil.
	Requests, Prep, Commit, ToBeApplied, Final, Tracker *stage.Ref

	announced, closed atomic.Bool
}

// Announce notes that `clients` has been told to serve from the tenure.
func (t *Tenure) Announce() { t.announced.Store(true) }

// Announced reports whether Announce has been called.
func (t *Tenure) Announced() bool { return t.announced.Load() }

// Close ends serving from the tenure, at once and on every goroutine.
func (t *Tenure) Close() { t.closed.Store(true) }

// Open reports whether Close has yet to be called.
func (t *Tenure) Open() bool { return !t.closed.Load() }

// Batch is a run of one connection's requests.
type Batch struct {
	relay.Batch
	// Server is the member that holds the connection, and From the connection,
	// if that is this member.
	Server zab.ServerID
	From   *stage.Ref
	// Bytes is what the batch costs against credit.
	Bytes int
}

// Intercept takes a batch through the users' processors at one place, and then to
// an actor of the tenure.
type Intercept struct {
	Batch  *Batch
	Tenure *Tenure
	Then   *stage.Ref
	Sent   stage.Instant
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
	// HangUp, unless empty, is why the connection must close after these frames.
	HangUp string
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

// Ended says that a tenure is over, and so are its connections.
type Ended struct{ Tenure *Tenure }

// Reconfigured announces the active membership.
type Reconfigured struct{ Config *zab.Membership }
