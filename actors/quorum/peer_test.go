package quorum

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/election"
	"github.com/troupe-zk/troupe/actors/quorum/internal/roletest"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

var z = zab.NewZxid

// house is a peer with real roles, whose log ends at 1.2, and the test as its election.
type house struct {
	*roletest.Member
	opts Options
	peer *peerActor
	ref  *stage.Ref
}

func newHouse(t *testing.T) *house {
	h := &house{Member: roletest.NewMember(t, 2)}
	h.opts = Options{Self: 1, Config: h.Env.Quorums.Active, Timing: h.Env.Timing, Limits: h.Env.Limits, Network: h.Net, Published: h.Env.Published}
	h.Omitted = append(h.Omitted, "Attempt", "HasHistory", "Bound", "Position")
	h.Ignore("Pulse", "looking for a leader")
	return h
}

func (h *house) open() error {
	h.opts.Store = h.StoreOptions()
	h.peer = newPeer(h.opts, h.Service, h.Log())
	return h.peer.open()
}

// start leaves the peer looking, with its first word to the election lost.
func (h *house) start() *house {
	h.Must(h.open())
	h.Hold("election")
	if h.ref = h.Peer.Spawn(stage.Spec{Name: "member", New: stage.Instance(h.peer)}); !h.peer.standalone() {
		h.peer.election = h.Env.Election
	}
	return h
}

// quietly is start, and empties the journal.
func (h *house) quietly() *house {
	h.start().Take()
	return h
}

func (h *house) elect(id zab.ServerID) {
	leader, _ := h.peer.config.Member(id)
	h.Tell(h.ref, election.Elected{Attempt: h.peer.attempt, Leader: leader})
}

func (h *house) abandon() { h.Tell(h.ref, election.Abandon{Attempt: h.peer.attempt, Reason: "a test"}) }

// end has the role end in the ordinary way.
func (h *house) end(ending role.Ending) {
	h.Tell(h.ref, ending)
	h.Peer.Stop(h.peer.role)
}

// fail tells the peer that its role has failed. The real one stays behind, and never runs.
func (h *house) fail(err error) {
	h.Hold("follower")
	h.elect(2)
	h.Tell(h.ref, stage.Terminated{Child: h.peer.role, Err: err})
}

func (h *house) call(name string, first zab.Message) { h.Net.Call("s1:1", h.Conn(name)).Say(first) }

func versioned(version zab.Zxid, ids ...zab.ServerID) *zab.Membership {
	m := roletest.Voters(ids...)
	m.Version = version
	return m
}

func (h *house) storeMeta(change func(*store.Meta)) {
	meta := h.Env.Store.Meta()
	change(&meta)
	h.Must(h.Env.Store.SetMeta(meta))
}

func (h *house) logChange(config *zab.Membership) {
	h.Must(h.Env.Store.Append([]zab.Record{{Zxid: config.Version, Prev: h.Env.History().Last(), Config: config}}))
	h.Must(h.Env.Store.Sync(0))
}

func (h *house) damage() { h.Disk.Delete(h.Disk.Paths()[0]) }

func TestAPeerShowsWhereItStandsFromStartToStop(t *testing.T) {
	h := newHouse(t)
	h.Must(h.open())
	h.NoteStatus()
	h.Expect(`
		listen at s1:1
		listen at s1:2
		the service loads 0 bytes at 0.0
		Status Phase=election Leader=-1 Reason=it is starting Config=[1 2 3]`)
	h.peer.unbind()
	h.quietly()
	h.Wait(100 * time.Millisecond)
	h.elect(2)
	h.NoteStatus("Config")
	h.Wait(200 * time.Millisecond)
	h.Tell(h.ref, role.Established{Epoch: 2, Protocol: zab.NewestProtocol}, role.LogGrowth{Records: 5})
	h.NoteStatus("Config")
	h.Expect(`
		log info: elected server 2
		dial s2:1
		Status Phase=discovery Leader=2 Reason=it is starting Elections=1
		to election: Established Epoch=2
		Status Phase=discovery Leader=2 Protocol=2 Reason=it has joined a quorum, and is applying what was committed Elections=1`)

	h.abandon()
	h.NoteStatus("Config", "Reason")
	h.Expect(`
		log warn: no longer follower: a test
		to election: Withdraw
		stop dialling s2:1
		to election: Look Standing={Quorums={Active=[1 2 3]}} Successor=-1
		Status Phase=election Leader=-1 Protocol=2 Elections=2`)
	h.Wait(50 * time.Millisecond)
	h.elect(1)
	h.Tell(h.ref, role.Established{Epoch: 3}, role.Established{Epoch: 3})
	h.ExpectFigures("election_time 150/2, leader_unavailable_time 50/1, unavailable_time 350/2")
	h.Take()

	h.Tell(h.ref, stopRequested{})
	h.Release("election")
	h.NoteStatus("Config")
	h.Expect(`
		log info: no longer leader: told to stop
		to election: Withdraw
		stop listening at s1:1
		stop listening at s1:2
		member has stopped
		Status Phase=election Leader=-1 Reason=it has stopped Elections=2`)
	expect.Equal(t, h.Events(), []string{"elected server 2", "no longer follower: a test", "elected server 1", "no longer leader: told to stop"})
}

func TestAnOutcomeOfAnEarlierElectionIsIgnored(t *testing.T) {
	h := newHouse(t).quietly()
	stale := election.Elected{Attempt: h.peer.attempt}
	h.abandon()
	h.Expect(`
		log info: a test
		to election: Withdraw
		to election: Look Standing={Quorums={Active=[1 2 3]}} Successor=-1`)
	h.Tell(h.ref, stale, contract.SnapshotRequest{}, stage.Terminated{Child: h.Service.Resident})
	h.Expect("")
}

func TestAMemberVotesWithItsEpochAndTheEndOfItsLogHoweverLittleIsApplied(t *testing.T) {
	h := newHouse(t)
	h.storeMeta(func(m *store.Meta) { m.AcceptedEpoch, m.CurrentEpoch = 7, 3 })
	h.quietly().Omitted = []string{"Quorums", "Attempt", "Ensemble"}
	h.abandon()
	h.Expect(`
		log info: a test
		to election: Withdraw
		to election: Look Standing={Position={Epoch=3 Zxid=1.2} Bound HasHistory Protocol=2} Successor=-1`)
	expect.Equal(t, h.peer.store.Meta().AcceptedEpoch, 7)
}

func TestElectionsThatBringNothingComeLessOften(t *testing.T) {
	h := newHouse(t).quietly()
	h.Ignore("log", "dial", "Withdraw")
	h.Omitted = append(h.Omitted, "Standing", "Successor")
	fruitless := func() {
		for range patientRetries + 2 {
			h.elect(2)
			h.abandon()
			h.Wait(time.Second)
		}
	}
	fruitless()
	h.Expect(`
		to election: Look
		to election: Look
		at 10ms, to election: Look
		at 20ms, to election: Look`)
	h.elect(2)
	h.Tell(h.ref, role.Established{})
	h.abandon()
	h.Take()
	fruitless()
	h.Expect(`
		to election: Look
		to election: Look
		at 10ms, to election: Look
		at 20ms, to election: Look`)

	// Whatever ends the pause early does not leave its timer behind.
	h.elect(2)
	h.abandon()
	h.Tell(h.ref, lookDue{})
	h.Wait(time.Second)
	h.Expect("to election: Look")
}

func TestWhatARoleLeavesHoldsForOneElection(t *testing.T) {
	h := newHouse(t).quietly()
	h.Ignore("log", "dial", "Withdraw", "Pulse")
	h.Omitted = append(h.Omitted, "Quorums")
	h.elect(2)
	h.end(role.Leave(role.Unreachable, "no route"))
	expect.Equal(t, h.Env.Published.Get().Reason, "no route")
	h.elect(1)
	h.end(role.Ending{Cause: role.Upgrade, Successor: 3})
	h.abandon()
	h.Wait(time.Second)
	h.Expect(`
		to election: Look Standing={FailedToJoin=2 Unreachable} Successor=-1
		to election: Look Standing={} Successor=3
		to election: Look Standing={} Successor=-1`)
}

func TestHowTheEndOfARoleIsLogged(t *testing.T) {
	h := newHouse(t).quietly()
	h.Ignore("to ", "dial", "elected", "looking")
	for _, ending := range []role.Ending{
		role.Leave(role.Trouble, "trouble in an outage"), role.Leave(role.Refused, "refused"), role.Leave(role.Refused, "refused"),
		role.Leave(role.Refused, "refused anew"), role.Leave(role.Diverged, "diverged"),
	} {
		h.elect(2)
		h.end(ending)
		h.Wait(100 * time.Millisecond)
	}
	expect.Equal(t, h.peer.env.Diverged, true)
	h.elect(2)
	h.abandon()
	h.Wait(time.Second)
	expect.Equal(t, h.peer.env.Diverged, true)
	for _, cause := range []role.Cause{role.Planned, role.Trouble} {
		h.elect(2)
		h.Tell(h.ref, role.Established{})
		h.end(role.Leave(cause, "after serving"))
	}
	h.elect(2)
	h.Tell(h.ref, role.Established{}, stopRequested{}, role.Leave(role.Trouble, "while stopping"))
	h.Expect(`
		log info: no longer follower: trouble in an outage
		log error: no longer follower: refused
		log info: no longer follower: refused
		log error: no longer follower: refused anew
		log error: no longer follower: diverged
		log info: no longer follower: a test
		log info: no longer follower: after serving
		log warn: no longer follower: after serving
		log info: no longer follower: while stopping
		stop listening at s1:1
		stop listening at s1:2`)
}

func TestAnOutageIsWarnedOfLessAndLessOften(t *testing.T) {
	h := newHouse(t).quietly()
	h.Ignore("to ", "log info")
	h.Wait(time.Second)
	since := h.Env.Published.Get().Since
	h.abandon()
	expect.Equal(t, h.Env.Published.Get().Since, since)
	h.Wait(10 * time.Second)
	h.Expect(`
		at 2s, log warn: not serving clients: it is starting
		at 8s, log warn: not serving clients: it is starting`)
	h.elect(2)
	h.Tell(h.ref, role.Established{})
	h.Hold("follower")
	h.Wait(time.Hour)
	expect.Equal(t, h.Count("log warn"), 0)
}

func TestReadOnlyModeRunsBesideTheElectionAndMakesWayForTheRole(t *testing.T) {
	h := newHouse(t)
	h.opts.ReadOnlyMode = true
	h.quietly().Wait(3 * time.Second)
	h.Expect(`
		at 1s, the service begins as read-only in epoch 1
		at 1s, log info: serving as read-only
		at 1s, to service: Serve Config=[1 2 3]
		at 3s, log warn: serving only reads: it is starting`)
	h.elect(2)
	h.Expect(`
		the service ends
		log info: elected server 2
		dial s2:1`)

	// An election that ends in time has none.
	h.abandon()
	h.elect(1)
	h.Wait(2 * time.Second)
	expect.Equal(t, h.Living("read-only"), 0)

	h.abandon()
	h.Wait(2 * time.Second)
	h.Take()
	h.Tell(h.ref, stopRequested{})
	h.Expect(`
		log info: no longer read-only: told to stop
		to election: Withdraw
		the service ends
		stop listening at s1:1
		stop listening at s1:2`)
}

func TestOnlySoundDataOfTheEnsembleIsServedReadOnly(t *testing.T) {
	for name, spoil := range map[string]func(*house){
		"not bound": func(h *house) { h.storeMeta(func(m *store.Meta) { m.Bound = false }); h.start() },
		"damaged":   func(h *house) { h.damage(); h.start() },
		"diverged":  func(h *house) { h.start().fail(fmt.Errorf("%w", contract.ErrDiverged)) },
	} {
		h := newHouse(t)
		h.opts.ReadOnlyMode = true
		spoil(h)
		if h.Wait(2 * time.Second); h.Living("read-only") > 0 {
			t.Errorf("it serves data that is %s", name)
		}
	}
}

func TestAFailedRoleLeadsToAReloadUntilTooManyHaveFailed(t *testing.T) {
	h := newHouse(t).quietly()
	broken := errors.New("broken")
	h.Tell(h.ref, role.LogGrowth{Records: 5})
	h.fail(broken)
	h.Expect(`
		log info: elected server 2
		log info: no longer follower: broken
		log error: the role failed: broken
		the service loads 0 bytes at 0.0
		to election: Withdraw
		to election: Look Standing={Quorums={Active=[1 2 3]} FailedToJoin=2} Successor=-1`)
	expect.Equal(t, h.peer.env.Unsnapped, role.LogGrowth{})
	expect.Equal(t, h.peer.diverged, false)
	h.Wait(failureWindow + 1)
	for range maxFailures - 1 {
		h.fail(broken)
		h.Wait(failureWindow / (maxFailures - 1))
	}
	expect.Equal(t, h.Disk.OpenFiles(), 2) // its own log, and the one that the test made the directory with
	expect.Equal(t, len(h.Failures()), 0)
	h.fail(broken)
	expect.Equal(t, h.Failures()[0].Cause, "5 roles failed within 1m0s, the last with: broken")
}

func TestADiskThatFailsStopsThePeer(t *testing.T) {
	unsynced := func(h *house) { h.Must(h.peer.store.Append(roletest.Records(z(1, 2), z(1, 3)))) }
	for name, act := range map[string]func(*house){
		"in a role":           func(h *house) { h.fail(&store.WriteError{Err: io.ErrClosedPipe}) },
		"before an election":  func(h *house) { unsynced(h); h.FailDisk(vfs.OpSync); h.abandon() },
		"in a reload":         func(h *house) { h.FailDisk(vfs.OpSync); h.fail(errors.New("broken")) },
		"at the stop":         func(h *house) { unsynced(h); h.FailDisk(vfs.OpSync); h.Tell(h.ref, stopRequested{}) },
		"marking at the stop": func(h *house) { h.FailDisk(vfs.OpWrite); h.Tell(h.ref, stopRequested{}) },
	} {
		h := newHouse(t).quietly()
		act(h)
		if failures := h.Failures(); len(failures) != 1 || !strings.HasPrefix(failures[0].Cause, "cannot write to the disk") {
			t.Errorf("%s: the failures are %v", name, failures)
		}
	}
}

func TestAStopLeavesWholeFilesEvenIfSomeWereDeleted(t *testing.T) {
	h := newHouse(t).quietly()
	h.damage()
	h.Service.At = z(1, 2)
	h.Tell(h.ref, stopRequested{})
	h.Release("election")
	h.Must(h.open())
	expect.Equal(t, h.peer.store.Committed(), z(1, 2))

	h = newHouse(t)
	h.damage()
	h.start().Tell(h.ref, stopRequested{})
	expect.Equal(t, len(h.Failures()), 0)
}

func TestOnlyTheRestartOfAnActorThatFollowsTenuresEndsTheRole(t *testing.T) {
	h := newHouse(t).quietly()
	h.Ignore("to ", "dial", "looking", "elected")
	for _, child := range []*stage.Ref{h.Probe("other").Ref, h.Service.Resident, h.peer.election} {
		if h.peer.role == nil {
			h.elect(2)
		}
		h.Tell(h.ref, stage.Restarted{Child: child, Err: io.EOF})
	}
	h.Expect(`
		log warn: other was restarted: EOF
		log info: no longer follower: clients was restarted: EOF
		log info: no longer follower: election was restarted: EOF`)
}

func TestALearnerThatCallsEarlyWaitsATickForThisMemberToLead(t *testing.T) {
	h := newHouse(t).quietly()
	h.Ignore("log info", "to election", "dial")
	info := new(h.peer.env.Info(false))
	info.ID = 2
	h.call("too early", info)
	h.call("candidate", new(zab.Hello))
	h.Wait(time.Second / 2)
	h.call("in time", info)
	h.Wait(time.Second / 2)
	h.elect(1)
	h.Wait(time.Second / 2)
	info.ID = 3
	h.call("late", info)
	h.Expect(`
		log warn: refused a connection on a peer port: this is the peer port, and it spoke as to the election port
		close candidate
		at 500ms, abort too early
		to in time: LeaderInfo Epoch=2
		at 500ms, to in time: Ping Waiting=the elected leader is waiting for promises
		to late: LeaderInfo Epoch=2`)

	h.Tell(h.ref, role.Leave(role.Trouble, "a test"))
	h.call("to a leader that is leaving", info)
	h.Expect("")
	h.Peer.Stop(h.peer.role)
	h.Take()
	h.elect(2)
	h.call("to a follower", info)
	h.Expect("abort to a leader that is leaving")

	for range zab.MaxMembers {
		h.call("many", info)
	}
	h.Expect("abort to a follower")
	h.Wait(time.Second)
	expect.Equal(t, h.Count("abort many"), zab.MaxMembers)
	h.call("last", info)
	h.Peer.Stop(h.ref)
	expect.Equal(t, [2]int{h.Count("abort last"), len(h.Failures())}, [2]int{1, 0})
}

func TestANewMembershipMovesThePortsAndIsWrittenOutOnce(t *testing.T) {
	h := newHouse(t)
	h.opts.OnConfig = func(config *zab.Membership) error {
		h.Notef("write %v", config.Voters())
		return map[int]error{1: io.EOF}[len(config.Members)]
	}
	h.quietly()
	h.Ignore("to election: Reconfigured")
	swapped := versioned(z(1, 1), 1, 2)
	swapped.Members[0].PeerPort, swapped.Members[0].ElectionPort = 2, 1
	h.Tell(h.ref, role.Reconfigured{Config: swapped}, role.Reconfigured{Config: swapped}, role.Reconfigured{Config: versioned(0, 1)})
	h.Net.Call("s1:1", h.Conn("candidate"))
	h.Expect(`
		stop listening at s1:1
		stop listening at s1:2
		listen at s1:2
		listen at s1:1
		log info: membership 0x100000001 is active, with voters [1 2]
		write [1 2]
		to election: Accepted Conn=candidate`)
	expect.Equal(t, h.Env.Published.Get().Config, swapped)

	// One that is no longer listed stays where it was.
	h.Ignore()
	h.Tell(h.ref, role.Reconfigured{Config: versioned(z(1, 2), 2)}, role.Reconfigured{Config: versioned(z(1, 2), 2)})
	h.Expect(`
		log info: membership 0x100000002 is active, with voters [2]
		write [2]
		log warn: could not write the new membership to the configuration: EOF
		to election: Reconfigured Config=[2]
		to election: Reconfigured Config=[2]`)
	h.Net.Taken = "s1:1"
	h.Ignore("to ")
	h.Tell(h.ref, role.Reconfigured{Config: versioned(z(1, 3), 1)})
	expect.Equal(t, h.Failures()[0].Cause, "the peer port of server.1: s1:1 is in use")
}

func TestANewerMembershipFromTheElectionIsStoredBeforeTheNextVote(t *testing.T) {
	h := newHouse(t).quietly()
	h.Tell(h.ref, election.NewerConfig{Attempt: h.peer.attempt, Config: versioned(z(1, 1), 1, 2)})
	h.Expect(`
		log info: another member has a newer membership
		log info: membership 0x100000001 is active, with voters [1 2]
		to election: Withdraw
		to election: Look Standing={Quorums={Active=[1 2]}} Successor=-1`)
	meta := h.peer.store.Meta()
	expect.Equal(t, [2][]zab.ServerID{meta.Config.Voters(), meta.Served.Voters()}, [2][]zab.ServerID{{1, 2}, {1, 2}})
}

func TestADisklessObserverGetsADiskWhenItHasToVote(t *testing.T) {
	for name, promote := range map[string]func(*house) stage.Message{
		"for one election": func(h *house) stage.Message { return election.Promoted{Attempt: h.peer.attempt} },
		"for good": func(h *house) stage.Message {
			return election.NewerConfig{Attempt: h.peer.attempt, Config: versioned(1, 1, 2)}
		},
	} {
		h := newHouse(t)
		h.opts.Diskless, h.opts.Config.Members[0].Observer = true, true
		h.Service.At = 5
		h.start().abandon()
		state := func() [3]bool { return [3]bool{h.peer.env.Diskless, h.peer.env.Observer, h.peer.store == nil} }
		expect.Equal(t, state(), [3]bool{true, true, true})
		expect.Equal(t, [2]int{h.Count("Abstains Observer"), int(h.Service.At)}, [2]int{1, 0})
		h.Tell(h.ref, promote(h))
		expect.Equal(t, state(), [3]bool{})
		h.abandon()
		expect.Equal(t, state(), [3]bool{false, name == "for one election", false})
		h.fail(io.EOF)
		expect.Equal(t, h.peer.store != nil, true)
	}
}

func TestWhatAPeerConcludesFromItsDisk(t *testing.T) {
	h := newHouse(t)
	h.logChange(versioned(z(3, 1), 1, 2))
	pending := versioned(z(3, 2), 1, 2, 4)
	pending.Members[0].PeerPort = 7
	h.logChange(pending)
	h.start()
	h.Expect(`
		listen at s1:1
		listen at s1:2
		the service loads 0 bytes at 0.0
		log info: membership 0x300000001 is active, with voters [1 2]`)
	meta := h.peer.store.Meta()
	expect.Equal(t, [2]zab.Epoch{meta.AcceptedEpoch, meta.CurrentEpoch}, [2]zab.Epoch{3, 3})
	expect.Equal(t, h.peer.env.Quorums.Pending.Voters(), pending.Voters())

	// The next election finds nothing new to store.
	h.FailDisk(vfs.OpRename)
	h.abandon()
	expect.Equal(t, len(h.Failures()), 0)
}

func TestAJoinerListensWhereAPendingChangePutsIt(t *testing.T) {
	h := newHouse(t)
	h.opts.Config, h.opts.Reconfig = roletest.Voters(2, 3), true
	h.opts.Listen = func(addr string) string { return "all of " + addr }
	h.logChange(versioned(z(1, 3), 1, 2, 3))
	h.start()
	h.Expect(`
		the service loads 0 bytes at 0.0
		listen at all of s1:1
		listen at all of s1:2`)
}

func TestTheFileAndTheStoredMembership(t *testing.T) {
	for name, c := range map[string]struct {
		file, stored *zab.Membership
		want         string
	}{
		"a reconfig since":   {roletest.Voters(2, 3), versioned(z(1, 1), 1, 2), "using the stored membership"},
		"an edit since":      {roletest.Voters(1, 3), versioned(z(1, 0), 1, 2), "using the configured server lines"},
		"an equally new one": {versioned(z(1, 1), 1, 3), versioned(z(1, 1), 1, 2), "the service loads"},
	} {
		h := newHouse(t)
		h.opts.Config, h.opts.Reconfig = c.file, true
		h.storeMeta(func(m *store.Meta) { m.Config = c.stored })
		h.start()
		lines := strings.Split(h.Take(), "\n")
		want := map[bool]*zab.Membership{true: c.stored, false: c.file}[name == "a reconfig since"]
		expect.Equal(t, h.peer.env.Quorums.Active.Voters(), want.Voters())
		if said := strings.Join(lines, "\n"); !strings.Contains(said, c.want) || strings.Count(said, "using") > strings.Count(c.want, "using") {
			t.Errorf("%s: it says %s", name, said)
		}
	}
}

func TestEditedLinesStayAnEditAndASoleVoterParts(t *testing.T) {
	h := newHouse(t)
	h.storeMeta(func(m *store.Meta) { m.Served = roletest.Voters(1, 2, 3) })
	h.opts.Config = versioned(z(1, 0), 1)
	h.start()
	expect.Equal(t, h.Count("log warn: this member has been made its ensemble's only voter"), 1)
	expect.Equal(t, h.peer.store.Meta().Former, roletest.Ensemble)
}

func TestWhatKeepsAPeerFromStarting(t *testing.T) {
	for want, spoil := range map[string]func(*house){
		"myid is 1, but there is no server.1 line":      func(h *house) { h.opts.Config = roletest.Voters(2, 3) },
		"the peer port of server.1: s1:1 is in use":     func(h *house) { h.Net.Taken = "s1:1" },
		"the election port of server.1: s1:2 is in use": func(h *house) { h.Net.Taken = "s1:2" },
		"cannot write to the disk":                      func(h *house) { h.FailDisk(vfs.OpSync) },
		"the log is missing":                            func(h *house) { h.opts.Config = nil; h.damage() },
	} {
		h := newHouse(t)
		spoil(h)
		h.opts.Store = h.StoreOptions()
		_, err := Start(h.Stage.Stage, h.opts, h.Service)
		if said := h.Take(); err == nil || !strings.Contains(err.Error(), want) || strings.Count(said, "listen at") != strings.Count(said, "stop listening") || h.Disk.OpenFiles() != 1 {
			t.Errorf("%s: got %v after %s", want, err, said)
		}
	}
}

func TestADamagedMemberStartsWithoutAVote(t *testing.T) {
	h := newHouse(t)
	h.damage()
	h.start().abandon()
	h.Expect(`
		listen at s1:1
		listen at s1:2
		the service loads 0 bytes at 0.0
		the service loads 0 bytes at 0.0
		log error: this member's files are damaged: it will not vote until an established leader has repaired it: /data/troupe/log-1-* is damaged at offset 0: the log is missing
		log info: a test
		to election: Withdraw
		to election: Look Standing={Quorums={Active=[1 2 3]} Abstains} Successor=-1`)
}

func TestAStandaloneServerFromStartToStop(t *testing.T) {
	h := newHouse(t)
	h.opts.Config, h.opts.Store = nil, h.StoreOptions()
	peer, err := Start(h.Stage.Stage, h.opts, h.Service)
	h.Must(err)
	h.Run()
	h.NoteStatus()
	h.Expect(`
		the service loads 0 bytes at 0.0
		the service begins as standalone in epoch 1
		to service: Committed Records=1.1..1.2
		log info: serving as standalone
		to service: Serve
		Status Role=standalone Phase=broadcast Leader=1 Epoch=1`)
	h.ExpectFigures("dbinittime 0/1")

	over, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = peer.Snapshot(over)
	expect.Is(t, err, context.Canceled)
	h.Run()
	expect.Equal(t, h.Count("wrote a snapshot"), 1)

	peer.Stop()
	h.Run()
	select {
	case <-peer.Done():
		expect.OK(t, peer.Err())
	default:
		t.Error("it has not stopped")
	}
	expect.Equal(t, h.Disk.OpenFiles(), 1)
}

func TestOnlyAHandOverForAnUpgradeBringsTheNewestProtocol(t *testing.T) {
	for cause, want := range map[role.Cause]zab.Protocol{role.Upgrade: zab.NewestProtocol, role.Planned: zab.FirstProtocol} {
		h := newHouse(t)
		h.storeMeta(func(m *store.Meta) { m.Protocol = zab.FirstProtocol })
		h.start().elect(1)
		h.end(role.Leave(cause, "a test"))
		h.elect(1)
		h.call("2", &zab.LearnerInfo{ID: 2, Ensemble: roletest.Ensemble, Speaks: zab.NewestProtocol})
		expect.Equal(t, h.peer.store.Meta().Protocol, want)
	}
}

func TestAReadOnlyRoleThatIsEndedIsFollowedByAnElection(t *testing.T) {
	h := newHouse(t)
	h.opts.ReadOnlyMode = true
	h.start().Wait(time.Second)
	served := h.Env.Published.Get().Since
	h.Wait(time.Second)
	h.abandon()
	expect.Equal(t, h.Count("to election: Look"), 1)
	expect.Equal(t, h.Env.Published.Get().Since.Sub(served), time.Second)

	// Nor does one begin while the member is on its way out.
	h.Tell(h.ref, role.Leave(role.Trouble, "a test"))
	h.Wait(time.Second)
	expect.Equal(t, h.Living("read-only"), 0)
}

func TestOnlyAnObserverThatIsToldToKeepsNothingAndStopsWithoutADisk(t *testing.T) {
	for _, diskless := range []bool{false, true} {
		h := newHouse(t)
		h.opts.Diskless, h.opts.Config.Members[0].Observer = diskless, true
		h.start().Tell(h.ref, stopRequested{})
		expect.Equal(t, [2]bool{h.peer.store == nil, len(h.Failures()) == 0}, [2]bool{diskless, true})
	}
}

func TestAStoredMembershipIsReplacedOnlyByALaterOne(t *testing.T) {
	for want, file := range map[zab.Zxid]*zab.Membership{z(1, 2): versioned(z(1, 2), 1, 3), z(1, 1): versioned(z(1, 1), 1, 3)} {
		h := newHouse(t)
		h.opts.Config = file
		h.storeMeta(func(m *store.Meta) { m.Config = versioned(z(1, 1), 1, 2) })
		stored := h.start().peer.store.Meta().Config
		expect.Equal(t, [2]any{stored.Version, stored.IsVoter(3)}, [2]any{want, want == z(1, 2)})
	}
	expect.Equal(t, newHouse(t).start().peer.store.Meta().Config, nil)
}

func TestDivergenceOutlastsAFailureOfAnotherKind(t *testing.T) {
	h := newHouse(t).start()
	h.fail(contract.ErrDiverged)
	h.fail(io.EOF)
	expect.Equal(t, h.peer.env.Diverged, true)
}

func TestTheLongestPauseBetweenElectionsVaries(t *testing.T) {
	h := newHouse(t).start()
	pauses := map[time.Duration]bool{}
	h.Peer.Do(func(ctx *stage.Context) {
		for range 20 {
			if pause := h.peer.nextPause(ctx); pause >= time.Second/2 && pause <= time.Second {
				pauses[pause] = true
			}
		}
	})
	expect.Equal(t, len(pauses), 14) // all but the six of up to 320 ms
}
