package extension

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
)

const (
	// maxWaitTimeouts is how many of a processor's timeouts a request may wait for
	// its turn. After that it is failed unseen, so that a slow processor's queue
	// cannot grow without end.
	maxWaitTimeouts = 10
	maxWaitLooks    = maxWaitTimeouts * looksPerTimeout
	// After maxUnanswered questions in a row got no answer, the server is not ready.
	// That lapses, since a server that is not ready may get no more requests.
	maxUnanswered = 16
)

var (
	errBehind     = fmt.Errorf("it is over %d timeouts behind", maxWaitTimeouts)
	errUnanswered = errors.New("it gave no answer")
)

// job is a run of one connection's requests or replies, on its way through the
// processors at one place. It belongs to whoever received it last.
type job interface {
	// ask returns the job's questions for s, or nil if it has none.
	ask(s *interceptor) *run
	// conclude acts on an outcome.
	conclude(q *question, o *outcome)
	// pass sends on the job, or, if it can be split, what of it comes before a
	// question that has yet to be concluded.
	pass(ctx *stage.Context, s *interceptor, before *question)
}

// interceptor keeps a processor at OnRequest or BeforeProposal.
type interceptor struct {
	*keeper
	previous, next *interceptor

	runs    []*run
	serials uint64
	// lanes holds each session's runs in order, before the proposal. A connection
	// keeps its own order, by lending one job at a time.
	lanes map[jute.SessionID][]*run
	// latest is the run that the user's actor took up last.
	latest atomic.Pointer[run]
	probes []*probe

	unanswered, quietLooks int
	trouble                string
}

func addInterceptor(ctx *stage.Context, list []*interceptor, k *keeper) []*interceptor {
	s := &interceptor{keeper: k, lanes: map[jute.SessionID][]*run{}}
	if len(list) > 0 {
		s.previous = list[len(list)-1]
		s.previous.next = s
	}
	k.spawn(ctx, s)
	return append(list, s)
}

func (s *interceptor) Receive(ctx *stage.Context, msg stage.Message) (err error) {
	switch m := msg.(type) {
	case *run:
		s.visit(ctx, m)
	case job:
		if r := m.ask(s); r != nil {
			s.admit(ctx, r)
		} else {
			m.pass(ctx, s, nil)
		}
	case chain.Intercept:
		s.intercept(ctx, m)
	case *probe:
		s.onProbe(ctx, m)
	case lookDue:
		err = s.onLook(ctx)
	case actorStopped:
		if err = s.onStopped(m.instance); s.absent != nil {
			s.takeBack(ctx)
		}
		s.showTrouble(ctx)
	case stage.Stopping:
		for _, p := range s.probes {
			p.Discard()
		}
		return s.receive(ctx, msg)
	default:
		return s.receive(ctx, msg)
	}
	return err
}

// askAbout returns the questions for those of a connection's requests that the
// processor wants, or nil.
func (s *interceptor) askAbout(j job, session jute.SessionID, ids []jute.ID, requests []relay.Request, upstreamOnly bool) *run {
	wants := func(r *relay.Request) bool { return (r.Upstream || !upstreamOnly) && s.filter.wants(r) }
	first := 0
	for first < len(requests) && !wants(&requests[first]) {
		first++
	}
	if first == len(requests) || slices.Contains(ids, s.identity()) {
		return nil
	}
	r := &run{interceptor: s, job: j, session: session, questions: make([]question, 0, len(requests)-first)}
	shownIDs, paths := showIdentities(ids), new(strings.Builder)
	for i := first; i < len(requests); i++ {
		if i == first || wants(&requests[i]) {
			r.addRequest(i, &requests[i], shownIDs, paths)
		}
	}
	if len(r.questions) == 0 {
		return nil
	}
	return r
}

func (s *interceptor) admit(ctx *stage.Context, r *run) {
	s.serials++
	r.serial, r.slot, s.runs = s.serials, len(s.runs), append(s.runs, r)
	s.lookLater(ctx)
	s.visit(ctx, r)
}

// visit takes a run as far as it can go, unless the user's actor has it. Finishing
// one may free the next in its lane.
func (s *interceptor) visit(ctx *stage.Context, r *run) {
	for r != nil && !r.queued && !r.done && s.advance(ctx, r) {
		r = s.finish(ctx, r)
	}
}

// advance reports whether a run is at its end.
func (s *interceptor) advance(ctx *stage.Context, r *run) bool {
	s.recheck()
	hindrance := s.absent
	if r.looks > maxWaitLooks {
		hindrance = cmp.Or(hindrance, errBehind)
	}
	var next *errand
	r.mu.Lock()
	idle := r.holder == nil && r.open == nil
	switch {
	case !idle || r.asked == len(r.questions) || r.isObsolete():
	case hindrance != nil:
		for failed := (&outcome{failure: hindrance}); r.asked < len(r.questions); r.asked++ {
			r.questions[r.asked].outcome = failed
		}
	default:
		next = &errand{run: r}
		r.holder = next
	}
	r.mu.Unlock()

	s.conclude(ctx, r)
	if next != nil {
		ctx.Send(s.current.Load().actor.Ref(), next)
	}
	return idle && next == nil
}

// conclude acts on the outcomes that a run has gained. The caller passes on a job
// that is at its end.
func (s *interceptor) conclude(ctx *stage.Context, r *run) {
	r.mu.Lock()
	settled := r.asked
	if r.open != nil {
		settled--
	}
	r.mu.Unlock()
	if r.concluded == settled {
		return
	}
	passed := 0
	for ; r.concluded < settled; r.concluded++ {
		q := &r.questions[r.concluded]
		o := q.outcome
		if o != nil {
			r.job.conclude(q, o)
			s.report(q, o)
		}
		if o == nil || o.failure == nil {
			s.unanswered = 0
		}
		if q.reply == nil && (o == nil || o.failure == nil && o.verdict == nil) {
			passed++
		}
	}
	s.figures.passed.Add(uint64(passed))
	if settled < len(r.questions) {
		r.job.pass(ctx, s, &r.questions[settled])
	}
}

func (s *interceptor) report(q *question, o *outcome) {
	var event *zerolog.Event
	what := "refused"
	switch {
	case o.failure != nil:
		if s.figures.failed.Add(1); errors.Is(o.failure, errUnanswered) {
			s.unanswered, s.quietLooks = s.unanswered+1, 0
		}
		event, what = s.logLine(zerolog.WarnLevel, "failure", o.failure.Error()).Str("reason", brief(o.failure.Error())), "failed"
	case o.verdict != nil:
		s.figures.refused.Add(1)
		event = s.logLine(zerolog.InfoLevel, "refusal", o.verdict.Error()).Str("reason", o.verdict.Error())
	}
	if event.Enabled() {
		subject := "request"
		if q.reply != nil {
			subject = "reply"
		}
		event.Stringer("session", q.run.session).Msgf("the processor %s a %s", what, subject)
	}
}

// finish passes a run's job on, and returns the next run in its lane, if any.
func (s *interceptor) finish(ctx *stage.Context, r *run) (next *run) {
	r.job.pass(ctx, s, nil)
	last := len(s.runs) - 1
	s.runs[r.slot], s.runs[last].slot = s.runs[last], r.slot
	s.runs[last], s.runs, r.done = nil, s.runs[:last], true
	if r.tenure == nil {
		return nil
	}
	s.releaseProbes(ctx, r)
	lane := s.lanes[r.session]
	if lane[0] = nil; len(lane) == 1 {
		delete(s.lanes, r.session)
		return nil
	}
	s.lanes[r.session], lane[1].queued = lane[1:], false
	return lane[1]
}

// takeBack takes every run away from an instance that will not go on with it.
func (s *interceptor) takeBack(ctx *stage.Context) {
	for _, r := range slices.Clone(s.runs) {
		r.mu.Lock()
		r.holder = nil
		r.mu.Unlock()
		s.visit(ctx, r)
	}
}

func (s *interceptor) onLook(ctx *stage.Context) error {
	hangs, err := s.look()
	for _, r := range slices.Clone(s.runs) {
		r.mu.Lock()
		if r.looks++; hangs || r.looks > maxWaitLooks {
			r.holder = nil
		}
		if r.open == nil {
			r.sighting = sighting{}
		} else if r.sighting.overdue(uint64(r.asked)) {
			r.open.outcome, r.open = &outcome{failure: fmt.Errorf("%w within %v", errUnanswered, s.Timeout)}, nil
		}
		r.mu.Unlock()
		s.visit(ctx, r)
	}
	if s.quietLooks++; s.quietLooks > maxWaitLooks {
		s.unanswered = 0
	}
	if s.showTrouble(ctx); len(s.runs) > 0 || s.hangs() || s.unanswered > 0 || s.call.work != 0 && s.absent == nil {
		s.lookLater(ctx)
	}
	return err
}

// showTrouble tells the readiness probe, and the log, when requests begin and cease to fail.
func (s *interceptor) showTrouble(ctx *stage.Context) {
	trouble := ""
	switch {
	case s.all.stopping.Load():
		return
	case s.absent != nil:
		trouble = fmt.Sprintf("the processor %s fails its requests: %v", s.Name, s.absent)
	case s.unanswered >= maxUnanswered:
		trouble = fmt.Sprintf("the processor %s has not answered %d requests in a row", s.Name, maxUnanswered)
	}
	if trouble == s.trouble {
		return
	}
	ctx.Metrics().SetTrouble("processor "+s.Name, trouble)
	if s.trouble = trouble; trouble == "" {
		s.log.Info().Msg("the processor no longer keeps the server from being ready")
	} else {
		s.log.Error().Msg(trouble + "; the server is not ready until that ends, or it is restarted")
	}
}

func (s *interceptor) Describe() string {
	f := s.figures
	return s.describe(fmt.Sprintf("%d passed, %d refused, %d failed, %d batches waiting", f.passed.Load(), f.refused.Load(), f.failed.Load(), len(s.runs)))
}
