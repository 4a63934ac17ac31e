// Package relay holds what the ZooKeeper service on a learner and the one on its
// leader say to each other, and its encoding. Zab carries these messages as
// opaque bytes. It is not for use outside Troupe.
//
// A learner forwards a run of messages, each a tag and its fields:
//
//	1  Batch    conn, session, local, [scheme, id]..., [seq, op, refusal, body]...
//	2  Touches  [session, timeout in ms]...
//	3  Digest   zxid, sum
//	4  Probe    number; only once failover is active
//	5  Presence session, host; likewise
//
// A leader answers a request that takes no zxid with a Verdict: conn, seq, code.
// It answers a Probe with its number.
package relay

import (
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// OpConnect is the handshake, as a connection sends it down the chain. It also
// makes up jute.OpCreateSession, to make its local session a global one. The body
// of both is a jute.ConnectRequest with the timeout already negotiated.
const OpConnect jute.OpCode = -1000

// Request is one operation of a connection.
type Request struct {
	// Body is the Jute body, without the header.
	Body []byte
	// Seq numbers the connection's requests.
	Seq uint64
	Op  jute.OpCode
	// Refusal, unless OK, is the answer whatever the request says.
	Refusal jute.Code
	// Xid is not forwarded.
	Xid jute.Xid
	// Upstream marks what the leader must answer. Only these are forwarded.
	Upstream bool
}

// Batch is a run of one connection's requests.
type Batch struct {
	// Conn is random, so that no later connection, even in another process, is
	// taken for this one.
	Conn uint64
	// Session is zero in the batch that holds the handshake.
	Session jute.SessionID
	// Local says that only the connection's own server knows the session.
	Local      bool
	Identities []jute.ID
	Requests   []Request
}

// Touch says that a session's client was heard from.
type Touch struct {
	Session jute.SessionID
	Timeout time.Duration
}

// Digest is a member's checksum of its state at a zxid.
type Digest struct {
	Zxid zab.Zxid
	Sum  uint64
}

// Presence tells a new leader where the client of a kept connection is, for its log.
type Presence struct {
	Session jute.SessionID
	Host    string
}

// Probe asks the leader for proof that it has taken in the touches sent before,
// and that it still leads.
type Probe uint64

// Forward is all that one forwarded body holds.
type Forward struct {
	Batches   []Batch
	Touches   []Touch
	Digests   []Digest
	Probes    []Probe
	Presences []Presence
}

// Verdict answers a sync, or a handshake that opens no session.
type Verdict struct {
	Conn, Seq uint64
	Code      jute.Code
}
