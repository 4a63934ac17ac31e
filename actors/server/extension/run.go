package extension

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
)

// run is the questions that one job has for one processor, which are asked one at
// a time, each when the last has its answer.
//
// A message for each question and each answer would cost two wake-ups a request.
// So the user's actor is handed the whole run, and works through it for as long as
// it answers at once. That makes the run's progress the one thing that several
// goroutines share: the actor's, whichever answers late, and the interceptor's,
// which takes the run back when the actor hangs.
type run struct {
	interceptor *interceptor
	job         job
	session     jute.SessionID
	// tenure, unless nil, is the one without which the job is of no use.
	tenure    *chain.Tenure
	questions []question

	mu sync.Mutex
	// holder is nil while the interceptor has the run.
	holder *errand
	asked  int
	// open is the question last asked, until it has an outcome.
	open *question

	// The rest is the interceptor's own.
	serial          uint64
	slot, concluded int
	looks           int
	sighting        sighting
	// queued says that the run is behind another of its session.
	queued, done bool
}

// question is one request or reply, as a processor sees it.
type question struct {
	run *run
	// index is its place in the job.
	index    int
	envelope actor.MessageEnvelope
	request  extend.Request
	one      [1]extend.Op
	// path is the one that a simple request came with. Others have parsed, or reply.
	path   string
	source *relay.Request
	parsed *parsed
	reply  *shownReply
	// outcome is nil for a request that passes as it is.
	outcome *outcome
	// calling says that a function has yet to return, and deferred that it has called Later.
	calling, deferred bool
}

type outcome struct {
	verdict, failure error
	// body, unless nil, replaces the request's or the reply's.
	body []byte
	// wish, unless nil, asks for the reply.
	wish *wish
}

// sharedPathBytes is how much of a run's paths are cut from one allocation, and so
// the most that a processor holds on to by keeping a short one.
const sharedPathBytes = 512

// addRequest adds a question about a request, unless that is malformed.
func (r *run) addRequest(index int, source *relay.Request, ids []extend.Identity, paths *strings.Builder) {
	// There is room for it, so no earlier question moves.
	q := &r.questions[:len(r.questions)+1][len(r.questions)]
	ops := q.one[:0]
	if isSimple(source.Op) {
		body := jute.NewReader(source.Body)
		path := body.PathBytes()
		if body.Err() != nil {
			return
		}
		if paths.Cap()-paths.Len() < len(path) {
			paths.Reset()
			paths.Grow(max(len(path), min(sharedPathBytes, len(path)*(cap(r.questions)-len(r.questions)))))
		}
		paths.Write(path)
		q.path = paths.String()[paths.Len()-len(path):]
		ops = q.one[:]
		ops[0].Kind, ops[0].Path = kinds[source.Op], q.path
	} else if p, ok := parse(source.Op, source.Body); ok {
		q.parsed, ops = &p, p.show(ops)
	} else {
		return
	}
	q.run, q.index, q.source = r, index, source
	request := &q.request
	request.Session, request.Identities, request.Ops = int64(r.session), ids, ops
	request.Tree, request.Later = (*treeOf)(r), q.later
	if q.envelope.Message = &q.request; r.interceptor.isFunction {
		q.envelope.Message, q.calling = q, true
	}
	r.questions = r.questions[:len(r.questions)+1]
}

func (r *run) isObsolete() bool { return r.tenure != nil && !r.tenure.Open() }

func (q *question) later() func(error) {
	if q.run.interceptor.isFunction {
		q.run.mu.Lock()
		q.deferred = true
		q.run.mu.Unlock()
	}
	return q.answer
}

func (q *question) answer(verdict error) {
	r := q.run
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.open != q:
	case !q.calling:
		q.settle(q.judge(verdict))
	case q.outcome == nil:
		q.outcome = &outcome{verdict: verdict} // the function may yet change the request, or refuse it
	}
}

// returned takes what a function has returned.
func (q *question) returned(verdict error) {
	r := q.run
	r.mu.Lock()
	defer r.mu.Unlock()
	switch q.calling = false; {
	case r.open != q:
	case verdict != nil || !q.deferred:
		q.settle(q.judge(verdict))
	case q.outcome != nil:
		q.settle(q.judge(q.outcome.verdict))
	}
}

// settle gives the open question its outcome. It needs the run's lock.
func (q *question) settle(o *outcome) {
	r := q.run
	if q.outcome, r.open = o, nil; r.holder == nil {
		r.interceptor.self.Post(r)
	}
}

// judge works out what an answer leads to. It copies all that it keeps, so that
// nothing which the processor does afterwards matters.
func (q *question) judge(verdict error) *outcome {
	if verdict != nil && (q.reply != nil || kindOf(q.source.Op) != extend.ManageWatch) {
		var refusal extend.Refusal
		errors.As(verdict, &refusal)
		return &outcome{verdict: refused{refusal, brief(verdict.Error())}}
	}
	var o outcome
	limit := q.run.interceptor.all.opts.Shared.MaxBuffer
	if q.reply != nil {
		o.body, o.failure = q.reply.adopt(limit)
	} else if o.body, o.failure = q.changes(); len(o.body) > limit && !isReplay(q.source.Op) {
		o.failure = fmt.Errorf("it grew a request to %d bytes, which is over jute.maxbuffer", len(o.body))
	}
	if s := q.run.interceptor; q.request.WantReply && o.failure == nil && !s.isFunction && s.Place == extend.OnRequest {
		o.wish = newWish(s, &q.request)
	}
	if o.body == nil && o.failure == nil && o.wish == nil {
		return nil
	}
	kept := o // so that a plain pass allocates nothing
	return &kept
}

// changes returns the request's new body, or nil if it is as it was.
func (q *question) changes() ([]byte, error) {
	ops := q.request.Ops
	if q.parsed == nil {
		if len(ops) == 1 && ops[0].Path == q.path && ops[0].Kind == kinds[q.source.Op] {
			return nil, nil
		}
		p, _ := parse(q.source.Op, q.source.Body)
		q.parsed = &p
	}
	return q.parsed.adopt(ops)
}

// refused is a verdict that no longer rests on the user's methods.
type refused struct {
	refusal extend.Refusal
	reason  string
}

func (r refused) Error() string { return r.reason }

// code lets through only the refusals that package extend names.
func (o *outcome) code() jute.Code {
	verdict, isRefusal := errors.AsType[refused](o.verdict)
	switch {
	case o.failure != nil:
		return jute.SystemError
	case !isRefusal:
		return jute.OK
	}
	switch verdict.refusal {
	case extend.Unimplemented, extend.NoNode, extend.NoAuth, extend.QuotaExceeded, extend.Throttled:
		return jute.Code(verdict.refusal)
	}
	return jute.BadArguments
}

// errand is one turn of a user's actor at a run.
type errand struct {
	run  *run
	last *question
}

func (e *errand) Content() stage.Message {
	if e.run.questions[0].reply != nil {
		return (*extend.Reply)(nil)
	}
	return (*extend.Request)(nil)
}

func (e *errand) Next() *actor.MessageEnvelope {
	r := e.run
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.holder != e:
		return nil
	case r.open != nil || r.asked == len(r.questions) || r.isObsolete():
		r.holder = nil
		return nil
	case e.last == nil:
		r.interceptor.latest.Store(r)
	}
	e.last = &r.questions[r.asked]
	r.open = e.last
	r.asked++
	return &e.last.envelope
}

func (e *errand) Failed(err error) {
	e.run.mu.Lock()
	defer e.run.mu.Unlock()
	if e.run.open == e.last {
		e.last.settle(&outcome{failure: err})
	}
}

func (e *errand) Report(ctx *stage.Context) { ctx.Send(e.run.interceptor.self, e.run) }
