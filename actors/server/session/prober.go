package session

import (
	"fmt"
	"math/bits"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
)

// AwaitProof asks a session-tracker for Proved, as soon as it has proof as of a
// time later than After.
type AwaitProof struct {
	From  *stage.Ref
	After stage.Instant
}

// Proved answers AwaitProof.
type Proved struct{}

type (
	probeDue struct{}
	// probeAsOf is sent to the tracker itself, so that it comes behind every touch
	// that was in the mailbox at that time.
	probeAsOf stage.Instant
)

// minProbeInterval keeps a session with a tiny timeout from flooding the leader.
const minProbeInterval = 20 * time.Millisecond

// pace decides how often a member needs proof, by the shortest timeout among the
// sessions that it has heard from lately. An idle member sends no probes.
type pace struct {
	// until holds, for the timeouts of each length in bits of milliseconds, how long
	// such a session may still be connected.
	until [32]stage.Instant
}

func (p *pace) touch(now stage.Instant, timeout, tick time.Duration) {
	class := bits.Len32(uint32(timeout.Milliseconds())) % len(p.until)
	// A client that has gone silent should learn that its session expired, which may
	// take a tick more than its timeout, and not that its member is out of touch.
	p.until[class] = max(p.until[class], now.Add(timeout+tick))
}

// interval lies between a 32nd and a 16th of that timeout. It is false if there is
// no session.
func (p *pace) interval(now stage.Instant) (time.Duration, bool) {
	for class, until := range p.until {
		if now < until {
			return max(TouchInterval(time.Millisecond<<class/2), minProbeInterval), true
		}
	}
	return 0, false
}

// prober is the part of a session-tracker that keeps the member's Proof fresh. One
// probe is under way at a time: links lose nothing, and end the tenure if they break.
type prober struct {
	// proof is nil in a tenure without failover, where the prober does nothing.
	proof *Proof
	tick  time.Duration
	// send gets a probe to the leader's tracker, behind all the touches so far.
	send func(*stage.Context, relay.Probe)

	pace     pace
	number   relay.Probe
	underWay bool
	waiting  []*stage.Ref
	timer    *stage.Timer
	timerAt  stage.Instant
}

func (p *prober) touch(ctx *stage.Context, touch relay.Touch) {
	if p.proof != nil {
		p.pace.touch(ctx.Now(), touch.Timeout, p.tick)
	}
}

// receive takes the messages that its actor has no case for.
func (p *prober) receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case AwaitProof:
		if p.proof.AsOf() > msg.After {
			ctx.Send(msg.From, Proved{})
		} else {
			p.waiting = append(p.waiting, msg.From)
		}
	case probeDue:
		p.timer = nil
	case probeAsOf:
		// The number is random, because a leader may send this member the answer to a
		// probe of its previous tenure, or even of its previous process.
		p.number = relay.Probe(ctx.Rand().Uint64())
		p.proof.ask(stage.Instant(msg))
		p.send(ctx, p.number)
	case contract.Notice:
		number, err := relay.DecodeAnswer(pack.NewDecoder(msg.Body))
		if err != nil {
			return fmt.Errorf("reading the leader's answer to a probe: %w", err)
		}
		if p.underWay && number == p.number {
			p.answered(ctx)
		}
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (p *prober) answered(ctx *stage.Context) {
	p.proof.answer(ctx.Now())
	for _, ref := range p.waiting {
		ctx.Send(ref, Proved{})
	}
	p.underWay, p.waiting = false, nil
}

// flush starts a probe if one is due.
func (p *prober) flush(ctx *stage.Context) {
	if p.proof == nil || p.underWay {
		return
	}
	now := ctx.Now()
	interval, wanted := p.pace.interval(now)
	switch due := p.proof.AsOf().Add(interval); {
	case len(p.waiting) > 0 || wanted && now >= due:
		p.underWay = true
		ctx.Send(ctx.Self(), probeAsOf(now))
	case wanted && (p.timer == nil || due < p.timerAt):
		p.timer.Stop()
		p.timer, p.timerAt = ctx.After(due.Sub(now), probeDue{}), due
	}
}
