package extension

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
)

// maxWaitTimeouts is how many of a processor's timeouts a request may wait for
// its turn. After that it is failed unseen, so that a slow processor's queue
// cannot grow without end.
const maxWaitTimeouts = 10

// Interceptor describes the actor of an OnRequest or BeforeProposal processor. It
// takes chain.Intercept, and passes it to next, unless it is the last at its place.
func Interceptor(env Env, p extend.Processor, next *stage.Ref) stage.Spec {
	s := &interceptor{caller: newCaller(env, p, extend.DefaultTimeout), next: next, lanes: map[jute.SessionID][]*job{}}
	if s.atEntry = p.OnRequest != nil; s.atEntry {
		s.judge = p.OnRequest
		return s.spec("entry", s)
	}
	s.judge = p.BeforeProposal
	return s.spec("propose", s)
}

type interceptor struct {
	*caller
	judge   func(*extend.Request) error
	atEntry bool
	next    *stage.Ref

	// lanes holds each session's batches in order. The first is either runnable,
	// or waits for a late answer.
	lanes    map[jute.SessionID][]*job
	runnable []*job

	passed, refused, failed uint64
}

// job is a batch on its way through.
type job struct {
	chain.Intercept
	// index is the request in hand.
	index  int
	copied bool
	// asked is the question that waits for its answer.
	asked *question
}

// question is one call of the processor.
type question struct {
	job      *job
	parsed   parsed
	request  extend.Request
	deferred atomic.Bool
	cancel   func() bool
}

// lateAnswer is a deferred verdict, or the news that none came.
type lateAnswer struct {
	question         *question
	verdict, failure error
}

func (s *interceptor) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case chain.Intercept:
		j, session := &job{Intercept: msg}, msg.Batch.Session
		if s.lanes[session] = append(s.lanes[session], j); len(s.lanes[session]) == 1 {
			s.runnable = append(s.runnable, j)
		}
	case lateAnswer:
		if q := msg.question; q.job.asked == q {
			q.cancel()
			s.conclude(ctx, q, msg.verdict, msg.failure)
			s.runnable = append(s.runnable, q.job)
		}
	case stage.Stopping:
		return nil
	}
	for len(s.runnable) > 0 {
		if err := s.advance(ctx, s.runnable[0]); err != nil {
			return err // the restarted actor goes on with this job's next request
		}
		s.runnable[0], s.runnable = nil, s.runnable[1:]
	}
	return nil
}

// advance takes a job to its end, or to a request whose answer is deferred.
func (s *interceptor) advance(ctx *stage.Context, j *job) error {
	for j.index < len(j.Batch.Requests) && j.Tenure.Open() {
		q := s.question(ctx.Self(), j)
		if q == nil {
			j.index++
			continue
		}
		if waited := ctx.Now().Sub(j.Sent); waited > maxWaitTimeouts*s.Timeout {
			s.conclude(ctx, q, nil, fmt.Errorf("it is %v behind", waited))
			continue
		}
		verdict, failure := s.call(ctx, func() error { return s.judge(&q.request) })
		if verdict == nil && failure == nil && q.deferred.Load() {
			self := ctx.Self()
			j.asked = q
			q.cancel = s.Clock.AfterFunc(s.Timeout, func() { self.Post(lateAnswer{question: q, failure: s.lateness()}) })
			return nil
		}
		if s.conclude(ctx, q, verdict, failure); failure != nil && !errors.Is(failure, errStopping) {
			return failure
		}
	}
	s.finish(ctx, j)
	return nil
}

// question returns nil if the request in hand is not for the processor.
func (s *interceptor) question(self *stage.Ref, j *job) *question {
	request := &j.Batch.Requests[j.index]
	if request.Refusal != jute.OK || !s.atEntry && !request.Upstream {
		return nil
	}
	p, ok := parse(request)
	if !ok {
		return nil
	}
	q := &question{job: j, parsed: p}
	var once sync.Once
	answer := func(verdict error) { once.Do(func() { self.Post(lateAnswer{question: q, verdict: verdict}) }) }
	q.request = extend.Request{
		Session: int64(j.Batch.Session), Identities: showIdentities(j.Batch.Identities), Ops: p.show(),
		Later: func() func(error) {
			q.deferred.Store(true)
			return answer
		},
	}
	return q
}

// conclude acts on the outcome of a question, and moves its job on.
func (s *interceptor) conclude(ctx *stage.Context, q *question, verdict, failure error) {
	var body []byte
	if verdict == nil && failure == nil {
		body, failure = s.changes(q)
	}
	code := jute.OK
	switch {
	case failure != nil:
		s.failed++
		code = jute.SystemError
		ctx.Log().Warn().Err(failure).Stringer("session", q.job.Batch.Session).Msg("the processor failed a request")
	case verdict != nil:
		s.refused++
		code = refusalCode(verdict)
		ctx.Log().Debug().Err(verdict).Stringer("session", q.job.Batch.Session).Msg("the processor refused a request")
	default:
		s.passed++
	}
	j := q.job
	if code != jute.OK || body != nil {
		j.copyBatch()
		request := &j.Batch.Requests[j.index]
		if request.Refusal = code; code == jute.OK {
			request.Body = body
		} else if s.atEntry {
			request.Upstream = false
		}
	}
	j.index++
	j.asked = nil
}

// changes returns the request's new body, or nil if it is as it was.
func (s *interceptor) changes(q *question) ([]byte, error) {
	if !q.parsed.sameShape(q.request.Ops) {
		return nil, errors.New("it changed the number or the kinds of a request's operations")
	}
	body := q.parsed.adopt(q.request.Ops)
	if len(body) > s.MaxRequest {
		return nil, fmt.Errorf("it grew a request to %d bytes, which is over jute.maxbuffer", len(body))
	}
	return body, nil
}

// copyBatch leaves the original as it is for the others who hold it.
func (j *job) copyBatch() {
	if !j.copied {
		batch := *j.Batch
		batch.Requests = slices.Clone(batch.Requests)
		j.Batch, j.copied = &batch, true
	}
}

// finish passes a job on. One whose tenure is over did not pass every processor,
// and is dropped, as its connection is.
func (s *interceptor) finish(ctx *stage.Context, j *job) {
	switch {
	case !j.Tenure.Open():
	case s.next != nil:
		j.Sent = ctx.Now()
		ctx.Send(s.next, j.Intercept)
	default:
		ctx.Send(j.Then, j.Batch)
	}
	session := j.Batch.Session
	if rest := s.lanes[session][1:]; len(rest) > 0 {
		s.lanes[session], s.runnable = rest, append(s.runnable, rest[0])
	} else {
		delete(s.lanes, session)
	}
}

// refusalCode lets through only codes that every client knows.
func refusalCode(verdict error) jute.Code {
	var refusal extend.Refusal
	errors.As(verdict, &refusal)
	switch refusal {
	case extend.Unimplemented, extend.NoNode, extend.NoAuth, extend.QuotaExceeded:
		return jute.Code(refusal)
	}
	return jute.BadArguments
}

func (s *interceptor) Describe() string {
	return fmt.Sprintf("%d passed, %d refused, %d failed, %d sessions waiting", s.passed, s.refused, s.failed, len(s.lanes))
}
