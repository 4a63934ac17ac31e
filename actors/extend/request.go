package extend

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
)

// Request is a client's request before the server has checked it: its paths may
// be invalid or missing, and the client may lack the rights.
//
// An actor answers it with Pass or Refuse: at once, on a later message, or from
// another actor. Until then the session's next request waits, and other sessions'
// come. The first answer counts, and changes made after it are ignored.
type Request struct {
	Session int64
	// Identities are those that the connection had when it sent the request.
	Identities []Identity
	// Ops holds one operation, or those of a multi, which are passed or refused
	// together. A processor may change their Path, Data and ACL, and nothing else.
	Ops []Op
	// Tree shows the nodes, until the request is answered.
	Tree Tree
	// WantReply, if an actor at OnRequest sets it before Pass, brings that actor
	// the Reply before the client gets it.
	WantReply bool
	// Later defers a function's verdict. Call it before returning nil; then call
	// answer, from any goroutine, with what would have been returned. Pass and
	// Refuse go through it too, so a test of an actor can set it to catch them.
	Later func() (answer func(error))
}

// Pass sends the request on its way, with the changes made to it.
func (r *Request) Pass() { r.Later()(nil) }

// Refuse answers the client with an error: the Refusal in reason, or else
// BadArguments. The reason's text goes to the server's log.
func (r *Request) Refuse(reason error) { r.Later()(cmp.Or[error](reason, BadArguments)) }

// Tree reads nodes, whatever their ACLs. Its methods return copies, or NoNode.
//
// At OnRequest it shows what this member has applied. At BeforeProposal it shows
// that with every write that has passed the processor, applied yet or not, and it
// fails with another error once the member has ceased to lead.
type Tree interface {
	Node(path string) (Node, error)
	// Children returns the sorted names of a node's children.
	Children(path string) ([]string, error)
}

// Node is what a Tree holds at one path.
type Node struct {
	Data []byte
	ACL  []client.ACL
	Stat client.Stat
}

// Identity is one of a connection's identities, such as "ip" and "10.0.0.1".
// A digest identity shows only the user's name. The client that a processor gets
// from its Env has the scheme "processor", with that processor's name.
type Identity struct{ Scheme, ID string }

// Op is one operation of a request, or one change made by a transaction.
type Op struct {
	Kind Kind
	Path string
	// Data is the value of a Create or a SetData. It is the processor's own copy.
	Data []byte

	// The rest is set only in requests.

	// ACL is that of a Create or a SetACL. Setting it to nil changes nothing.
	ACL []client.ACL `json:",omitzero"`
	// Version is the one that a Delete, SetData, SetACL or Check expects, or
	// client.AnyVersion.
	Version int32 `json:",omitzero"`
	// Ephemeral, Sequential, Container and TTL say what a Create makes.
	Ephemeral, Sequential, Container bool          `json:",omitzero"`
	TTL                              time.Duration `json:",omitzero"`
}

// Under reports whether the operation's path is root or lies below it.
func (op Op) Under(root string) bool {
	rest, ok := strings.CutPrefix(op.Path, strings.TrimSuffix(root, "/"))
	return ok && (rest == "" || rest[0] == '/')
}

// Writes reports whether the operation stores Data.
func (op Op) Writes() bool { return op.Kind == Create || op.Kind == SetData }

// Kind says what an Op does.
type Kind string

// The kinds of write. Create covers every kind of node.
const (
	Create  Kind = "create"
	Delete  Kind = "delete"
	SetData Kind = "setData"
	SetACL  Kind = "setACL"
)

// Check is the version check of a multi. It occurs only in requests.
const Check Kind = "check"

// The kinds of read, which only OnRequest sees.
const (
	Exists           Kind = "exists"
	GetData          Kind = "getData"
	GetACL           Kind = "getACL"
	GetChildren      Kind = "getChildren"
	CountDescendants Kind = "getAllChildrenNumber"
	AddWatch         Kind = "addWatch"
)

// ManageWatch names watches that a client checks, removes, or sets again on a new
// connection. OnRequest sees it so that a processor which changes paths can change
// these too. Refusing it has no effect.
const ManageWatch Kind = "manageWatch"

// The kinds that occur only in transactions, and have no path.
const (
	OpenSession  Kind = "createSession"
	CloseSession Kind = "closeSession"
)

// Refusal is an error that picks the ZooKeeper error code which the client gets.
// It may be wrapped. Any other error reaches the client as BadArguments.
type Refusal int32

// The refusals.
const (
	Unimplemented Refusal = -6
	BadArguments  Refusal = -8
	NoNode        Refusal = -101
	NoAuth        Refusal = -102
	QuotaExceeded Refusal = -125
	Throttled     Refusal = -127
)

func (r Refusal) Error() string { return "refused with ZooKeeper error " + strconv.Itoa(int(r)) }
