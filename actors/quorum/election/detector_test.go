package election

import (
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
)

const (
	ms           = time.Millisecond
	watchedID    = 5
	watchedEpoch = 7
)

// watcher is server 1 of five, which follows server 5.
type watcher struct {
	*Detector
	now  stage.Instant
	next stage.Instant
	step Step
}

func newWatcher(fixed bool) *watcher {
	timing := contract.Timing{Sync: 10 * time.Second, FixedSuspicion: fixed}.WithDefaults()
	w := &watcher{Detector: NewDetector(1, timing, 1), now: stage.Instant(time.Hour)}
	w.follow()
	return w
}

func (w *watcher) follow() {
	w.Watch(watchedID, watchedEpoch, w.now)
	w.tick()
}

func (w *watcher) tick() {
	w.step = w.Tick(w.now)
	w.next = w.now.Add(w.step.Next)
}

// run lets time pass with every tick on time.
func (w *watcher) run(d time.Duration) {
	end := w.now.Add(d)
	for w.next <= end {
		w.now = w.next
		w.tick()
	}
	w.now = end
}

// leaves has voters answer an inquiry, and reports whether the watcher then leaves.
func (w *watcher) leaves(inquiry zab.Inquiry, lost bool, from ...zab.ServerID) (left bool) {
	five := new(zab.Membership)
	for id := range zab.ServerID(5) {
		five.Members = append(five.Members, zab.Member{ID: id + 1})
	}
	for _, id := range from {
		_, left = w.Reply(id, zab.InquiryReply{Inquiry: inquiry, Lost: lost}, zab.Quorums{Active: five}, w.now)
	}
	return left
}

func TestALeaderIsLeftOnlyWhenAQuorumHasLostIt(t *testing.T) {
	w := newWatcher(false)
	early := *w.step.Inquiry
	w.run(299 * ms)
	expect.Equal(t, w.step.Voters, false)
	expect.Equal(t, w.Lost(early, w.now), false)
	w.run(ms)
	expect.Equal(t, w.step.Voters, true)
	expect.Equal(t, w.Lost(early, w.now), true)

	inquiry := *w.step.Inquiry
	expect.Equal(t, w.leaves(inquiry, false, 2, 3, 4), false)
	expect.Equal(t, w.leaves(early, true, 2, 3, 4), false) // asked before the suspicion
	expect.Equal(t, w.leaves(zab.Inquiry{Leader: watchedID, Epoch: watchedEpoch - 1, Sent: inquiry.Sent}, true, 2, 3, 4), false)
	expect.Equal(t, w.leaves(inquiry, true, 2, 2, 9), false) // one voter twice, and a server without a vote
	w.run(400 * ms)
	expect.Equal(t, w.leaves(*w.step.Inquiry, true, 3), false) // the word of server 2 is stale by now
	expect.Equal(t, w.leaves(*w.step.Inquiry, true, 2), true)
}

func TestOnlyAHeartbeatOfItsEpochClearsALeader(t *testing.T) {
	w := newWatcher(false)
	w.run(300 * ms)
	inquiry := *w.step.Inquiry
	w.Hear(watchedID, w.now) // its process runs, but its role may not
	expect.Equal(t, w.Lost(inquiry, w.now), true)
	expect.Equal(t, w.Lost(zab.Inquiry{Leader: watchedID}, w.now), false) // which is enough for a nominee
	w.Beat(watchedID, zab.Heartbeat{Epoch: watchedEpoch + 1}, w.now)
	expect.Equal(t, w.Lost(inquiry, w.now), true)
	w.Beat(watchedID, zab.Heartbeat{Epoch: watchedEpoch}, w.now)
	expect.Equal(t, w.Lost(inquiry, w.now), false)
	expect.Equal(t, w.leaves(inquiry, true, 2, 3, 4), false)
}

func TestAPauseThatEndsJustBehindTheLimitIsNoticed(t *testing.T) {
	w := newWatcher(false)
	inquiry := *w.step.Inquiry
	w.Beat(watchedID, zab.Heartbeat{Epoch: watchedEpoch}, w.now)
	w.tick()
	w.now = w.now.Add(310 * ms)
	expect.Equal(t, w.Lost(inquiry, w.now), false)
	w.tick()
	expect.Equal(t, w.step.Voters, false)
}

func TestARestIsNoSilence(t *testing.T) {
	for rest, limit := range map[time.Duration]time.Duration{125 * ms: 425 * ms, time.Hour: 600 * ms, -time.Hour: 300 * ms} {
		w := newWatcher(false)
		w.Beat(watchedID, zab.Heartbeat{Epoch: watchedEpoch, Rest: rest}, w.now)
		w.run(limit - ms)
		expect.Equal(t, w.step.Voters, false)
		w.run(ms)
		expect.Equal(t, w.step.Voters, true)
	}
}

func TestOwnPauseIsNobodysSilence(t *testing.T) {
	w := newWatcher(false)
	inquiry := *w.step.Inquiry
	w.now = w.now.Add(time.Minute)
	expect.Equal(t, w.Lost(inquiry, w.now), false) // even before its own timer has fired
	w.tick()
	w.run(299 * ms)
	expect.Equal(t, w.step.Voters, false)
	w.run(ms)
	expect.Equal(t, w.step.Voters, true)
}

func TestTheLimitGrowsWithTheRoundTrip(t *testing.T) {
	for fixed, want := range map[bool]time.Duration{false: 540 * ms, true: 300 * ms} {
		w := newWatcher(fixed)
		inquiry := zab.Inquiry{Leader: watchedID, Epoch: watchedEpoch, Sent: time.Duration(w.now)}
		w.run(80 * ms)
		w.leaves(inquiry, false, watchedID)
		expect.Equal(t, w.Limit(), want)
	}
}

func TestTheLimitDoublesWhileLiveLeadersAreDeposed(t *testing.T) {
	w := newWatcher(false)
	depose := func(returnsAfter time.Duration) {
		w.run(w.Limit())
		expect.Equal(t, w.leaves(*w.step.Inquiry, true, 2, 3), true)
		w.now = w.now.Add(returnsAfter)
		w.Hear(watchedID, w.now)
		w.follow()
	}
	for range 2 * mistakesPerDoubling {
		depose(5 * time.Second) // it really was away
	}
	expect.Equal(t, w.Limit(), 300*ms)
	for range mistakesPerDoubling {
		depose(100 * ms)
	}
	expect.Equal(t, w.Limit(), 600*ms)
	w.run(patienceHalfLife + time.Second)
	expect.Equal(t, w.Limit(), 300*ms)
}

func TestAFixedLimitNeitherDoublesNorMeasures(t *testing.T) {
	w := newWatcher(true)
	w.patience.doublings = 2
	expect.Equal(t, w.Limit(), 300*ms)
	expect.Equal(t, w.step.Inquiry, nil)
}

func TestOnlyTheAnswersAboutItsOwnLeaderCount(t *testing.T) {
	w := newWatcher(false)
	w.run(300 * ms)
	inquiry := *w.step.Inquiry
	another := inquiry
	another.Leader++
	expect.Equal(t, w.leaves(another, true, 2, 3), false)
	w.now = w.now.Add(100 * ms) // as in a pause
	expect.Equal(t, w.leaves(inquiry, true, 2, 3), false)
	w.Unwatch()
	expect.Equal(t, w.leaves(inquiry, true, 2, 3), false)
}

func TestWhatAMemberSaysOfLeadersThatItDoesNotWatch(t *testing.T) {
	w := newWatcher(false)
	w.Unwatch()
	w.Beat(2, zab.Heartbeat{Epoch: 3}, w.now)
	w.Hear(3, w.now)
	w.Hear(4, w.now)
	w.Forget(2)
	w.Forget(3)
	w.follow()
	for inquiry, lost := range map[zab.Inquiry]bool{
		{Leader: 1}: false, {Leader: 2, Epoch: 3}: false, {Leader: 2, Epoch: 4}: true, {Leader: 3}: true, {Leader: 4}: false,
	} {
		if got := w.Lost(inquiry, w.now); got != lost {
			t.Errorf("%+v: lost is %v", inquiry, got)
		}
	}
}

func TestOnlyTheLeadersAnswerToAMeasurementIsARoundTrip(t *testing.T) {
	w := newWatcher(false)
	measuring := *w.step.Inquiry
	other := measuring
	other.Sent -= 10 * ms
	w.run(40 * ms)
	w.leaves(measuring, false, 2)
	w.leaves(other, false, watchedID)
	expect.Equal(t, w.Limit(), 300*ms)
	w.measure(40 * ms)
	w.measure(80 * ms)
	expect.Equal(t, w.roundTrip, 50*ms)
}

func TestOnlyTheDeposedLeadersFirstWordShowsAMistake(t *testing.T) {
	p := patience{deposed: 5, deposedAt: 1}
	p.hear(4, 2, time.Second)
	expect.Equal(t, p.mistakes, 0)
	p.hear(5, 2, time.Second)
	p.hear(5, 3, time.Second)
	expect.Equal(t, p.mistakes, 1)
}
