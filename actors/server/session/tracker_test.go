package session

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
)

const (
	tick          = time.Second
	relayInterval = 100 * time.Millisecond
)

// desk is the session-tracker of server 1, which leads unless it is a relay.
type desk struct {
	*stagetest.Stage
	ref   *stage.Ref
	proof *Proof
	// answer is what the leader will say to the last probe.
	answer contract.Notice
}

func newDesk(t *testing.T, isRelay bool, proof *Proof) *desk {
	d := &desk{Stage: stagetest.New(t), proof: proof}
	d.Omitted, d.Special = []string{"Body"}, d.spellForward
	role, prep := d.Probe("role"), d.Probe("prep")
	role.React = func(_ *stage.Context, msg stage.Message) {
		if notify, ok := msg.(contract.Notify); ok {
			d.answer.Body = notify.Body
		}
	}
	opts := Options{Tenure: contract.Tenure{Self: 1, Upstream: role.Ref}, Tick: tick, Proof: proof}
	if isRelay {
		d.ref = role.Spawn(Relay(opts, relayInterval))
	} else {
		d.ref = role.Spawn(Tracker(opts, func() *stage.Ref { return prep.Ref }))
	}
	return d
}

func (d *desk) spellForward(value any) string {
	m, ok := value.(contract.Forward)
	if !ok {
		return ""
	}
	forward, err := relay.DecodeForward(pack.NewDecoder(m.Body))
	expect.OK(d.T, err)
	var text string
	for _, touch := range forward.Touches[:min(len(forward.Touches), 3)] {
		text += touch.Session.String() + " "
	}
	for _, probe := range forward.Probes {
		text, d.answer.Body = text+"probe", probe.Answer()
	}
	return text + " "
}

func track(id jute.SessionID, timeout time.Duration) Track { return Track{Lease{id, 1}, timeout} }

func touch(id jute.SessionID, timeout time.Duration) relay.Touch {
	return relay.Touch{Session: id, Timeout: timeout}
}

func TestASessionExpiresAtTheFirstTickAfterItsLastTouchRunsOut(t *testing.T) {
	d := newDesk(t, false, nil)
	d.Tell(d.ref, track(1, 2*tick), track(2, 2*tick), track(3, 2*tick), track(4, 2*tick), track(5, 2*tick), track(6, 9*tick))
	expect.Equal(t, d.Living("bucket"), 2)
	d.Wait(tick)
	d.Tell(d.ref, touch(2, 2*tick), []relay.Touch{touch(3, 3*tick), touch(9, tick)}, Forget{4}, Forget{9})
	// A shorter timeout brings a deadline forward only under a new lease.
	d.Tell(d.ref, touch(5, tick/2), track(6, 4*tick))

	reply := make(chan map[jute.SessionID]time.Time, 1)
	d.Tell(d.ref, ListDeadlines{reply})
	deadlines := <-reply
	expect.Equal(t, len(deadlines), 5)
	expect.Equal(t, deadlines[2].Sub(d.Clock().Wall()), 3*tick)
	var members []string
	for _, bucket := range d.Inspect()[0].Children[0].Children {
		members = append(members, bucket.State)
	}
	expect.Equal(t, members, []string{"sessions: 2", "sessions: 0", "sessions: 1", "sessions: 1", "sessions: 1"})

	d.Wait(time.Minute)
	d.Expect(`
		at 2s, to prep: Expired Lapses=[{Session=0x1 Number=1 Timeout=2s Heard=1h0m0s} {Session=0x5 Number=1 Timeout=500ms Heard=1h0m1s}]
		at 3s, to prep: Expired Lapses=[{Session=0x2 Number=1 Timeout=2s Heard=1h0m1s}]
		at 4s, to prep: Expired Lapses=[{Session=0x3 Number=1 Timeout=3s Heard=1h0m1s}]
		at 5s, to prep: Expired Lapses=[{Session=0x6 Number=1 Timeout=4s Heard=1h0m1s}]`)
	expect.Equal(t, d.Living("bucket"), 0)
	expect.Equal(t, d.Inspect()[0].Children[0].State, "sessions: 0, buckets: 0, expired: 5")
}

func TestASessionThatLeavesAsItsBucketRingsIsSpared(t *testing.T) {
	d := newDesk(t, false, nil)
	d.Tell(d.ref, track(1, tick), track(2, tick))
	d.Hold("session-tracker")
	d.Tell(d.ref, touch(1, tick), Forget{2})
	d.Wait(2 * tick)
	d.Release("session-tracker")
	d.Wait(time.Minute)
	d.Expect("at 2s, to prep: Expired Lapses=[{Session=0x1 Number=1 Timeout=1s Heard=1h0m2s}]")
}

func TestAPauseOfTheLeaderIsNoSilenceOfItsClients(t *testing.T) {
	for late, expired := range map[time.Duration]int{tick / 2: 1, tick/2 + 1: 0} {
		d := newDesk(t, false, nil)
		d.Tell(d.ref, track(1, tick))
		d.Pause(2*tick + late)
		d.Wait(0)
		expect.Equal(t, d.Count("Expired"), expired)
		d.Wait(2 * tick)
		expect.Equal(t, d.Count("Expired"), 1-expired)
	}
}

func TestALeaderAnswersProbesThroughTheBarrierAndProvesItselfSo(t *testing.T) {
	d := newDesk(t, false, NewProof(tick))
	d.Tell(d.ref, Probe{From: 2, Number: 7})
	d.Expect("to role: Notify To=2 Confirm Urgent")
	asked := d.Now()
	d.Tell(d.ref, touch(1, 4*tick))
	d.Expect("to role: Notify To=1 Confirm Urgent")
	d.Wait(time.Millisecond)
	d.Tell(d.ref, d.answer)
	expect.Equal(t, d.proof.AsOf(), asked)
}

func TestARelayForwardsATouchAtOnceAndThoseBehindItTogether(t *testing.T) {
	d := newDesk(t, true, nil)
	for id := range jute.SessionID(3) {
		d.Tell(d.ref, touch(id+1, tick))
	}
	d.Wait(time.Second)
	d.Expect(`
		to role: Forward 0x1
		at 100ms, to role: Forward 0x2 0x3`)
	for range touchesPerForward + 1 {
		d.ref.Post(touch(4, tick))
	}
	d.Run()
	d.Take()
	expect.Equal(t, d.Timers(), 1)
	for range touchesPerForward {
		d.ref.Post(touch(4, tick))
	}
	d.Run()
	expect.Equal(t, d.Count("Forward"), 1)
}

func TestOneProbeIsUnderWayAtATimeForAsLongAsThereAreSessions(t *testing.T) {
	d := newDesk(t, true, NewProof(tick))
	d.Tell(d.ref, touch(1, 4096*time.Millisecond))
	d.Wait(time.Second)
	d.Expect(`
		to role: Forward 0x1
		to role: Forward probe`)
	for range 2 {
		d.Tell(d.ref, d.answer)
		d.Wait(time.Second / 2)
		d.Tell(d.ref, d.answer)
	}
	d.Expect(`
		to role: Forward probe
		to role: Forward probe
		at 256ms, to role: Forward probe`)

	// A shorter session brings the next probe forward, and a longer one does not put it off.
	d.Tell(d.ref, d.answer)
	d.Wait(0)
	d.Tell(d.ref, d.answer, touch(2, 1024*time.Millisecond))
	d.Tell(d.ref, touch(1, 4096*time.Millisecond))
	expect.Equal(t, d.Timers(), 2)
	d.Wait(time.Minute)
	d.Expect(`
		to role: Forward 0x2
		to role: Forward probe
		at 100ms, to role: Forward 0x1`)
	d.Tell(d.ref, d.answer)
	d.Wait(time.Minute)
	d.Expect("")
}

func TestOnlyTheAnswerToTheProbeUnderWayProvesAnything(t *testing.T) {
	d := newDesk(t, true, NewProof(tick))
	waiter := d.Probe("connection")
	d.Tell(d.ref, AwaitProof{From: waiter.Ref})
	d.Tell(d.ref, contract.Notice{Body: relay.Probe(7).Answer()})
	d.Expect("to role: Forward probe")
	asked := d.Now()
	d.Tell(d.ref, d.answer, d.answer)
	d.Expect("to connection: Proved")
	expect.Equal(t, d.proof.AsOf(), asked)

	d.Tell(d.ref, AwaitProof{waiter.Ref, asked - 1}, AwaitProof{waiter.Ref, asked})
	d.Expect(`
		to connection: Proved
		to role: Forward probe`)
	d.Tell(d.ref, contract.Notice{})
	expect.Equal(t, d.Count("has failed: reading the leader's answer"), 1)
}

func TestASessionsIDNamesItsServerAndIsNotTaken(t *testing.T) {
	mint := func(taken jute.SessionID) (jute.SessionID, Password) {
		return Mint(rand.New(rand.NewPCG(1, 1)), 3, func(id jute.SessionID) bool { return id == taken })
	}
	first, password := mint(0)
	second, other := mint(first)
	if first>>serverShift != 3 || second == first || [8]byte(password[:]) == [8]byte(other[:]) || [8]byte(password[8:]) == [8]byte(other[8:]) {
		t.Errorf("it minted %v with %x, and %v with %x", first, password, second, other)
	}
	expect.Equal(t, [3]bool{Proves(password[:], password), Proves(other[:], password), Proves(nil, password)}, [3]bool{true})
}

func TestTheProbeTimerIsOnlyEverBroughtForward(t *testing.T) {
	d := newDesk(t, false, NewProof(tick))
	d.Tell(d.ref, touch(1, 32*time.Second))
	d.Tell(d.ref, d.answer)
	d.Tell(d.ref, touch(2, 4096*time.Millisecond))
	d.Take()
	expect.Equal(t, d.Timers(), 1)
	d.Wait(time.Second / 2)
	d.Expect("at 256ms, to role: Notify To=1 Confirm Urgent")
}

func TestASessionWhoseBucketRangWithoutItGoesInALaterOne(t *testing.T) {
	d := newDesk(t, false, nil)
	d.Tell(d.ref, track(1, tick))
	d.Woken = func(r *stage.Ref) {
		if r.Kind() == "bucket" {
			d.Woken = nil
			d.Pause(2 * tick)
		}
	}
	d.Tell(d.ref, track(2, tick))
	d.Wait(time.Minute)
	d.Expect(`
		at 0s, to prep: Expired Lapses=[{Session=0x1 Number=1 Timeout=1s Heard=1h0m0s}]
		at 2s, to prep: Expired Lapses=[{Session=0x2 Number=1 Timeout=1s Heard=1h0m0s}]`)
}
