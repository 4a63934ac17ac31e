package extend

import (
	"cmp"

	"github.com/troupe-zk/troupe/actors/client"
)

// Reply is the server's answer to a request whose WantReply was set. The actor
// answers it as it does a Request. Until then the connection's later replies and
// events wait.
type Reply struct {
	// Request is the one that the actor passed.
	Request *Request
	// Results has an entry for each of the request's operations.
	Results []Result
	// Later is what Pass and Refuse go through. A test can set it to catch them.
	Later func() (answer func(error))
}

// Result is the outcome of one operation. A processor may change the Data,
// Children, ACL and Stat that the client's request brings back.
type Result struct {
	// Err is nil, or one of package client's errors, such as client.ErrNoNode. It
	// is set for every operation of a multi that failed.
	Err error
	// Path is the operation's, with the number that a sequential node was given.
	Path string
	// Data answers GetData, Children GetChildren, and ACL GetACL.
	Data     []byte
	Children []string
	ACL      []client.ACL
	// Stat is zero if the client did not ask for one.
	Stat client.Stat
}

// Pass sends the reply on its way, with the changes made to it.
func (r *Reply) Pass() { r.Later()(nil) }

// Refuse replaces the reply to a read with an error, as Request.Refuse would have.
// A write has happened by now and an error would deny that, so its client loses
// the connection instead.
func (r *Reply) Refuse(reason error) { r.Later()(cmp.Or[error](reason, BadArguments)) }
