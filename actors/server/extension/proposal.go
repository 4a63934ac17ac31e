package extension

import (
	"slices"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
)

// proposal is the job of a batch on its way to prep.
type proposal struct {
	chain.Intercept
	copied bool
	// passed counts the requests that have gone on ahead.
	passed int
}

// intercept keeps a session's batches in order, whether or not the processor wants them.
func (s *interceptor) intercept(ctx *stage.Context, m chain.Intercept) {
	j, session := &proposal{Intercept: m}, m.Batch.Session
	if requests := m.Batch.Requests; m.Batch.Local && len(requests) > 0 && requests[0].Op == relay.OpConnect {
		// A local session has no owner, so only its order keeps an earlier connection's
		// write from committing after it has been resumed.
		var hello jute.ConnectRequest
		hello.Decode(jute.NewReader(requests[0].Body))
		session = hello.Session
	}
	r, lane := j.ask(s), s.lanes[session]
	switch {
	case r == nil && lane == nil:
		j.pass(ctx, s, nil)
		return
	case r == nil:
		r = &run{interceptor: s, job: j, session: session}
	}
	r.tenure, r.queued, s.lanes[session] = m.Tenure, lane != nil, append(lane, r)
	s.admit(ctx, r)
}

func (j *proposal) ask(s *interceptor) *run {
	return s.askAbout(j, j.Batch.Session, j.Batch.Identities, j.Batch.Requests, true)
}

func (j *proposal) conclude(q *question, o *outcome) {
	if !j.copied { // others hold the original
		batch := *j.Batch
		batch.Requests = slices.Clone(batch.Requests)
		j.Batch, j.copied = &batch, true
	}
	request := &j.Batch.Requests[q.index]
	if request.Refusal = o.code(); request.Refusal == jute.OK {
		request.Body = o.body
	}
}

// pass drops a batch whose tenure is over, since it may not have been judged. The
// member that holds its connection sends it again, or closes that.
func (j *proposal) pass(ctx *stage.Context, s *interceptor, before *question) {
	part, end := j.Intercept, len(j.Batch.Requests)
	if before != nil {
		end = before.index
	}
	if end == j.passed || !j.Tenure.Open() {
		return
	}
	if end-j.passed < len(j.Batch.Requests) {
		batch := *j.Batch
		batch.Requests = batch.Requests[j.passed:end:end]
		part.Batch = &batch
	}
	if j.passed = end; s.next != nil {
		ctx.Send(s.next.self, part)
	} else {
		ctx.Send(j.Then, part.Batch)
	}
}
