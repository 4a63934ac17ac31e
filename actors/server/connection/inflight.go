package connection

import (
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/netio/report"
)

// What one connection may have in the chain. Reads have a limit of their own
// because a small one can bring a large reply.
const (
	maxChainRequests = 1024
	maxChainReads    = 256
	maxChainBytes    = 2 << 20
)

// requestOverhead is roughly what a request costs in memory, beside its body.
const requestOverhead = 64

func cost(r *relay.Request) int { return requestOverhead + len(r.Body) }

// inflight is a connection's requests in the chain. They are answered in order.
type inflight struct {
	runs                   []run
	requests, reads, bytes int
	// replyBytes is what the replies to its reads are expected to take.
	replyBytes int
	// largestWrite is the longest body of a write since it was last empty.
	largestWrite int
}

// run is what is left of a batch.
type run struct {
	requests   []relay.Request
	replyBytes int
	arrived    stage.Instant
}

// count adds r to the totals, or with a sign of -1 takes it out.
func (f *inflight) count(r *relay.Request, sign int) {
	f.requests += sign
	f.bytes += sign * cost(r)
	switch {
	case !r.Upstream:
		f.reads += sign
	case sign > 0:
		f.largestWrite = max(f.largestWrite, len(r.Body))
	}
	if f.requests == 0 {
		f.largestWrite = 0
	}
}

// add takes a batch whose requests have been counted.
func (f *inflight) add(batch run) {
	f.runs = append(f.runs, batch)
	f.replyBytes += batch.replyBytes
}

func (f *inflight) hasRoom(upstream bool) bool {
	return f.requests < maxChainRequests && f.bytes < maxChainBytes && (upstream || f.reads < maxChainReads)
}

// turnCounts is what a connection has not yet put on its gauge.
type turnCounts struct {
	received, direct, events int
	bytesIn, bytesOut        int
	// last is the request last answered.
	last     jute.RequestHeader
	answered bool
	// byOp counts from the connection's start.
	byOp opCounts
}

// settle takes n answered requests out of the chain.
func (c *connection) settle(now stage.Instant, n int) {
	f := &c.inflight
	c.gauge.mu.Lock()
	defer c.gauge.mu.Unlock()
	for n > 0 {
		oldest := &f.runs[0]
		done := oldest.requests[:min(n, len(oldest.requests))]
		replies, updates := len(done), 0
		for i := range done {
			f.count(&done[i], -1)
			if done[i].Op == jute.OpCreateSession { // an upgrade has no reply
				replies--
			} else if done[i].Upstream && done[i].Op != jute.OpSync {
				updates++
			}
		}
		c.gauge.replied(replies-updates, updates, now.Sub(oldest.arrived))
		c.turn.last, c.turn.answered = jute.RequestHeader{Xid: done[len(done)-1].Xid, Op: done[len(done)-1].Op}, true
		n -= len(done)
		if oldest.requests = oldest.requests[len(done):]; len(oldest.requests) == 0 {
			f.replyBytes -= oldest.replyBytes
			last := copy(f.runs, f.runs[1:])
			f.runs[last] = run{}
			f.runs = f.runs[:last]
		}
	}
}

// publish puts the turn's figures on the gauge.
func (c *connection) publish(now stage.Instant, paused bool) {
	g, t := c.gauge, &c.turn
	g.mu.Lock()
	defer g.mu.Unlock()
	g.count(report.Traffic{Received: uint64(t.received), Sent: uint64(t.events), Outstanding: c.inflight.requests - g.shown.Outstanding})
	g.shown.Paused = paused
	g.totals.bytesIn += uint64(t.bytesIn)
	g.totals.bytesOut += uint64(t.bytesOut)
	if t.received > 0 {
		g.totals.byOp = t.byOp
	}
	if t.direct > 0 {
		g.replied(t.direct, 0, now.Sub(c.arrived))
	}
	if t.answered {
		g.lastOp, g.lastReply, g.shown.LastZxid = t.last.Op, now.Sub(c.started), c.opts.Tree.Applied()
		if t.last.Xid >= 0 {
			g.shown.LastXid = int32(t.last.Xid)
		}
	}
	t.received, t.direct, t.events, t.bytesIn, t.bytesOut, t.answered = 0, 0, 0, 0, 0, false
}

// Mark implements stage.Marked: all that a connection does is for its session.
func (c *connection) Mark() stage.Mark {
	return stage.Mark{Sessions: []int64{int64(c.session.Session)}}
}
