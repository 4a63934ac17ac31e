package connection

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/server/internal/answer"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

const (
	// A batch ends at either of these, so that it is a small part of any credit.
	maxBatchRequests = 256
	maxBatchBytes    = 256 << 10
	// watchReplayFactor is how many times jute.maxbuffer a setWatches may be.
	watchReplayFactor = 16

	prefixSize = 4
	headerSize = 8
)

var errShortFrame = errors.New("it sent a frame too short for a request")

// peek returns the next request without consuming it. The request is false if
// it has not all arrived.
func (c *connection) peek() (r relay.Request, whole bool, err error) {
	frame, err := c.framer.Peek(c.opts.MaxBuffer)
	if err != nil {
		frame, err = c.peekOversize(err)
	}
	if frame == nil {
		return r, false, err
	}
	if len(frame) < headerSize {
		return r, false, errShortFrame
	}
	return relay.Request{Xid: jute.Xid(binary.BigEndian.Uint32(frame)), Op: opOf(frame), Body: frame[headerSize:]}, true, nil
}

func opOf(frame []byte) jute.OpCode { return jute.OpCode(binary.BigEndian.Uint32(frame[4:])) }

// peekOversize lets only a watch replay exceed jute.maxbuffer. A client whose
// replay is refused would reconnect and send it again for ever.
func (c *connection) peekOversize(cause error) ([]byte, error) {
	frame, err := c.framer.Peek(watchReplayFactor * c.opts.MaxBuffer)
	if rest := c.framer.Buffered()[prefixSize:]; err == nil && (len(rest) < headerSize || isWatchReplay(opOf(rest))) {
		return frame, nil
	}
	return nil, fmt.Errorf("%w, which jute.maxbuffer sets", cause)
}

func isWatchReplay(op jute.OpCode) bool { return op == jute.OpSetWatches || op == jute.OpSetWatches2 }

// next is peek, and closes the connection on a frame that it cannot take.
func (c *connection) next(ctx *stage.Context) (relay.Request, bool) {
	r, whole, err := c.peek()
	if err != nil {
		c.log(ctx, zerolog.WarnLevel).Err(err).Msg("refusing a frame")
		c.phase, c.framer = finishing, netio.Framer{}
	}
	return r, whole
}

func (c *connection) hasRequest() bool {
	_, whole, err := c.peek()
	return whole || err != nil
}

func (c *connection) consume(r *relay.Request) {
	_, _ = c.framer.Next(headerSize + len(r.Body)) // peek has checked it
	c.heard = true
	c.turn.received++
	c.turn.byOp[slotOf(r.Op)]++
}

// serve takes as many of the requests that have arrived as its limits allow.
func (c *connection) serve(ctx *stage.Context) {
	if c.inflight.requests == 0 {
		c.answerDirectly(ctx)
	}
	if c.phase == serving && !c.unadmitted && !c.congested() {
		c.submit(ctx)
	}
}

// isPlain reports whether a request is a read that changes nothing, not even a
// watch, and that no user's processor has to see.
func (c *connection) isPlain(r *relay.Request) bool {
	return c.identity.trusted && answer.IsPlain(r) && !isCostly(r) && (c.opts.OnRequest == nil || r.Op == jute.OpPing)
}

// answerDirectly answers reads without the chain, so that they cost no message
// and use every core.
//
// Final posts events, and the news that a session is gone, before it unlocks the
// tree. So if the mailbox is empty under the read lock, all that must precede
// these replies is in the buffer already.
func (c *connection) answerDirectly(ctx *stage.Context) {
	r, whole := c.next(ctx)
	if !whole || !c.isPlain(&r) {
		return
	}
	tree := c.opts.Tree
	tree.RLock()
	defer tree.RUnlock()
	if ctx.Backlog() > 0 || !c.tenure.Open() {
		return
	}
	w, room := &c.output().Frames, pauseBacklog-c.conn.Backlog()
	reader := c.opts.Reader(c.session.Session, c.identity.ids)
	for whole && w.Len() <= room && c.isPlain(&r) {
		c.consume(&r)
		reader.Read(w, &r)
		c.turn.direct++
		c.turn.last, c.turn.answered = jute.RequestHeader{Xid: r.Xid, Op: r.Op}, true
		r, whole = c.next(ctx)
	}
}

// submit sends the next batch down the chain.
func (c *connection) submit(ctx *stage.Context) {
	first, whole := c.next(ctx)
	if !whole {
		return
	}
	// With only reads in the chain the wait is short, and it gets a stream of
	// plain reads back on the direct path.
	if f := &c.inflight; f.requests > 0 && f.reads == f.requests && c.isPlain(&first) {
		return
	}
	requests := c.gather(ctx)
	if len(requests) == 0 {
		return
	}
	c.inflight.runs = append(c.inflight.runs, run{requests, c.arrived})
	c.unadmitted = true
	if batch := c.newBatch(ctx, requests); c.opts.OnRequest == nil {
		ctx.Send(c.tenure.Requests, batch)
	} else {
		ctx.Send(c.opts.OnRequest, chain.Intercept{Batch: batch, Tenure: c.tenure, Then: c.tenure.Requests, Sent: ctx.Now()})
	}
}

// gather consumes a batch's requests. One that changes who the client is starts
// a batch, since a batch has one set of identities and one kind of session.
func (c *connection) gather(ctx *stage.Context) (requests []relay.Request) {
	for bytes := 0; c.phase == serving && len(requests) < maxBatchRequests && bytes < maxBatchBytes; {
		r, whole := c.next(ctx)
		if !whole {
			break
		}
		c.route(&r)
		upgrades := c.local && r.Upstream && c.opts.UpgradeLocalSessions && createsEphemeral(&r)
		authenticates := r.Op == jute.OpAuth || r.Op == jute.OpSASL
		if !c.inflight.hasRoom(r.Upstream) || len(requests) > 0 && (upgrades || authenticates) {
			break
		}
		if requests == nil {
			requests = make([]relay.Request, 0, countFrames(c.framer.Buffered()))
		}
		c.consume(&r)
		switch {
		case upgrades:
			c.releaseLocal(ctx)
			c.local = false
			requests = c.enqueue(requests, relay.Request{Op: jute.OpCreateSession, Body: c.encodeHello(), Upstream: true})
		case authenticates:
			c.authenticate(ctx, &r)
		case r.Op == jute.OpCloseSession && c.local && r.Refusal == jute.OK:
			c.releaseLocal(ctx)
		}
		if isLast(&r) {
			c.phase = finishing
		}
		requests = c.enqueue(requests, r)
		bytes += cost(&r)
	}
	return requests
}

func (c *connection) enqueue(requests []relay.Request, r relay.Request) []relay.Request {
	c.seq++
	r.Seq = c.seq
	c.inflight.count(&r, 1)
	return append(requests, r)
}

func (c *connection) releaseLocal(ctx *stage.Context) {
	ctx.Send(ctx.Parent(), releaseLocal{ctx.Self(), c.session.Session})
}

func (c *connection) newBatch(ctx *stage.Context, requests []relay.Request) *chain.Batch {
	batch := &chain.Batch{
		Batch:  relay.Batch{Conn: c.id, Session: c.session.Session, Local: c.local, Identities: c.identity.ids, Requests: requests},
		Server: c.opts.Self, From: ctx.Self(), Bytes: c.identity.bytes,
	}
	for i := range requests {
		batch.Bytes += cost(&requests[i])
	}
	return batch
}

// route decides who answers a request: the leader, final, or a refusal.
func (c *connection) route(r *relay.Request) {
	switch op := r.Op; {
	case op == jute.OpAuth || op == jute.OpSASL:
	case !c.identity.trusted:
		r.Refusal = jute.SessionClosedRequireAuth
	case isRead(op) || op == jute.OpCloseSession && c.local:
	case op != jute.OpSync && !op.IsWrite() || op == jute.OpCreateSession || op == jute.OpDeleteContainer:
		// The opcode is dropped, so that a client cannot pass for the server.
		r.Op, r.Refusal = jute.OpError, jute.Unimplemented
	case c.tenure.Role == zab.ReadOnly:
		r.Refusal = jute.NotReadOnly
	default:
		r.Upstream = true
	}
	if r.Refusal == jute.SessionClosedRequireAuth {
		r.Op = jute.OpError
	}
}

func isRead(op jute.OpCode) bool {
	switch op {
	case jute.OpPing, jute.OpExists, jute.OpGetData, jute.OpGetACL, jute.OpGetChildren, jute.OpGetChildren2,
		jute.OpGetAllChildrenNumber, jute.OpGetEphemerals, jute.OpMultiRead, jute.OpWhoAmI,
		jute.OpAddWatch, jute.OpCheckWatches, jute.OpRemoveWatches, jute.OpSetWatches, jute.OpSetWatches2:
		return true
	}
	return false
}

// isLast reports whether the socket closes after the request's reply.
func isLast(r *relay.Request) bool {
	switch r.Refusal {
	case jute.Unimplemented, jute.AuthFailed, jute.SessionClosedRequireAuth:
		return true
	}
	return r.Op == jute.OpCloseSession
}

func createsEphemeral(r *relay.Request) bool {
	var multi jute.MultiRequest
	reader := jute.NewReader(r.Body)
	if r.Op == jute.OpMulti {
		multi.Decode(reader)
	} else if r.Op.IsCreate() {
		multi.Ops = make([]jute.Op, 1)
		multi.Ops[0].DecodeBody(r.Op, reader)
	}
	return reader.Err() == nil && slices.ContainsFunc(multi.Ops, func(op jute.Op) bool { return op.Mode.IsEphemeral() })
}

// countFrames counts the whole frames that start b, up to a batch.
func countFrames(b []byte) (n int) {
	for ; n < maxBatchRequests && len(b) >= prefixSize; n++ {
		size := prefixSize + int64(binary.BigEndian.Uint32(b))
		if size > int64(len(b)) {
			break
		}
		b = b[size:]
	}
	return n
}
