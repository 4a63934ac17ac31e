package extension

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
)

// Passage is one connection's way through the OnRequest processors. It belongs to
// that connection's actor.
//
// It stands between the socket and all else that the connection does. Requests go
// through the processors before the connection takes them, and so belong to no
// tenure yet, and a read that has passed is answered as directly as any other.
// Replies and events go through on their way out.
type Passage struct {
	processors []*interceptor
	session    jute.SessionID

	// away says that requests are with the processors, and back holds those that
	// have come back, from next on.
	away bool
	back *requests
	next int

	// taken counts the requests that the connection has taken, and answered the
	// replies that have gone out. Each request has one reply, and they keep their
	// order, which is surer than an xid that the client chose.
	taken, answered uint64
	tickets         []*ticket
	// watches is nil if no processor sees the requests that set them.
	watches *movedWatches

	// showing says that replies are with the processors. shown is the output that
	// they are from, and behind is what has come since.
	showing       bool
	shown, behind *chain.Output
	// hangUp says why nothing more may go out.
	hangUp chain.Reason
}

// Returned is a job that has been through the processors. The connection hands it
// to its Passage.
type Returned interface{ returnTo(*Passage) }

// NewPassage returns nil if there is no OnRequest processor. The reply to the
// handshake must be the first frame to go out through it.
func (ps *Processors) NewPassage(session jute.SessionID) *Passage {
	if len(ps.atEntry) == 0 {
		return nil
	}
	p := &Passage{processors: ps.atEntry, session: session, taken: 1}
	for _, s := range ps.atEntry {
		if slices.ContainsFunc(watchingOps, func(op jute.OpCode) bool { return s.filter.ops[op] }) {
			p.watches = new(movedWatches)
		}
	}
	return p
}

// Wants reports whether a request, as the client sent it, is for some processor.
func (p *Passage) Wants(r *relay.Request) bool {
	for _, s := range p.processors {
		if s.filter.wants(r) {
			return true
		}
	}
	return false
}

// Busy reports whether there are requests that were lent and are not yet taken.
// No other may be taken or lent meanwhile.
func (p *Passage) Busy() bool { return p.away || p.back != nil }

// Lend sends the requests that next yields through the processors. None may change who
// the client is.
func (p *Passage) Lend(ctx *stage.Context, ids []jute.ID, next func() (relay.Request, bool)) {
	j := spareRequests.Get().(*requests)
	for r, more := next(); more; r, more = next() {
		j.list = append(j.list, r)
	}
	j.connection, j.session, j.ids, p.away = ctx.Self(), p.session, ids, true
	ctx.Send(p.processors[0].self, j)
}

// Receive takes a job back.
func (p *Passage) Receive(job Returned) { job.returnTo(p) }

// Head returns the next request that has come back, or nil.
func (p *Passage) Head() *relay.Request {
	if p.back == nil {
		return nil
	}
	return &p.back.list[p.next]
}

// Take must be told of each request that the connection takes: the Head, if there is one.
func (p *Passage) Take(r *relay.Request) {
	var t *ticket
	if back := p.back; back != nil {
		if back.tickets != nil {
			t = back.tickets[p.next]
		}
		if p.next++; p.next == len(back.list) {
			p.back, p.next = nil, 0
			clear(back.list)
			*back = requests{list: back.list[:0]}
			spareRequests.Put(back)
		}
	}
	p.taken++
	if p.watches != nil && r.Refusal == jute.OK {
		t = p.watches.take(r, t)
	}
	if t != nil {
		t.number, t.refused = p.taken, r.Refusal != jute.OK
		p.tickets = append(p.tickets, t)
	}
}

// Held is the size of the output that waits for processors.
func (p *Passage) Held() (size int) {
	if p.shown != nil {
		size = p.shown.Frames.Len()
	}
	if p.behind != nil {
		size += p.behind.Frames.Len()
	}
	return size
}

// Outgoing takes over the connection's output, and returns what may go to the socket.
func (p *Passage) Outgoing(ctx *stage.Context, out *chain.Output) *chain.Output {
	if p.shown == nil && len(p.tickets) == 0 && p.watches.isEmpty() && p.hangUp == (chain.Reason{}) {
		for frame := range frames(out) {
			if !isEvent(frame) {
				p.answered++
			}
		}
		return out
	}
	if p.behind == nil {
		p.behind = out
	} else {
		p.behind.Frames.Raw(out.Frames.Bytes())
		out.Release()
	}
	ready := chain.NewOutput()
	if p.showing {
		return ready
	}
	if p.shown != nil {
		p.rewrite(ready, p.shown)
	}
	if p.shown, p.behind = p.behind, nil; !p.show(ctx) {
		p.rewrite(ready, p.shown)
		p.shown = nil
	}
	return ready
}

// HangUp is why the connection must close, unless it is zero. Outgoing then lets no more out.
func (p *Passage) HangUp() chain.Reason { return p.hangUp }

// frames yields each frame of out, with its length.
func frames(out *chain.Output) func(func([]byte) bool) {
	return func(yield func([]byte) bool) {
		for rest := out.Frames.Bytes(); len(rest) > 0; {
			size := lengthSize + int(binary.BigEndian.Uint32(rest))
			if !yield(rest[:size]) {
				return
			}
			rest = rest[size:]
		}
	}
}

const lengthSize = 4

func isEvent(frame []byte) bool {
	return jute.Xid(binary.BigEndian.Uint32(frame[lengthSize:])) == jute.XidEvent
}

// show sends the replies in shown that processors wish to see through them, last
// processor first. It reports whether there were any.
func (p *Passage) show(ctx *stage.Context) bool {
	var wished []*ticket
	number, waiting := p.answered, p.tickets
	for frame := range frames(p.shown) {
		if len(waiting) == 0 {
			break
		}
		if isEvent(frame) {
			continue
		}
		if number++; number == waiting[0].number {
			if t := waiting[0]; len(t.wishes) > 0 {
				t.read(bytes.Clone(frame))
				wished = append(wished, t)
			}
			waiting = waiting[1:]
		}
	}
	if p.showing = len(wished) > 0; p.showing {
		ctx.Send(p.processors[len(p.processors)-1].self, &replies{connection: ctx.Self(), session: p.session, tickets: wished})
	}
	return p.showing
}

// rewrite appends out to ready as the client is to see it, and releases out.
func (p *Passage) rewrite(ready, out *chain.Output) {
	defer out.Release()
	for frame := range frames(out) {
		switch {
		case p.hangUp != chain.Reason{}:
			return
		case isEvent(frame):
			p.watches.rewrite(&ready.Frames, frame)
			continue
		}
		if p.answered++; len(p.tickets) == 0 || p.tickets[0].number != p.answered {
			ready.Frames.Raw(frame)
			continue
		}
		t := p.tickets[0]
		p.tickets[0], p.tickets = nil, p.tickets[1:]
		if p.hangUp = t.write(&ready.Frames, frame); p.watches.answered(t, frame) {
			p.hangUp = tooManyWatches
		}
	}
}

// requests is the job of what a Passage has lent.
type requests struct {
	connection *stage.Ref
	session    jute.SessionID
	ids        []jute.ID
	list       []relay.Request
	// tickets is nil, or has a place for each request.
	tickets []*ticket
}

// spareRequests are safe to use again, although a processor may keep its questions:
// one that has had its outcome never looks at its source.
var spareRequests = sync.Pool{New: func() any { return new(requests) }}

func (j *requests) ask(s *interceptor) *run { return s.askAbout(j, j.session, j.ids, j.list, false) }

func (j *requests) conclude(q *question, o *outcome) {
	request := &j.list[q.index]
	ticketOf := func() *ticket {
		if j.tickets == nil {
			j.tickets = make([]*ticket, len(j.list))
		}
		if j.tickets[q.index] == nil {
			j.tickets[q.index] = &ticket{op: request.Op}
		}
		return j.tickets[q.index]
	}
	if request.Refusal = o.code(); request.Refusal != jute.OK {
		if isReplay(request.Op) {
			ticketOf().hangUp = watchesNotRestored
		}
		return
	}
	if o.body != nil {
		t := ticketOf()
		if t.asked == nil {
			t.asked = request.Body
		}
		request.Body, t.sent = o.body, o.body
	}
	if o.wish != nil {
		t := ticketOf()
		t.wishes, t.sent = append(t.wishes, o.wish), request.Body
	}
}

func (j *requests) pass(ctx *stage.Context, s *interceptor, before *question) {
	switch {
	case before != nil:
	case s.next != nil:
		ctx.Send(s.next.self, j)
	default:
		ctx.Send(j.connection, j)
	}
}

func (j *requests) returnTo(p *Passage) { p.away, p.back = false, j }
