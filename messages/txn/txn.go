// Package txn holds the znode transactions, which are the bodies of Zab's
// records. Each is a finished result: applying it needs no clock and no decision.
// It is not for use outside Troupe.
//
// A transaction is a run of msgpack values: server, conn, seq, session, time and
// kind, and then by kind
//
//	Write, CloseSession   [change...]
//	Failed                code, culprit, operations
//	OpenSession           timeout in ms, password
//	Reconfig              nothing: the record holds the membership
//	ResumeSession         timeout in ms
//	ClosingSession        nothing
//
// A change is its opcode and path, and then by opcode
//
//	the creates   data, ACL, node kind, TTL in ms, the parent's new counter
//	setData       data, the new version
//	setACL        ACL, the new ACL version
package txn

import (
	"fmt"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Kind says what a transaction does.
type Kind uint8

// The kinds of transaction.
const (
	// Write is one successful operation, or a multi.
	Write Kind = 1 + iota
	// Failed changes nothing. It takes a zxid because its reason may rest on
	// transactions that are not committed yet.
	Failed
	OpenSession
	// CloseSession lists the deletes of the session's ephemeral nodes.
	CloseSession
	Reconfig
	// ResumeSession gives a session to the connection in Origin, with the timeout
	// that it negotiated. It is written only once failover is active.
	ResumeSession
	// ClosingSession ends a session that has too many nodes for one record. Writes
	// that delete them follow, and then CloseSession. It too needs failover.
	ClosingSession
)

func (k Kind) String() string {
	if k < Write || k > ClosingSession {
		return fmt.Sprintf("kind %d", uint8(k))
	}
	return [...]string{"write", "error", "createSession", "closeSession", "reconfig", "resumeSession", "closingSession"}[k-Write]
}

// NodeKind says when a node goes by itself.
type NodeKind uint8

// The kinds of node.
const (
	Persistent NodeKind = iota
	Ephemeral
	Container
	TTL
)

func (k NodeKind) String() string {
	if k > TTL {
		return fmt.Sprintf("kind %d", uint8(k))
	}
	return [...]string{"persistent", "ephemeral", "container", "ttl"}[k]
}

// Origin names the request that a transaction answers. Its Server is zab.NoServer
// for one that the leader began by itself.
type Origin struct {
	Server    zab.ServerID
	Conn, Seq uint64
}

// Decode reads the start of a transaction.
func (o *Origin) Decode(d *pack.Decoder) {
	o.Server, o.Conn, o.Seq = zab.ServerID(d.Int()), d.Uint(), d.Uint()
}

// WholeRequest is the Culprit of a failure that is no single operation's.
const WholeRequest = -1

// Txn is one transaction. Kind says which of the later fields count.
type Txn struct {
	Origin
	Session jute.SessionID
	// Time is in milliseconds since the Unix epoch.
	Time int64
	Kind Kind

	Changes []Change

	Code jute.Code
	// Culprit is the index of the failed operation, among a multi's Operations.
	Culprit, Operations int32

	Timeout  time.Duration
	Password [jute.PasswordSize]byte
}

// Change is one operation on one node.
type Change struct {
	// Op is a create, delete, setData, setACL or check. Which create it is matters
	// only to the reply.
	Op   jute.OpCode
	Path string
	Data []byte
	// ACL is nil for the open one.
	ACL  []jute.ACL
	Node NodeKind
	TTL  int64
	// Version is what the node's version, its ACL's, or for a create the parent's
	// count of creates, becomes.
	Version int32
}

// Encode appends t.
func (t *Txn) Encode(e *pack.Encoder) {
	e.Int(int64(t.Server))
	e.Uint(t.Conn)
	e.Uint(t.Seq)
	e.Int(int64(t.Session))
	e.Int(t.Time)
	e.Uint(uint64(t.Kind))
	switch t.Kind {
	case Write, CloseSession:
		e.Len(len(t.Changes))
		for i := range t.Changes {
			t.Changes[i].encode(e)
		}
	case Failed:
		e.Int(int64(t.Code))
		e.Int(int64(t.Culprit))
		e.Int(int64(t.Operations))
	case OpenSession:
		e.Int(t.Timeout.Milliseconds())
		e.Bytes(t.Password[:])
	case ResumeSession:
		e.Int(t.Timeout.Milliseconds())
	case Reconfig, ClosingSession:
	}
}

// Decode reads all of the decoder's input, which the changes' data then alias. It
// uses the array of t.Changes again.
func (t *Txn) Decode(d *pack.Decoder) error {
	*t = Txn{Changes: t.Changes[:0]}
	t.Origin.Decode(d)
	t.Session, t.Time = jute.SessionID(d.Int()), d.Int()
	switch t.Kind = Kind(d.Uint()); t.Kind {
	case Write, CloseSession:
		for n := d.Count(2); n > 0 && d.Err() == nil; n-- {
			t.Changes = append(t.Changes, decodeChange(d))
		}
	case Failed:
		t.Code, t.Culprit, t.Operations = jute.Code(d.Int32()), d.Int32(), d.Int32()
	case OpenSession:
		t.Timeout = time.Duration(d.Int32()) * time.Millisecond
		copy(t.Password[:], d.Bytes())
	case ResumeSession:
		t.Timeout = time.Duration(d.Int32()) * time.Millisecond
	case Reconfig, ClosingSession:
	default:
		d.Fail(fmt.Errorf("a transaction of unknown %v", t.Kind))
	}
	return d.Finish()
}

func (c *Change) encode(e *pack.Encoder) {
	e.Int(int64(c.Op))
	e.String(c.Path)
	switch {
	case c.Op.IsCreate():
		e.Bytes(c.Data)
		EncodeACL(e, c.ACL)
		e.Uint(uint64(c.Node))
		e.Int(c.TTL)
	case c.Op == jute.OpSetData:
		e.Bytes(c.Data)
	case c.Op == jute.OpSetACL:
		EncodeACL(e, c.ACL)
	default:
		return
	}
	e.Int(int64(c.Version))
}

func decodeChange(d *pack.Decoder) Change {
	c := Change{Op: jute.OpCode(d.Int32()), Path: d.String()}
	switch {
	case c.Op.IsCreate():
		c.Data, c.ACL, c.Node, c.TTL, c.Version = d.Bytes(), DecodeACL(d), DecodeNodeKind(d), d.Int(), d.Int32()
	case c.Op == jute.OpSetData:
		c.Data, c.Version = d.Bytes(), d.Int32()
	case c.Op == jute.OpSetACL:
		c.ACL, c.Version = DecodeACL(d), d.Int32()
	case c.Op != jute.OpDelete && c.Op != jute.OpCheck:
		d.Fail(fmt.Errorf("%v is no change", c.Op))
	}
	return c
}

// DecodeNodeKind reads a NodeKind that was written as a number.
func DecodeNodeKind(d *pack.Decoder) NodeKind {
	kind := d.Uint()
	if kind > uint64(TTL) {
		d.Fail(fmt.Errorf("a node of unknown kind %d", kind))
	}
	return NodeKind(kind)
}

const aclFields = 3

// EncodeACL writes a list as a flat array of perms, scheme and id.
func EncodeACL(e *pack.Encoder, list []jute.ACL) {
	e.Len(aclFields * len(list))
	for _, entry := range list {
		e.Int(int64(entry.Perms))
		e.String(entry.ID.Scheme)
		e.String(entry.ID.ID)
	}
}

// DecodeACL reads what EncodeACL wrote. An empty list is nil.
func DecodeACL(d *pack.Decoder) (list []jute.ACL) {
	for range d.Len() / aclFields {
		list = append(list, jute.ACL{Perms: jute.Perm(d.Int32()), ID: jute.ID{Scheme: d.String(), ID: d.String()}})
	}
	return list
}
