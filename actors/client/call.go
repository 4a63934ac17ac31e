package client

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/troupe-zk/troupe/messages/jute"
)

const (
	// queueBytes bounds the calls that are queued or in flight. Further callers wait.
	queueBytes = 32 << 20
	// callOverhead is what a call counts for beyond its bytes, so there are never
	// more than 8192 of them.
	callOverhead = 4 << 10
	// prefixSize is the length in front of a frame. The xid follows it.
	prefixSize = 4
)

// The values of call.progress. Its caller and the send actor race to move it on
// from queued, so a caller who gives up knows whether the request went out.
const (
	queued int32 = iota
	sent
	abandoned
)

// call is one request on its way through the actors. The caller fills it in,
// each actor owns it while it holds it, and closing done hands it back.
type call struct {
	client *Client
	ctx    context.Context
	op     jute.OpCode
	xid    jute.Xid
	frame  jute.Writer
	// resends is how often the call may yet be repeated on a new connection.
	resends    int
	watch      *Watch
	credential *jute.AuthRequest
	weight     int64 // its share of the budget
	progress   atomic.Int32

	done  chan struct{}
	reply jute.Reader
	err   error

	small [96]byte // holds the frame of most reads
}

// maxResends keeps a request that makes servers hang up from going round for ever.
const maxResends = 5

// newCall encodes a request, which may have no body.
func (c *Client) newCall(ctx context.Context, op jute.OpCode, body jute.Message) *call {
	k := c.beginCall(ctx, op)
	if body != nil {
		body.Encode(&k.frame)
	}
	return k
}

// beginCall leaves the body to the caller.
func (c *Client) beginCall(ctx context.Context, op jute.OpCode) *call {
	k := &call{client: c, ctx: ctx, op: op, done: make(chan struct{})}
	k.frame = *jute.NewWriter(k.small[:0])
	k.frame.BeginRequest(0, op)
	if !k.isWrite() {
		k.resends = maxResends
	}
	return k
}

// isWrite reports whether sending the call twice could do harm.
func (k *call) isWrite() bool { return k.op.IsWrite() && k.op != jute.OpCloseSession }

// submit queues a call. If it cannot, the call is finished with the reason.
func (c *Client) submit(k *call) {
	size := k.frame.Len() - prefixSize
	if size > c.maxRequest {
		k.err = fmt.Errorf("%w: the request has %d bytes, and the limit is %d", ErrTooLarge, size, c.maxRequest)
	} else {
		k.err = c.budget.Acquire(k.ctx, int64(size+callOverhead))
	}
	if k.err != nil {
		k.finish()
		return
	}
	k.weight = int64(size + callOverhead)
	if k.watch != nil {
		c.cast.watches.Tell(k)
	} else {
		c.cast.send.Tell(k)
	}
}

// roundTrip submits a call and decodes its reply, if it has one.
func (c *Client) roundTrip(k *call, reply jute.Message) error {
	c.submit(k)
	if err := k.wait(); err != nil || reply == nil {
		return err
	}
	reply.Decode(&k.reply)
	return k.malformed(&k.reply)
}

// ask makes a call whose request is just a path.
func (c *Client) ask(ctx context.Context, op jute.OpCode, path string, reply jute.Message) error {
	resolved, err := c.chroot.resolve(path, false)
	if err == nil {
		err = c.roundTrip(c.newCall(ctx, op, &jute.PathRequest{Path: resolved}), reply)
	}
	return failure(op.String(), path, err)
}

func (k *call) wait() error {
	cancelled := k.ctx.Done()
	if cancelled == nil {
		<-k.done
		return k.err
	}
	select {
	case <-k.done:
		return k.err
	case <-cancelled:
	}
	select {
	case <-k.done:
		return k.err
	default:
		k.progress.CompareAndSwap(queued, abandoned)
		return k.unanswered(k.ctx.Err())
	}
}

// unanswered is the error of a call that will get no usable reply.
func (k *call) unanswered(cause error) error {
	if k.isWrite() && k.progress.Load() == sent {
		return fmt.Errorf("%w: %w", cause, ErrOutcomeUnknown)
	}
	return cause
}

func (k *call) malformed(reply *jute.Reader) error {
	if err := reply.Err(); err != nil {
		return k.unanswered(fmt.Errorf("malformed reply: %w", err))
	}
	return nil
}

func (k *call) finish() {
	if k.weight > 0 {
		k.client.budget.Release(k.weight)
	}
	close(k.done)
}

// Discard fails a call that reaches no actor, because the session is over.
func (k *call) Discard() {
	k.err = k.unanswered(k.client.status.end(ErrClosed))
	k.finish()
}
