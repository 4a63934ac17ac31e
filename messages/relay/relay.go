// Package relay holds what the ZooKeeper service on a learner and the one on its
// leader say to each other, and its encoding. Zab carries these messages as
// opaque bytes. It is not for use outside Troupe.
//
// A learner forwards a run of messages, each a tag and its fields:
//
//	1  Batch    conn, session, local, [scheme, id]..., [seq, op, refusal, body]...
//	2  Touches  [session, timeout in ms]...
//	3  Digest   zxid, sum
//
// A leader answers a request that takes no zxid with a Verdict: conn, seq, code.
package relay

import (
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// The operations that a connection makes up, beside those that clients send. It
// also sends jute.OpCreateSession, to make its local session a global one.
const (
	// OpConnect is the handshake. Its body, like that of OpCreateSession, is a
	// jute.ConnectRequest with the timeout already negotiated.
	OpConnect jute.OpCode = -1000 - iota
	// OpDisconnect is a connection's last request. It is never forwarded.
	OpDisconnect
)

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

// Forward is all that one forwarded body holds.
type Forward struct {
	Batches []Batch
	Touches []Touch
	Digests []Digest
}

// Verdict answers a sync, or a handshake that opens no session.
type Verdict struct {
	Conn, Seq uint64
	Code      jute.Code
}
