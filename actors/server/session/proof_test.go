package session

import (
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
)

const (
	suspicion = 300 * time.Millisecond
	timeout   = 4 * time.Second
)

func ms(n int) stage.Instant { return stage.Instant(time.Duration(n) * time.Millisecond) }

func (p *Proof) probe(asked, answered int) {
	p.ask(ms(asked))
	p.answer(ms(answered))
}

// expectLimits checks the first moments at which the guard holds and hangs up.
func expectLimits(t *testing.T, g *Guard, hold, hangUp int) {
	t.Helper()
	verdictAt := func(at int) Verdict {
		twin := *g
		twin.Judge(twin.asOf) // takes in the proof that there is
		verdict, _ := twin.Judge(ms(at))
		return verdict
	}
	if verdictAt(hold-1) != Answer || verdictAt(hold+1) == Answer || verdictAt(hangUp-1) == HangUp || verdictAt(hangUp+1) != HangUp {
		t.Errorf("it does not hold at %d ms and hang up at %d ms: %+v", hold, hangUp, g)
	}
}

func TestGuardHoldsAtAQuarterAndHangsUpAtHalf(t *testing.T) {
	proof := NewProof(suspicion)
	g := NewGuard(proof, timeout, ms(1000), ms(1010))
	expectLimits(t, g, 2000, 3000)
	proof.probe(1500, 1501)
	expectLimits(t, g, 2500, 3500)
	_, again := g.Judge(ms(1600))
	expect.Equal(t, again, ms(2500))
	_, again = g.Judge(again)
	expect.Equal(t, again, ms(3500))
}

func TestProofAfterAGapComesTooLate(t *testing.T) {
	proof := NewProof(suspicion)
	g := NewGuard(proof, timeout, 0, 0)
	proof.probe(2100, 2101)
	verdict, _ := g.Judge(ms(2102))
	expect.Equal(t, verdict, HangUp)
}

func TestALateAnswerProvesOnlyTheTimeOfItsProbe(t *testing.T) {
	proof := NewProof(suspicion)
	g := NewGuard(proof, timeout, 0, 0)
	proof.probe(100, 101)
	proof.probe(200, 1900)
	expectLimits(t, g, 1200, 2200)
}

func TestLimitsAllowForSuspicionAndTheLink(t *testing.T) {
	proof := NewProof(suspicion)
	g := NewGuard(proof, 400*time.Millisecond, 0, 0)
	expectLimits(t, g, 300, 300)
	proof.probe(100, 180)
	expectLimits(t, g, 100+300+160, 100+300+160)
}

func TestANewTenureProvesNothingUntilItHasTheSessionsTouch(t *testing.T) {
	next := NewProof(suspicion)
	g := NewGuard(NewProof(suspicion), timeout, 0, 0)
	next.probe(500, 501)
	expectLimits(t, g, 1000, 2000)
	g.Follow(next, ms(600))
	expectLimits(t, g, 1000, 2000)
	next.probe(700, 701)
	expectLimits(t, g, 1700, 2700)
}

func TestASlowHandshakeWaitsForProofWithoutAnswering(t *testing.T) {
	proof := NewProof(suspicion)
	g := NewGuard(proof, timeout, 0, ms(2500))
	verdict, deadline := g.Judge(ms(2500))
	expect.Equal(t, verdict, Hold)
	expect.Equal(t, deadline, ms(4500))
	proof.probe(2600, 2601)
	expectLimits(t, g, 3600, 4600)
}

func TestASoleVoterNeedsNoProof(t *testing.T) {
	proof := NewProof(suspicion)
	g := NewGuard(proof, timeout, 0, 0)
	proof.SetNeedless(true)
	verdict, _ := g.Judge(ms(60_000))
	expect.Equal(t, verdict, Answer)
	proof.SetNeedless(false)
	expectLimits(t, g, 61_000, 62_000)
}

func TestOnlyAnUnansweredProbeTurnsHandshakesAway(t *testing.T) {
	proof := NewProof(suspicion)
	expect.Equal(t, proof.Overdue(ms(60_000), timeout), false)
	proof.ask(ms(60_000))
	expect.Equal(t, proof.Overdue(ms(60_999), timeout), false)
	expect.Equal(t, proof.Overdue(ms(61_000), timeout), true)
	proof.answer(ms(61_500))
	expect.Equal(t, proof.Overdue(ms(61_500), timeout), false)
}

func TestPaceFollowsTheShortestLiveSession(t *testing.T) {
	var p pace
	p.touch(0, 40*time.Second, time.Second)
	p.touch(0, timeout, time.Second)
	for at, shortest := range map[int]time.Duration{0: timeout, 4999: timeout, 5000: 40 * time.Second, 41_000: 0} {
		interval, wanted := p.interval(ms(at))
		if wanted != (shortest > 0) || interval > shortest/16 || interval < shortest/32 {
			t.Errorf("at %d ms it probes every %v (%v), for a timeout of %v", at, interval, wanted, shortest)
		}
	}
}

func TestDeadlineIsTheFirstTickAfterTheTimeout(t *testing.T) {
	expect.Equal(t, Deadline(ms(1), timeout, 2*time.Second), ms(6000))
	expect.Equal(t, Deadline(ms(1999), timeout, 2*time.Second), ms(6000))
	expect.Equal(t, Deadline(ms(2000), timeout, 2*time.Second), ms(8000))
}

func TestTheShortestRoundTripCounts(t *testing.T) {
	p := NewProof(time.Second)
	p.probe(0, 300)
	p.probe(1000, 1100)
	p.probe(2000, 2200)
	hold, _ := p.limits(0)
	expect.Equal(t, hold.Round(time.Millisecond), 1200*time.Millisecond)

	p.ask(ms(3000))
	p.SetNeedless(true)
	expect.Equal(t, p.Overdue(ms(60_000), time.Second), false)
}

func TestAGuardsLimitsAreExact(t *testing.T) {
	p := NewProof(0)
	g := NewGuard(p, 4*time.Second, ms(1000), ms(2000))
	expect.Equal(t, [2]bool{g.Follows(p), g.Follows(NewProof(0))}, [2]bool{true, false})
	// A probe that left at the moment of the touch may have been ahead of it.
	p.probe(2000, 2000)
	var verdicts []Verdict
	for _, now := range []stage.Instant{ms(2500), ms(4000) - 1, ms(4000)} {
		verdict, _ := g.Judge(now)
		verdicts = append(verdicts, verdict)
	}
	expect.Equal(t, verdicts, []Verdict{Hold, Hold, HangUp})
}
