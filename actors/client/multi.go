package client

import (
	"context"
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/messages/jute"
)

// Multi applies all of ops or none: creates, sets, deletes and checks. If the
// server refuses one, the error is a [*MultiError].
func (c *Client) Multi(ctx context.Context, ops ...Op) ([]Result, error) {
	replies, err := c.multi(ctx, jute.OpMulti, ops)
	if err != nil {
		return nil, err
	}
	results := make([]Result, len(ops))
	for i := range replies {
		if results[i] = c.multiResult(&ops[i], &replies[i]); results[i].Err != nil {
			return nil, &MultiError{Index: i, Err: results[i].Err}
		}
	}
	return results, nil
}

// MultiRead runs [GetOp] and [ChildrenOp] reads on one state of the tree. Each
// succeeds or fails alone: see [Result.Err].
func (c *Client) MultiRead(ctx context.Context, ops ...Op) ([]Result, error) {
	replies, err := c.multi(ctx, jute.OpMultiRead, ops)
	if err != nil {
		return nil, err
	}
	results := make([]Result, len(ops))
	for i := range replies {
		results[i] = c.multiResult(&ops[i], &replies[i])
	}
	return results, nil
}

func (c *Client) multi(ctx context.Context, kind jute.OpCode, ops []Op) ([]jute.Result, error) {
	request := jute.MultiRequest{Ops: make([]jute.Op, len(ops))} // a multiRead is encoded alike
	for i := range ops {
		wire, err := c.prepare(&ops[i])
		if wire.Type == jute.OpGetChildren2 {
			wire.Type = jute.OpGetChildren
		}
		if read := wire.Type == jute.OpGetData || wire.Type == jute.OpGetChildren; err == nil && read != (kind == jute.OpMultiRead) {
			err = ops[i].misplaced("in a " + kind.String())
		}
		if err != nil {
			return nil, &MultiError{Index: i, Err: err}
		}
		request.Ops[i] = wire
	}
	var reply jute.MultiReply
	k := c.newCall(ctx, kind, &request)
	err := c.roundTrip(k, &reply)
	if err == nil && len(reply.Results) != len(ops) {
		err = k.unanswered(fmt.Errorf("malformed reply: %d results for %d operations", len(reply.Results), len(ops)))
	}
	return reply.Results, failure(kind.String(), "", err)
}

func (c *Client) multiResult(op *Op, reply *jute.Result) Result {
	if reply.Code != jute.OK {
		return Result{Err: op.failure(reply.Code)}
	}
	slices.Sort(reply.Names)
	result := Result{Data: reply.Data, Children: reply.Names}
	if reply.Type.IsCreate() {
		result.Path = c.chroot.strip(reply.Path)
	}
	if reply.Stat != (jute.Stat{}) {
		result.Stat = publicStat(&reply.Stat)
	}
	return result
}
