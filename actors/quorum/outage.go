package quorum

import (
	"cmp"
	"fmt"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
)

const (
	// A member that is not serving warns after outageTicks, but no sooner than
	// leastOutage, which lets an ensemble's members start one after another. It warns
	// again at intervals that double up to lastOutageWarning.
	outageTicks       = 2
	leastOutage       = 3 * time.Second
	lastOutageWarning = time.Minute
)

type outageDue struct{}

// outage is a time in which the member is part of no quorum. It spans any number of
// elections and of roles that were never established.
type outage struct {
	// looked is when the latest of those elections began.
	since, looked stage.Instant
	timer         *stage.Timer
	warnings      stage.Backoff
	// refusal is the last one that was logged.
	refusal string
}

func (o *outage) begin(ctx *stage.Context, tick time.Duration) {
	if o.looked = ctx.Now(); o.timer == nil {
		o.since, o.warnings = ctx.Now(), stage.Backoff{First: max(outageTicks*tick, leastOutage), Most: lastOutageWarning}
		o.timer = ctx.After(o.warnings.Next(), outageDue{})
	}
}

func (o *outage) elected(ctx *stage.Context) {
	metrics.ElectionTime.Observe(ctx.Metrics(), metrics.Millis(ctx.Now().Sub(o.looked)))
}

func (o *outage) end(ctx *stage.Context, next zab.Role) {
	if took := metrics.Millis(ctx.Now().Sub(o.since)); o.timer != nil {
		metrics.UnavailableTime.Observe(ctx.Metrics(), took)
		if next == zab.Leading {
			metrics.LeaderUnavailableTime.Observe(ctx.Metrics(), took)
		}
	}
	o.timer.Stop()
	*o = outage{}
}

func (p *peerActor) warnOfOutage(ctx *stage.Context) {
	o := &p.outage
	o.timer = ctx.After(o.warnings.Next(), outageDue{})
	shown, what := p.opts.Published.Get(), "not serving clients"
	if shown.Role == zab.ReadOnly {
		what = "serving only reads"
	}
	ctx.Log().Warn().Stringer("for", ctx.Now().Sub(o.since).Round(time.Second)).Msg(what + ": " + shown.Reason)
}

// reportEnding warns if a role that was established ends unplanned. The attempts that
// fail during an outage are covered by its own warnings.
func (p *peerActor) reportEnding(ctx *stage.Context, ending role.Ending) {
	text, level, inOutage := ending.Reason, zerolog.InfoLevel, p.outage.timer != nil
	if p.role != nil {
		text = fmt.Sprintf("no longer %s: %s", p.role.Name(), text)
	}
	reason := ""
	switch {
	case ending.Cause == role.Refused:
		if reason = ending.Reason; reason != p.outage.refusal {
			p.outage.refusal, level = reason, zerolog.ErrorLevel
		}
	case ending.Cause == role.Unreachable:
		reason = ending.Reason
	case ending.Cause == role.Diverged:
		reason, level = ending.Reason, zerolog.ErrorLevel
	case ending.Cause == role.Trouble && !inOutage && !p.stopping:
		level = zerolog.WarnLevel
	}
	p.showLooking(ctx, reason)
	p.note(ctx, level, text)
}

// showLooking leaves a reason that is shown already in place, unless it is given one.
func (p *peerActor) showLooking(ctx *stage.Context, reason string) {
	p.opts.Published.Update(func(s *status.Status) {
		if s.Role != zab.Looking {
			s.Since = ctx.Wall()
		}
		s.Role, s.Phase, s.Leader, s.Learners, s.PendingSyncs = zab.Looking, status.PhaseElection, zab.NoServer, nil, 0
		s.Reason = cmp.Or(reason, s.Reason, "it is electing a leader, which takes a moment")
	})
}

func (p *peerActor) note(ctx *stage.Context, level zerolog.Level, text string) {
	p.opts.Published.Note(ctx.Wall(), text)
	ctx.Log().WithLevel(level).Msg(text)
}
