// Package session keeps sessions' deadlines: the session-tracker and its buckets
// on a leader, and the tracker that relays touches on a learner. Both also keep the
// member's Proof, by which a connection's Guard lets its client go before the
// session can expire unseen. It is not for use outside Troupe.
package session

import (
	"fmt"
	"strconv"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Lease is one spell of a session with one owner. A resume starts the next, so
// that an expiry decided before it can be told from one decided after.
type Lease struct {
	Session jute.SessionID
	Number  uint64
}

// Track gives a session a full timeout under a new lease. Beside the messages
// below, a tracker takes relay.Touch and []relay.Touch.
type Track struct {
	Lease
	Timeout time.Duration
}

// Forget says that a session is closing.
type Forget struct{ Session jute.SessionID }

// Expired is what a tracker tells prep. It has forgotten those sessions.
type Expired struct{ Lapses []Lapse }

// Lapse is a lease that has run out.
type Lapse struct {
	Track
	// Heard is when the session was last touched.
	Heard stage.Instant
}

// Probe is a member's relay.Probe, which comes behind the touches that it asks about.
type Probe struct {
	From   zab.ServerID
	Number relay.Probe
}

// ListDeadlines asks for every tracked session's deadline. Reply must have room.
type ListDeadlines struct {
	Reply chan<- map[jute.SessionID]time.Time
}

// Options are what either kind of session-tracker is given.
type Options struct {
	contract.Tenure
	Tick time.Duration
	// Proof is nil unless the tenure has failover.
	Proof *Proof
}

// Tracker describes a leader's session-tracker, which reports to the actor that
// prep returns.
func Tracker(opts Options, prep func() *stage.Ref) stage.Spec {
	t := &tracker{
		tick: opts.Tick, prep: prep, upstream: opts.Upstream,
		sessions: map[jute.SessionID]*tracked{}, buckets: map[stage.Instant]*stage.Ref{},
	}
	t.prober = prober{proof: opts.Proof, tick: opts.Tick, send: func(ctx *stage.Context, number relay.Probe) {
		t.answer(ctx, Probe{opts.Self, number})
	}}
	return spec(t)
}

func spec(tracker stage.Actor) stage.Spec {
	return stage.Spec{Name: "session-tracker", New: stage.Instance(tracker), OnFailure: stage.Escalate}
}

// tracker knows which bucket each session is in.
type tracker struct {
	tick     time.Duration
	prep     func() *stage.Ref
	sessions map[jute.SessionID]*tracked
	buckets  map[stage.Instant]*stage.Ref
	expired  uint64
	upstream *stage.Ref
	prober   prober
}

type tracked struct {
	Track
	heard, deadline stage.Instant
}

func (t *tracker) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case relay.Touch:
		t.touch(ctx, msg)
		t.prober.touch(ctx, msg)
	case Probe:
		t.answer(ctx, msg)
	case []relay.Touch:
		for _, touch := range msg {
			t.touch(ctx, touch)
		}
	case Track:
		t.forget(ctx, msg.Session)
		s := &tracked{Track: msg, heard: ctx.Now()}
		t.sessions[msg.Session] = s
		t.renew(ctx, s)
	case Forget:
		t.forget(ctx, msg.Session)
	case due:
		t.expire(ctx, msg)
	case ListDeadlines:
		deadlines := make(map[jute.SessionID]time.Time, len(t.sessions))
		now, wall := ctx.Now(), ctx.Wall()
		for id, s := range t.sessions {
			deadlines[id] = wall.Add(s.deadline.Sub(now))
		}
		msg.Reply <- deadlines
	default:
		return t.prober.receive(ctx, msg)
	}
	return nil
}

func (t *tracker) Flush(ctx *stage.Context) error {
	t.prober.flush(ctx)
	return nil
}

// answer sends a probe back once a quorum has confirmed this leader.
func (t *tracker) answer(ctx *stage.Context, probe Probe) {
	ctx.Send(t.upstream, contract.Notify{To: probe.From, Confirm: true, Urgent: true, Body: probe.Number.Answer()})
}

func (t *tracker) touch(ctx *stage.Context, touch relay.Touch) {
	if s := t.sessions[touch.Session]; s != nil {
		s.Timeout, s.heard = touch.Timeout, ctx.Now()
		t.renew(ctx, s)
	}
}

func (t *tracker) forget(ctx *stage.Context, id jute.SessionID) {
	if s := t.sessions[id]; s != nil {
		t.leaveBucket(ctx, s)
		delete(t.sessions, id)
	}
}

// leaveBucket does nothing for a session that is new, or whose bucket has just rung.
func (t *tracker) leaveBucket(ctx *stage.Context, s *tracked) {
	if bucket := t.buckets[s.deadline]; bucket != nil {
		ctx.Send(bucket, leave(s.Session))
	}
}

// renew moves a session to the bucket of its new deadline, if that is later.
func (t *tracker) renew(ctx *stage.Context, s *tracked) {
	deadline := Deadline(ctx.Now(), s.Timeout, t.tick)
	if deadline <= s.deadline {
		return
	}
	t.leaveBucket(ctx, s)
	s.deadline = deadline
	if t.buckets[deadline] == nil {
		t.buckets[deadline] = ctx.Spawn(stage.Spec{
			Name: "bucket-" + strconv.FormatInt(time.Duration(deadline).Milliseconds(), 10), Kind: "bucket",
			New: stage.Instance(newBucket(deadline)), OnFailure: stage.Escalate,
		})
	}
	ctx.Send(t.buckets[deadline], join(s.Session))
	if ctx.Now() >= deadline {
		// After a pause right here, the bucket may have rung without this session.
		t.renew(ctx, s)
	}
}

func (t *tracker) expire(ctx *stage.Context, bucket due) {
	delete(t.buckets, bucket.deadline)
	paused := WasPaused(ctx.Now().Sub(bucket.deadline), t.tick)
	var expired []Lapse
	for _, id := range bucket.sessions {
		switch s := t.sessions[id]; {
		case s == nil || s.deadline != bucket.deadline: // it left as the bucket fired
		case paused:
			t.renew(ctx, s)
		default:
			delete(t.sessions, id)
			expired = append(expired, Lapse{s.Track, s.heard})
		}
	}
	if len(expired) > 0 {
		t.expired += uint64(len(expired))
		ctx.Send(t.prep(), Expired{expired})
	}
}

func (t *tracker) Describe() string {
	return fmt.Sprintf("sessions: %d, buckets: %d, expired: %d", len(t.sessions), len(t.buckets), t.expired)
}

// Deadline is the first tick after a timeout that starts now.
func Deadline(now stage.Instant, timeout, tick time.Duration) stage.Instant {
	return (now.Add(timeout)/stage.Instant(tick) + 1) * stage.Instant(tick)
}

// timerSlack is how late a timer may be on a machine that is merely busy.
const timerSlack = 100 * time.Millisecond

// WasPaused reports whether a timer is so late that the process cannot have been
// running. Its clients' pings may then still be waiting in their sockets.
func WasPaused(late, tick time.Duration) bool { return late > max(tick/2, timerSlack) }
