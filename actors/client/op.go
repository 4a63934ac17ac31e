package client

import (
	"context"
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/messages/jute"
)

// Op is one operation as a value, for [Client.Do], [Client.Start],
// [Client.Multi] and [Client.MultiRead].
type Op struct {
	wire jute.Op
	// absolute ignores the chroot.
	absolute bool
	err      error
}

// SetOp is [Client.Set]. Its result has a Stat.
func SetOp(path string, data []byte, version int32) Op {
	return Op{wire: jute.Op{Type: jute.OpSetData, Path: path, Data: data, Version: version}}
}

// DeleteOp is [Client.Delete].
func DeleteOp(path string, version int32) Op {
	return Op{wire: jute.Op{Type: jute.OpDelete, Path: path, Version: version}}
}

// CheckOp makes a [Client.Multi] fail unless the node exists and has this
// version, or version is [AnyVersion].
func CheckOp(path string, version int32) Op {
	return Op{wire: jute.Op{Type: jute.OpCheck, Path: path, Version: version}}
}

// GetOp is [Client.Get]. Its result has Data and a Stat.
func GetOp(path string) Op { return Op{wire: jute.Op{Type: jute.OpGetData, Path: path}} }

// ChildrenOp is [Client.Children]. Its result has Children, and a Stat except
// in a [Client.MultiRead].
func ChildrenOp(path string) Op { return Op{wire: jute.Op{Type: jute.OpGetChildren2, Path: path}} }

func existsOp(path string) Op { return Op{wire: jute.Op{Type: jute.OpExists, Path: path}} }

// Result is what an [Op] gave.
type Result struct {
	// Path is the node that a create made, with its sequence number.
	Path     string
	Data     []byte
	Children []string
	Stat     Stat
	// Err is set only by [Client.MultiRead], whose operations fail one by one.
	Err error
}

// verb names an operation in an error as this package does.
func verb(op jute.OpCode) string {
	switch {
	case op.IsCreate():
		return "create"
	case op == jute.OpGetData:
		return "get"
	case op == jute.OpSetData:
		return "set"
	case op == jute.OpGetChildren2:
		return "children"
	default:
		return op.String()
	}
}

func (o *Op) root(c *Client) chroot {
	if o.absolute {
		return ""
	}
	return c.chroot
}

func (o *Op) failure(err error) error { return failure(verb(o.wire.Type), o.wire.Path, err) }

func (o *Op) misplaced(where string) error {
	return o.failure(fmt.Errorf("%w: this operation is not allowed %s", ErrBadArguments, where))
}

// prepare checks an operation, and gives it the server's path and the default ACL.
func (c *Client) prepare(op *Op) (wire jute.Op, err error) {
	if wire, err = op.wire, op.err; err == nil {
		wire.Path, err = op.root(c).resolve(wire.Path, wire.Mode.IsSequential())
	}
	if wire.ACL == nil {
		wire.ACL = c.acl
	}
	return wire, op.failure(err)
}

// Do runs one operation and waits for its result.
func (c *Client) Do(ctx context.Context, op Op) (Result, error) {
	k, err := c.callFor(ctx, &op)
	if err != nil {
		return Result{}, err
	}
	c.submit(k)
	return k.result(op.wire.Path)
}

// Pending is an operation that has been started.
type Pending struct {
	call *call
	path string
	err  error
}

// Start sends an operation without waiting for its result, so that one goroutine
// can keep many in flight. The server runs them in the order they were started.
// Start waits only while 8192 calls or 32 MiB are in flight.
//
// Unlike a call that waits, a started read is not repeated after a lost
// connection, where it might see a write that was started after it.
func (c *Client) Start(ctx context.Context, op Op) *Pending {
	k, err := c.callFor(ctx, &op)
	if err != nil {
		return &Pending{err: err}
	}
	k.resends = 0
	c.submit(k)
	return &Pending{call: k, path: op.wire.Path}
}

// Wait returns the result, or an error once the context given to Start is done.
func (p *Pending) Wait() (Result, error) {
	if p.err != nil {
		return Result{}, p.err
	}
	return p.call.result(p.path)
}

func (c *Client) callFor(ctx context.Context, op *Op) (*call, error) {
	if op.wire.Type == jute.OpCheck {
		return nil, op.misplaced("outside a multi")
	}
	wire, err := c.prepare(op)
	if err != nil {
		return nil, err
	}
	k := c.beginCall(ctx, wire.Type)
	wire.EncodeBody(&k.frame)
	return k, nil
}

// result waits for the reply to an Op.
func (k *call) result(path string) (Result, error) {
	if err := k.wait(); err != nil {
		return Result{}, failure(verb(k.op), path, err)
	}
	var result Result
	r := k.reply // a copy, so that Wait can be called again
	switch {
	case k.op == jute.OpDelete:
		return result, nil
	case k.op.IsCreate():
		result.Path = k.client.chroot.strip(r.Text())
	case k.op == jute.OpGetData:
		result.Data = r.Buffer()
	case k.op == jute.OpGetChildren2:
		result.Children = r.Strings()
		slices.Sort(result.Children)
	}
	var stat jute.Stat
	if stat.Decode(&r); r.Err() != nil {
		return Result{}, failure(verb(k.op), path, k.malformed(&r))
	}
	result.Stat = publicStat(&stat)
	return result, nil
}
