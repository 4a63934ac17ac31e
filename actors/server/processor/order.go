package processor

import (
	"maps"
	"slices"

	"github.com/troupe-zk/troupe/actors/server/internal/answer"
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

// verdictAbandoned ends a request whose outcome this member cannot learn.
const verdictAbandoned = jute.ConnectionLoss

func (s step) reads() bool {
	return s.batch != nil && s.request().Refusal == jute.OK && answer.IsRead(s.request().Op)
}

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
// Only the first that it gets of a connection may be part of a batch.
func (o *order) add(r remainder) {
	o.waiting += len(r.batch.Requests) - int(r.next)
	l, held := o.lanes[r.batch.Conn]
	if held {
		l.behind = append(l.behind, r.batch)
	} else {
		l.batch, l.next = r.batch, r.next
	}
	o.settle(r.batch.Conn, &l)
}

// unanswered lists what waits, and abandons the requests of connections that have gone.
// That includes each whose session was resumed elsewhere by a record applied so far.
func (o *order) unanswered() (waiting []remainder) {
	for _, conn := range slices.Sorted(maps.Keys(o.lanes)) {
		l := o.lanes[conn]
		if l.batch.Client.Gone() {
			o.abandon(&l)
			delete(o.lanes, conn)
			continue
		}
		waiting = append(waiting, remainder{l.batch, l.next})
		for _, batch := range l.behind {
			waiting = append(waiting, remainder{batch: batch})
		}
	}
	return waiting
}

func (o *order) abandon(l *lane) {
	for l.batch != nil {
		o.pop(l, nil, verdictAbandoned)
	}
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
	case l.batch != nil && l.head().Seq < seq && record != nil:
		// An earlier write is not in the history, and cannot be put in front of this one.
		o.abandon(&l)
		o.commitOther(record)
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
