package processor

import (
	"slices"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
)

// step is one thing for final to do: apply a record, answer a request, or both.
type step struct {
	record *zab.Record
	batch  *chain.Batch
	index  int32
	// verdict is the leader's answer to a request that took no zxid.
	verdict jute.Code
}

func (s step) request() *relay.Request { return &s.batch.Requests[s.index] }

func (s step) endsBatch() bool { return s.batch != nil && int(s.index) == len(s.batch.Requests)-1 }

// order merges the stream of commits with each connection's requests. Commits
// never wait. A request that the leader must answer holds back the rest of its
// own connection, and no other.
type order struct {
	// lanes holds the connections that are held back.
	lanes map[uint64]lane
	// steps is the merged sequence so far.
	steps   []step
	waiting int
}

// lane is a connection's unanswered requests, from batch.Requests[next] on.
type lane struct {
	batch  *chain.Batch
	next   int32
	behind []*chain.Batch
}

func (l *lane) head() *relay.Request { return &l.batch.Requests[l.next] }

func newOrder() *order { return &order{lanes: map[uint64]lane{}} }

// add takes a connection's next requests.
func (o *order) add(batch *chain.Batch) {
	o.waiting += len(batch.Requests)
	l, held := o.lanes[batch.Conn]
	if held {
		l.behind = append(l.behind, batch)
	} else {
		l.batch = batch
	}
	o.settle(batch.Conn, &l)
}

// expect makes room for that many more steps.
func (o *order) expect(steps int) { o.steps = slices.Grow(o.steps, steps) }

// commitOther takes a record that no connection of this member asked for.
func (o *order) commitOther(record *zab.Record) { o.steps = append(o.steps, step{record: record}) }

// answer takes the leader's answer to a request of this member: a record, or a
// verdict. A record whose request is not waiting is applied without a reply.
func (o *order) answer(conn, seq uint64, record *zab.Record, verdict jute.Code) {
	l, held := o.lanes[conn]
	// A sync's verdict may come behind the answer to a later request. That answer
	// took a quorum after the sync reached the leader, so it is barrier enough.
	for l.batch != nil && l.head().Op == jute.OpSync && l.head().Seq < seq {
		o.pop(&l, nil, jute.OK)
		o.release(&l)
	}
	switch {
	case l.batch != nil && l.head().Seq == seq:
		o.pop(&l, record, verdict)
	case record != nil:
		o.commitOther(record)
	}
	if held {
		o.settle(conn, &l)
	}
}

func (o *order) settle(conn uint64, l *lane) {
	if o.release(l); l.batch == nil {
		delete(o.lanes, conn)
	} else {
		o.lanes[conn] = *l
	}
}

// release lets through the requests at a lane's head that need no leader.
func (o *order) release(l *lane) {
	for l.batch != nil && !l.head().Upstream {
		o.pop(l, nil, jute.OK)
	}
}

func (o *order) pop(l *lane, record *zab.Record, verdict jute.Code) {
	s := step{record, l.batch, l.next, verdict}
	o.steps = append(o.steps, s)
	o.waiting--
	switch {
	case !s.endsBatch():
		l.next++
	case len(l.behind) == 0:
		*l = lane{}
	default:
		next := l.behind[0]
		l.behind[0] = nil
		*l = lane{batch: next, behind: l.behind[1:]}
	}
}
