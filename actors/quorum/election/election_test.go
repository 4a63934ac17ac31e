package election

import (
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
)

const ourEnsemble zab.EnsembleID = 2

// booth is the election of server 2, between its peer and its manager.
type booth struct {
	*stagetest.Stage
	ref       *stage.Ref
	published status.Published
	standing  Standing
}

func newBooth(t *testing.T) *booth {
	b := &booth{Stage: stagetest.New(t), standing: Standing{
		Quorums: zab.Quorums{Active: lines(1, 2, 3)}, HasHistory: true, Ensemble: ourEnsemble, Bound: true, Protocol: zab.NewestProtocol,
	}}
	b.Omitted = []string{"Quorums", "quorums", "Speaks", "HasHistory", "Ensemble", "Bound", "Attempt", "Sent", "SawHistory"}
	spec := Spec(Options{Self: 2, Timing: testTiming, Published: &b.published})
	e := spec.New().(*election)
	spec.New = stage.Instance(e)
	b.ref = b.Probe("peer").Spawn(spec)
	e.manager = b.Probe("manager").Ref
	return b
}

func (b *booth) look() { b.Tell(b.ref, Look{Standing: b.standing, Successor: zab.NoServer}) }

// word is what a member of the same ensemble says in the first round.
func (b *booth) word(role zab.Role, leader zab.ServerID) *zab.Notification {
	return &zab.Notification{
		Role: role, Round: 1, Vote: zab.Vote{Leader: leader}, Quorums: b.standing.Quorums,
		HasHistory: b.standing.HasHistory, Ensemble: b.standing.Ensemble, Bound: b.standing.Bound, Speaks: zab.NewestProtocol,
	}
}

func (b *booth) established(leader zab.ServerID, epoch zab.Epoch) *zab.Notification {
	n := b.word(zab.Leading, leader)
	n.Established, n.Vote.Epoch = true, epoch
	return n
}

func (b *booth) hear(from zab.ServerID, message zab.Message) { b.Tell(b.ref, received{from, message}) }

// settle has a leader, which may be the member itself, established in epoch 5.
func (b *booth) settle(leader zab.ServerID) {
	b.Tell(b.ref, Look{Standing: b.standing, Successor: leader}, Established{5, ourEnsemble, b.standing.Protocol})
	b.Take()
}

func TestAQuorumWaitsAWhileForABetterVote(t *testing.T) {
	b := newBooth(t)
	b.look()
	b.hear(1, b.word(zab.Looking, 2))
	b.Wait(finalizeWait / 2)
	b.hear(1, b.word(zab.Looking, 2))
	b.Expect(`
		to manager: connectTo
		to manager: tellAll message=(Notification Round=1 Vote=2)`)
	b.Wait(finalizeWait / 2)
	b.Expect(`
		at 100ms, to manager: tellAll message=(Notification Round=1 Vote=2)
		at 100ms, to peer: Elected Leader=2
		at 100ms, to manager: tellAll message=(Notification Role=leader Round=1 Vote=2)`)
}

func TestTheWaitForABetterVoteStartsAgainWithOne(t *testing.T) {
	b := newBooth(t)
	b.Ignore("to manager")
	b.look()
	b.hear(1, b.word(zab.Looking, 2))
	b.Wait(finalizeWait / 2)
	b.hear(1, b.word(zab.Looking, 3))
	b.Wait(finalizeWait)
	b.Expect("at 200ms, to peer: Elected Leader=3")
}

func TestTheWaitForABetterVoteEndsWithTheQuorum(t *testing.T) {
	for name, end := range map[string]stage.Message{"a lost link": linkDown{1}, "a withdrawal": Withdraw{}, "a silent port": portSilent{1}} {
		t.Run(name, func(t *testing.T) {
			b := newBooth(t)
			b.look()
			b.hear(1, b.word(zab.Looking, 2))
			b.Tell(b.ref, end)
			b.Wait(time.Minute)
			expect.Equal(t, b.Count("Elected"), 0)
		})
	}
}

func TestNobodyWaitsForAVoterThatIsDown(t *testing.T) {
	for name, c := range map[string]struct {
		events  []stage.Message
		blank   bool
		elected int
	}{
		"down":                             {events: []stage.Message{linkDown{3}}, elected: 1},
		"back":                             {events: []stage.Message{linkDown{3}, linkUp{3}}},
		"only its port is open":            {events: []stage.Message{linkDown{3}, portOpen{3}}, elected: 1},
		"only its port, beside blanks":     {events: []stage.Message{linkDown{3}, portOpen{3}}, blank: true},
		"its port is silent":               {events: []stage.Message{portSilent{3}}, elected: 1},
		"its port is silent, among blanks": {events: []stage.Message{portSilent{3}}, blank: true},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBooth(t)
			b.standing.HasHistory = !c.blank
			b.look()
			b.Tell(b.ref, c.events...)
			b.hear(1, b.word(zab.Looking, 2))
			expect.Equal(t, b.Count("Elected"), c.elected)
		})
	}
}

func TestFoundersStopLeaningWhenAPortOpens(t *testing.T) {
	for event, elected := range map[stage.Message]int{linkDown{3}: 1, portOpen{3}: 0, portSilent{3}: 0} {
		b := newBooth(t)
		b.standing.HasHistory, b.standing.Quorums.Active = false, lines(0, 1, 2, 3, 4)
		b.look()
		b.Wait(firstResend) // so that no repeat comes before the end of the wait
		b.Tell(b.ref, linkDown{3})
		b.hear(4, b.word(zab.Looking, 0))
		b.hear(0, b.word(zab.Looking, 2))
		b.hear(1, b.word(zab.Looking, 2))
		b.Tell(b.ref, event)
		b.Wait(finalizeWait)
		expect.Equal(t, b.Count("Elected"), elected)
	}
}

func TestASoleVoterIsElectedAtOnceAndOnlyOnce(t *testing.T) {
	b := newBooth(t)
	b.Ignore("connectTo")
	b.standing.Quorums.Active = lines(2)
	b.look()
	b.Wait(time.Minute)
	b.Expect(`
		to manager: tellAll message=(Notification Round=1 Vote=2)
		to manager: tellAll message=(Notification Role=leader Round=1 Vote=2)
		to peer: Elected Leader=2
		at 300ms, to manager: hush`)
}

func TestANewElectionEndsTheTimersOfTheLastRole(t *testing.T) {
	b := newBooth(t)
	b.settle(3)
	b.look()
	expect.Equal(t, b.Timers(), 1)
	b.Take()
	b.Tell(b.ref, link.Accepted{})
	b.Expect("to manager: Accepted")
}

func TestANomineeWithoutALineIsGivenUp(t *testing.T) {
	b := newBooth(t)
	b.Ignore("to manager")
	b.standing.Quorums.Active = lines(1, 2, 3, 4, 5)
	b.look()
	// Only the first to back server 9 knows where it is, and is then lost.
	for _, id := range []zab.ServerID{1, 3, 4} {
		n := b.word(zab.Looking, 9)
		if id == 1 {
			n.Quorums.Pending = lines(1, 9)
		}
		b.hear(id, n)
	}
	b.Tell(b.ref, linkDown{1}, linkDown{5})
	b.Expect("to peer: Abandon Reason=there is no line for server 9, which was elected")
}

func TestANomineeIsAskedForSignsOfLifeAndAHeartbeatPutsTheNextLookOff(t *testing.T) {
	b := newBooth(t)
	b.Tell(b.ref, Look{Standing: b.standing, Successor: 3})
	b.Take()
	b.Wait(100 * time.Millisecond)
	b.Expect("at 75ms, to manager: tell to=3 message=(Inquiry Leader=3)")
	b.settle(3)
	b.Wait(measureEvery / 20)
	b.Take()
	b.Pause(measureEvery)
	b.hear(1, &zab.Heartbeat{Epoch: 5})
	b.Expect("")
	b.hear(3, &zab.Heartbeat{Epoch: 5})
	b.Expect("to manager: tell to=3 message=(Inquiry Leader=3 Epoch=5)")
}

func TestAnElectionThatGetsNowhereRepeatsItselfAndRenewsSilentLinks(t *testing.T) {
	b := newBooth(t)
	b.Ignore("renew id=2") // the manager has no link to its own member
	b.look()
	b.hear(1, b.word(zab.Looking, 1))
	b.Wait(7 * time.Second)
	b.Expect(`
		to manager: connectTo
		to manager: tellAll message=(Notification Round=1 Vote=2)
		to manager: tell to=1 message=(Notification Round=1 Vote=2 Reply)
		at 200ms, to manager: tellAll message=(Notification Round=1 Vote=2)
		at 600ms, to manager: tellAll message=(Notification Round=1 Vote=2)
		at 1.4s, to manager: tellAll message=(Notification Round=1 Vote=2)
		at 3s, to manager: tellAll message=(Notification Round=1 Vote=2)
		at 6.2s, to manager: renew id=3
		at 6.2s, to manager: tellAll message=(Notification Round=1 Vote=2)`)
	expect.Equal(t, strings.HasPrefix(b.published.Get().Reason, "a quorum is present, but has not agreed"), true)
	b.look()
	b.Wait(firstResend)
	b.Expect(`
		to manager: connectTo
		to manager: tellAll message=(Notification Round=2 Vote=2)
		at 200ms, to manager: tellAll message=(Notification Round=2 Vote=2)`)
}

func TestALeaderThatCouldNotBeJoinedIsBelievedAgainInTheEnd(t *testing.T) {
	b := newBooth(t)
	b.Ignore("to manager")
	b.standing.FailedToJoin = new(zab.ServerID(3))
	b.look()
	b.hear(3, b.established(3, 5))
	b.Wait(firstResend + forgiveAfter)
	b.Expect("at 600ms, to peer: Elected Leader=3")
}

func TestASuccessorWinsUnopposedIfItIsAVoter(t *testing.T) {
	b := newBooth(t)
	b.Tell(b.ref, Look{Standing: b.standing, Successor: 9})
	b.Expect(`
		to manager: connectTo
		to manager: tellAll message=(Notification Round=1 Vote=2)`)
	b.Tell(b.ref, Look{Standing: b.standing, Successor: 1})
	b.Expect(`
		to manager: connectTo
		to manager: tell to=1 message=(Inquiry Leader=1)
		to manager: tellAll message=(Notification Role=follower Round=2 Vote=1)
		to peer: Elected Leader=1`)
	b.Tell(b.ref, linkDown{1})
	b.Expect(`
		to peer: Abandon Reason=the nominee cannot gather a quorum
		to manager: hush`)
	// It is down already.
	b.Tell(b.ref, Look{Standing: b.standing, Successor: 1})
	expect.Equal(t, b.Count("Abandon"), 1)
}

func TestBetweenRolesOnlyInquiriesAreAnswered(t *testing.T) {
	b := newBooth(t)
	b.settle(3)
	b.Tell(b.ref, Withdraw{})
	b.hear(1, b.word(zab.Looking, 1))
	b.Tell(b.ref, Established{Epoch: 6}, Reconfigured{lines(1, 2)}, role.Pulse{}, linkDown{3})
	b.Wait(time.Minute)
	b.hear(1, &zab.Inquiry{Leader: 3, Epoch: 5})
	b.Expect(`
		to manager: hush
		to manager: connectTo
		to manager: tell to=1 message=(InquiryReply Inquiry={Leader=3 Epoch=5} Lost)`)
}

func TestASettledMemberTellsOfItsEpochAndMembership(t *testing.T) {
	b := newBooth(t)
	b.Omitted = []string{"Speaks", "Sent"}
	b.standing.Protocol, b.standing.Bound = zab.FirstProtocol, false
	b.Tell(b.ref, Look{Standing: b.standing, Successor: 3})
	b.Take()
	b.Tell(b.ref, Established{Epoch: 5, Ensemble: 4}, Reconfigured{lines(2, 3)})
	// Under the first protocol there are no heartbeats to miss.
	b.Wait(time.Minute)
	b.Expect(`
		to manager: tellAll message=(Notification Role=follower Round=1 Vote=3(epoch 5, 0.0) Established HasHistory Ensemble=0000000000000004 Bound Quorums={Active=[1 2 3]})
		to manager: connectTo quorums={Active=[2 3]}
		to manager: tellAll message=(Notification Role=follower Round=1 Vote=3(epoch 5, 0.0) Established HasHistory Ensemble=0000000000000004 Bound Quorums={Active=[2 3]})`)
}

func TestAnotherEnsemblesMemberIsLoggedOnceAndCountsAsDown(t *testing.T) {
	b := newBooth(t)
	b.look()
	b.hear(1, b.word(zab.Looking, 2))
	b.Take()
	b.Ignore("to manager")
	foreign := b.established(3, 9)
	foreign.Ensemble++
	b.hear(3, foreign)
	b.hear(3, foreign)
	b.Expect(`
		log error: ignoring a server that belongs to another ensemble: check the server lines, or empty the data directory of the one that is wrong
		to peer: Elected Leader=2`)
	for id := range zab.ServerID(2 * zab.MaxMembers) {
		b.hear(10+id, foreign)
	}
	expect.Equal(t, b.Count("log error"), zab.MaxMembers-1)
}

func TestWhoseVoteIsTakenUp(t *testing.T) {
	for name, c := range map[string]struct {
		alter   func(own *Standing, n *zab.Notification)
		takenUp bool
	}{
		"the ensemble's":           {func(*Standing, *zab.Notification) {}, true},
		"a founder's":              {func(_ *Standing, n *zab.Notification) { n.Bound = false }, true},
		"outside data":             {func(_ *Standing, n *zab.Notification) { n.Bound, n.Ensemble = false, 0 }, false},
		"outside data that yields": {func(_ *Standing, n *zab.Notification) { n.Bound, n.Ensemble, n.Yields = false, 0, true }, true},
		"a blank's":                {func(_ *Standing, n *zab.Notification) { n.Bound, n.Ensemble, n.HasHistory = false, 0, false }, true},
		"a blank observer's": {func(_ *Standing, n *zab.Notification) {
			n.Bound, n.Ensemble, n.HasHistory, n.Abstains = false, 0, false, true
		}, false},
		"outside data, by its like": {func(s *Standing, n *zab.Notification) { s.Bound, n.Bound, n.Ensemble = false, false, 0 }, true},
		"an old release's":          {func(_ *Standing, n *zab.Notification) { n.Speaks = zab.FirstProtocol }, false},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBooth(t)
			n := b.word(zab.Looking, 3)
			c.alter(&b.standing, n)
			b.look()
			b.hear(3, n)
			expect.Equal(t, b.Count("Vote=3") > 0, c.takenUp)
		})
	}
}

func TestWhatANewerMembershipLeadsTo(t *testing.T) {
	versioned := func(ids ...zab.ServerID) *zab.Membership {
		m := lines(ids...)
		m.Version = 1
		return m
	}
	active, pending := zab.Quorums{Active: versioned(1, 3)}, zab.Quorums{Active: lines(1, 3), Pending: versioned(1, 2, 3)}
	for name, c := range map[string]struct {
		theirs                                   zab.Quorums
		reconfig, observer, settled, established bool
		want                                     string
	}{
		"active":                   {theirs: active, reconfig: true, want: "NewerConfig Config=[1 3]"},
		"active, with no reconfig": {theirs: active},
		"active, once settled":     {theirs: active, reconfig: true, settled: true},
		"the same":                 {theirs: zab.Quorums{Active: lines(1, 3)}, reconfig: true, observer: true},
		"pending, for an observer": {theirs: pending, observer: true, want: "Promoted"},
		"pending, for a voter":     {theirs: pending},
		"pending, once settled":    {theirs: pending, observer: true, settled: true},
		"pending, under a leader":  {theirs: pending, observer: true, established: true},
		"pending, for others":      {theirs: zab.Quorums{Active: lines(1, 3), Pending: versioned(1, 3, 4)}, observer: true},
		"pending, and no newer":    {theirs: zab.Quorums{Active: lines(1, 3), Pending: lines(1, 2, 3)}, observer: true},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBooth(t)
			b.standing.Reconfig, b.standing.Observer = c.reconfig, c.observer
			if b.look(); c.settled {
				b.settle(3)
			}
			b.Take()
			n := b.word(zab.Following, 3)
			n.Quorums, n.Established = c.theirs, c.established
			if b.hear(1, n); c.want != "" {
				c.want = "to peer: " + c.want + "\nto manager: hush"
			}
			b.Expect(c.want)
		})
	}
}

func TestOnlyAListedMembersLaterLeaderEndsARole(t *testing.T) {
	b := newBooth(t)
	b.settle(3)
	nominee := b.established(1, 6)
	nominee.Established = false
	b.hear(1, nominee)
	b.hear(1, b.established(1, 5))
	b.hear(3, b.established(3, 6))
	b.hear(7, b.established(7, 6))
	b.Expect("")
	b.hear(1, b.established(1, 6))
	b.Expect(`
		to peer: Abandon Reason=server 1 is established in the later epoch 6
		to manager: hush`)
}

func TestALeaderBeatsOnlyWhileItsRoleRuns(t *testing.T) {
	b := newBooth(t)
	b.Tell(b.ref, Look{Standing: b.standing, Successor: 2})
	b.Take()
	b.Tell(b.ref, role.Pulse{})
	b.Expect("")
	b.Tell(b.ref, Established{5, ourEnsemble, zab.NewestProtocol})
	b.Wait(testTiming.Suspicion - 1)
	b.Tell(b.ref, role.Pulse{Rest: 100 * time.Millisecond})
	b.Wait(testTiming.Suspicion)
	b.hear(1, &zab.Inquiry{Leader: 2, Epoch: 5})
	b.Expect(`
		to manager: tellAll message=(Notification Role=leader Round=1 Vote=2(epoch 5, 0.0) Established)
		to manager: tellAll message=(Heartbeat Epoch=5 Rest=100ms)
		to manager: tell to=1 message=(InquiryReply Inquiry={Leader=2 Epoch=5})`)

	b.Wait(time.Second)
	b.hear(1, b.word(zab.Looking, 1))
	b.hear(1, &zab.Inquiry{Leader: 2, Epoch: 5})
	b.Tell(b.ref, Reconfigured{lines(1, 2)})
	b.Expect(`
		at 100ms, to manager: hush
		to manager: tell to=1 message=(InquiryReply Inquiry={Leader=2 Epoch=5} Lost)
		to manager: connectTo`)

	b.Tell(b.ref, role.Pulse{})
	b.Expect(`
		to manager: tellAll message=(Notification Role=leader Round=1 Vote=2(epoch 5, 0.0) Established)
		to manager: tellAll message=(Heartbeat Epoch=5)`)
}

func TestNobodyBeatsButALeaderUnderTheNewerProtocol(t *testing.T) {
	b := newBooth(t)
	b.settle(3)
	b.Tell(b.ref, role.Pulse{})
	b.Expect("")
	b.settle(2)
	b.Tell(b.ref, Withdraw{}, role.Pulse{})
	b.Expect("to manager: hush")
	b.standing.Protocol = zab.FirstProtocol
	b.settle(2)
	b.Tell(b.ref, role.Pulse{})
	b.Wait(time.Second)
	b.Expect("at 300ms, to manager: hush")
}

func TestASilentLeaderIsLeftOnceAQuorumHasLostIt(t *testing.T) {
	b := newBooth(t)
	b.settle(3)
	for range 4 {
		b.Wait(100 * time.Millisecond)
		b.hear(3, &zab.Heartbeat{Epoch: 5})
	}
	b.Expect("")
	b.Wait(testTiming.Suspicion)
	b.Expect(`
		at 300ms, to manager: tell to=3 message=(Inquiry Leader=3 Epoch=5)
		at 300ms, to manager: tell to=1 message=(Inquiry Leader=3 Epoch=5)`)
	b.hear(1, &zab.InquiryReply{Inquiry: zab.Inquiry{Leader: 3, Epoch: 5, Sent: time.Duration(b.Now())}, Lost: true})
	b.Wait(time.Second)
	b.Expect(`
		to peer: Abandon Reason=server 3 has been silent for 300ms, and a quorum has lost it too
		to manager: hush`)

	// The next election does not wait for it.
	b.look()
	next := b.word(zab.Looking, 2)
	next.Round = 2
	b.hear(1, next)
	expect.Equal(t, b.Count("Elected"), 1)
}

func TestALongSuspicionRenewsTheLinksOnWhichNothingIsHeard(t *testing.T) {
	b := newBooth(t)
	b.standing.Quorums.Active = lines(1, 2, 3, 4, 5)
	b.settle(3)
	b.Ignore("Inquiry", "id=2")
	b.Wait(lastResend)
	b.hear(4, new(zab.InquiryReply))
	b.Wait(lastResend / 2)
	b.Expect(`
		at 325ms, to manager: renew id=1
		at 325ms, to manager: renew id=3
		at 325ms, to manager: renew id=5`)
}

func TestAnElectionThatIsWithdrawnIsNeverDecided(t *testing.T) {
	b := newBooth(t)
	b.look()
	b.hear(1, b.word(zab.Looking, 2))
	b.Tell(b.ref, Withdraw{})
	b.Take()
	b.Tell(b.ref, linkDown{3})
	b.Expect("")
}
