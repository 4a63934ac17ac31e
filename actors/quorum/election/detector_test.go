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
	now     stage.Instant
	next    stage.Instant
	inquiry Inquiry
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
	w.inquiry = w.Tick(w.now)
	w.next = w.now.Add(w.inquiry.Next)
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

// leaves has voters answer a probe, and reports whether the watcher then leaves.
func (w *watcher) leaves(probe zab.Probe, lost bool, from ...zab.ServerID) (left bool) {
	five := new(zab.Membership)
	for id := range zab.ServerID(5) {
		five.Members = append(five.Members, zab.Member{ID: id + 1})
	}
	for _, id := range from {
		_, left = w.Reply(id, zab.ProbeReply{Probe: probe, Lost: lost}, zab.Quorums{Active: five}, w.now)
	}
	return left
}

func TestALeaderIsLeftOnlyWhenAQuorumHasLostIt(t *testing.T) {
	w := newWatcher(false)
	early := *w.inquiry.Probe
	w.run(299 * ms)
	expect.Equal(t, w.inquiry.Voters, false)
	expect.Equal(t, w.Lost(early, w.now), false)
	w.run(ms)
	expect.Equal(t, w.inquiry.Voters, true)
	expect.Equal(t, w.Lost(early, w.now), true)

	probe := *w.inquiry.Probe
	expect.Equal(t, w.leaves(probe, false, 2, 3, 4), false)
	expect.Equal(t, w.leaves(early, true, 2, 3, 4), false) // asked before the suspicion
	expect.Equal(t, w.leaves(zab.Probe{Leader: watchedID, Epoch: watchedEpoch - 1, Sent: probe.Sent}, true, 2, 3, 4), false)
	expect.Equal(t, w.leaves(probe, true, 2, 2, 9), false) // one voter twice, and a server without a vote
	w.run(400 * ms)
	expect.Equal(t, w.leaves(*w.inquiry.Probe, true, 3), false) // the word of server 2 is stale by now
	expect.Equal(t, w.leaves(*w.inquiry.Probe, true, 2), true)
}

func TestOnlyAHeartbeatOfItsEpochClearsALeader(t *testing.T) {
	w := newWatcher(false)
	w.run(300 * ms)
	probe := *w.inquiry.Probe
	w.Hear(watchedID, w.now) // its process runs, but its role may not
	expect.Equal(t, w.Lost(probe, w.now), true)
	expect.Equal(t, w.Lost(zab.Probe{Leader: watchedID}, w.now), false) // which is enough for a nominee
	w.Beat(watchedID, watchedEpoch+1, w.now)
	expect.Equal(t, w.Lost(probe, w.now), true)
	w.Beat(watchedID, watchedEpoch, w.now)
	expect.Equal(t, w.Lost(probe, w.now), false)
	expect.Equal(t, w.leaves(probe, true, 2, 3, 4), false)
}

func TestOwnPauseIsNobodysSilence(t *testing.T) {
	w := newWatcher(false)
	probe := *w.inquiry.Probe
	w.now = w.now.Add(time.Minute)
	expect.Equal(t, w.Lost(probe, w.now), false) // even before its own timer has fired
	w.tick()
	w.run(299 * ms)
	expect.Equal(t, w.inquiry.Voters, false)
	w.run(ms)
	expect.Equal(t, w.inquiry.Voters, true)
}

func TestTheLimitGrowsWithTheRoundTrip(t *testing.T) {
	for fixed, want := range map[bool]time.Duration{false: 540 * ms, true: 300 * ms} {
		w := newWatcher(fixed)
		probe := zab.Probe{Leader: watchedID, Epoch: watchedEpoch, Sent: time.Duration(w.now)}
		w.run(80 * ms)
		w.leaves(probe, false, watchedID)
		expect.Equal(t, w.Limit(), want)
	}
}

func TestTheLimitDoublesWhileLiveLeadersAreDeposed(t *testing.T) {
	w := newWatcher(false)
	depose := func(returnsAfter time.Duration) {
		w.run(w.Limit())
		expect.Equal(t, w.leaves(*w.inquiry.Probe, true, 2, 3), true)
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
