package extend

import (
	"strconv"
	"strings"
)

// Request is a client's request before the server has checked it: its paths may
// be invalid or missing, and the client may lack the rights.
type Request struct {
	Session int64
	// Identities are those that the connection had when it sent the request.
	Identities []Identity
	// Ops holds one operation, or those of a multi, which are passed or refused
	// together. A processor may change their Path and Data, and nothing else.
	Ops []Op
	// Later defers the verdict. Call it before returning nil; then call answer,
	// from any goroutine, with what would have been returned. Meanwhile the
	// processor is handed other sessions' requests, and this session's wait.
	Later func() (answer func(error))
}

// Identity is one of a connection's identities, such as "ip" and "10.0.0.1".
// A digest identity shows only the user's name.
type Identity struct{ Scheme, ID string }

// Op is one operation of a request, or one change made by a transaction.
type Op struct {
	Kind Kind
	Path string
	// Data is the value of a Create or a SetData. It is the processor's own copy.
	Data []byte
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
)

func (r Refusal) Error() string { return "refused with ZooKeeper error " + strconv.Itoa(int(r)) }
