package learner

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/roletest"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
)

var z = zab.NewZxid

// pupil is a learner with all its actors, whose log ends at 1.2, and the test as server 2, which leads.
type pupil struct {
	*roletest.Member
	ref    *stage.Ref
	leader *stagetest.Conn
	last   zab.Zxid
}

func newPupil(t *testing.T) *pupil { return &pupil{Member: roletest.NewMember(t, 2), last: z(1, 2)} }

func (p *pupil) start() { p.ref = p.Peer.Spawn(Spec(p.Env, p.Env.Quorums.Active.Members[1], false)) }

// discover goes through discovery, for epoch 2.
func (p *pupil) discover() {
	p.start()
	p.leader = p.Net.Connect("s2:1", "leader")
	p.leader.Say(&zab.LeaderInfo{Epoch: 2, Ensemble: roletest.Ensemble, Speaks: zab.NewestProtocol, Protocol: zab.NewestProtocol})
}

// follow goes on until it serves, and empties the journal.
func (p *pupil) follow(method zab.Message) {
	p.discover()
	p.leader.Say(method, p.newLeader())
	p.leader.Say(p.upToDate())
	p.Take()
}

func (p *pupil) newLeader() *zab.NewLeader {
	return &zab.NewLeader{Last: p.last, Config: p.Env.Quorums.Active}
}

func (p *pupil) upToDate() *zab.UpToDate {
	return &zab.UpToDate{Committed: p.last, Config: p.Env.Quorums.Active}
}

func (p *pupil) proposal(size int) *zab.Proposal {
	records := roletest.Sized(size, roletest.Records(p.last, max(p.last, z(2, 0))+1))
	p.last = zab.Last(records)
	return &zab.Proposal{Records: records}
}

func (p *pupil) observe(diskless bool) {
	if p.Env.Observer, p.Env.Quorums.Active.Members[0].Observer = true, true; diskless {
		p.Env.Diskless, p.Env.Store, p.Env.Log = true, nil, zab.History{}
	}
}

func TestAFollowerShowsEachPhaseAndAcknowledgesOnlyWhatIsDurable(t *testing.T) {
	p := newPupil(t)
	p.discover()
	p.leader.Say(&zab.Trunc{After: z(1, 1)})
	p.NoteStatus()
	p.Expect(`
		dial s2:1
		to leader: LearnerInfo ID=1 AcceptedEpoch=1 Bound HasHistory
		to leader: AckEpoch Counts CurrentEpoch=1 History={Spans=[{First=1.1 Last=1.2}]}
		log info: syncing with the leader
		Status Phase=synchronization Epoch=2 Reason=syncing by TRUNC from server 2 in epoch 2; it will serve when that is done Truncs=1`)

	// What comes behind NEWLEADER is acknowledged behind it.
	p.last = z(1, 1)
	p.leader.Say(p.proposal(0), p.newLeader(), p.proposal(0))
	p.Wait(30 * time.Millisecond)
	p.leader.Say(&zab.UpToDate{Committed: z(2, 1), Config: p.Env.Quorums.Active})
	p.NoteStatus()
	p.Expect(`
		to leader: AckNewLeader Zxid=2.1
		the service begins as follower in epoch 2
		to leader: Ack Zxid=2.2
		to peer: Established Epoch=2
		to service: Committed Records=1.1..2.1
		log info: serving as follower
		to service: Serve Config=[1 2 3]
		Status Role=follower Phase=broadcast Epoch=2 Truncs=1`)

	p.Hold("sync")
	p.leader.Say(p.proposal(0), &zab.Commit{Zxid: p.last}, &zab.Notice{After: p.last}, &zab.Notice{Urgent: true})
	p.Tell(p.Service.Tenure.Upstream, contract.Forward{Body: []byte("x")})
	p.leader.Drain()
	p.Expect(`
		to urgent: Notice
		to service: Committed Records=2.2..2.2
		to leader: Request Body=1B`)
	p.Release("sync")
	p.Expect(`
		to leader: Ack Zxid=2.3
		to service: Committed Records=2.3..2.3
		to service: Notice`)
	p.ExpectFigures("follower_sync_time 30/1, learner_commit_received_count 2, learner_proposal_received_count 1, sync_processor_batch_size 3/3")
	expect.Equal(t, p.Events(), []string{"syncing by TRUNC from server 2 in epoch 2", "serving as follower"})

	p.leader.End(io.EOF)
	p.Expect(`
		the service ends
		abort leader
		to peer: Ending Reason=lost the link to server 2 while up to date: EOF Successor=-1
		to peer: LogGrowth Records=4 Bytes=192
		follower has stopped`)
}

func TestAnObserverAcknowledgesNothingAndASnapshotClearsItsCount(t *testing.T) {
	p := newPupil(t)
	p.observe(false)
	p.Env.Unsnapped, p.last = role.LogGrowth{Records: 50}, z(1, 9)
	p.follow(&zab.Snap{At: p.last})
	p.leader.Say(&zab.Inform{Records: p.proposal(0).Records, Commit: zab.Commit{Zxid: p.last}}, &zab.Inform{Commit: zab.Commit{Zxid: p.last}})
	p.Peer.Stop(p.ref)
	p.Expect(`
		to service: Committed Records=2.1..2.1
		the service ends
		abort leader
		to peer: Ending Reason=it failed Successor=-1
		to peer: LogGrowth Records=1 Bytes=48
		observer has stopped`)
	p.ExpectFigures("learner_commit_received_count 1, observer_sync_time 0/1, sync_processor_batch_size 1/1")
}

func TestALeaderThatCannotBeDialledIsTriedForHalfATick(t *testing.T) {
	p := newPupil(t)
	p.start()
	for range 2 {
		p.Net.Refuse("s2:1", errors.New("refused"))
		p.Wait(10 * time.Millisecond)
	}
	p.Wait(time.Second)
	p.Expect(`
		dial s2:1
		at 1ms, dial s2:1
		at 2ms, dial s2:1
		at 480ms, stop dialling s2:1
		at 480ms, to peer: Ending Reason=server 2 was elected, but its peer port cannot be reached (refused); check its name, its server line and the firewall Cause=5 Successor=-1
		at 480ms, follower has stopped`)
}

func TestALearnersOwnPauseIsNoSilenceOfItsLeader(t *testing.T) {
	// A tick that is late by no more than the time between two is not taken for a pause.
	for pause, gone := range map[time.Duration]time.Duration{0: 2500 * time.Millisecond, time.Second: 1500 * time.Millisecond, time.Minute: 2 * time.Second} {
		p := newPupil(t)
		p.Pause(time.Hour)
		p.follow(new(zab.Diff))
		p.Pause(pause)
		p.Wait(gone - 1)
		expect.Equal(t, p.Living("follower"), 1)
		p.Wait(1)
		expect.Equal(t, p.Count("heard nothing from server 2 for syncLimit"), 1)
	}
}

func TestReadingWaitsForTheLearnersOwnDisk(t *testing.T) {
	for name, c := range map[string]struct {
		limit int
		reach func(*pupil)
	}{
		"in a catch-up":    {100, func(p *pupil) { p.leader.Say(new(zab.Diff)) }},
		"behind NEWLEADER": {1000, func(p *pupil) { p.leader.Say(new(zab.Diff), p.newLeader()) }},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPupil(t)
			p.Env.Limits.WindowBytes, p.Env.Limits.BacklogBytes = 100, 1000
			p.discover()
			p.Hold("sync")
			c.reach(p)
			p.leader.Say(p.proposal(c.limit - new(zab.Record).Size()))
			expect.Equal(t, p.leader.Reading(), true)
			p.leader.Say(p.proposal(0))
			expect.Equal(t, p.leader.Reading(), false)
			p.Release("sync")
			expect.Equal(t, p.leader.Reading(), true)
		})
	}
}

func TestAnObserverWithoutADiskHoldsOnlySoMuchForItsService(t *testing.T) {
	for _, diskless := range []bool{true, false} {
		p := newPupil(t)
		p.observe(diskless)
		p.Env.Limits.WindowBytes, p.Env.Limits.BacklogBytes = 100, 1000
		p.discover()
		p.Hold("sync")
		p.leader.Say(&zab.Snap{At: p.last}, &zab.SnapChunk{Data: make([]byte, 101)})
		expect.Equal(t, p.leader.Reading(), false)
		p.Release("sync")
		p.leader.Say(p.proposal(100), p.newLeader())
		p.leader.Say(p.upToDate())
		expect.Equal(t, p.Service.At, p.last)

		p.Service.Stalled = true
		for _, size := range []int{100, 1000 - new(zab.Record).Size(), 0} {
			expect.Equal(t, p.Living("observer"), 1)
			p.leader.Say(&zab.Inform{Records: p.proposal(size).Records, Commit: zab.Commit{Zxid: p.last}})
		}
		expect.Equal(t, p.Count("applying has fallen") == 1, diskless)
	}
}

func TestALinkThatCannotBeReadOrALogThatCannotEndsTheRole(t *testing.T) {
	p := newPupil(t)
	p.follow(new(zab.Diff))
	p.leader.Feed([]byte("\x00\x00\x00\x01x"))
	expect.Equal(t, p.Count("lost the link"), 1)

	p = newPupil(t)
	p.discover()
	p.leader.Say(new(zab.Diff), p.newLeader())
	p.Disk.FlipBit(p.Disk.Paths()[0], 80, 0)
	p.Take()
	p.leader.Say(p.upToDate())
	expect.Equal(t, p.Count("to peer: Ending Reason=it failed"), 1)
}

func TestALearnerThatHasLeftSendsNothingMore(t *testing.T) {
	p := newPupil(t)
	p.follow(new(zab.Diff))
	p.leader.Say(&zab.Ping{Number: 1}, new(zab.Diff), &zab.Ping{Number: 2}, p.proposal(0))
	p.Expect(`
		the service ends
		abort leader
		to peer: Ending Reason=dropped the link to server 2: it sent DIFF to a learner that is up to date Successor=-1
		to peer: LogGrowth Records=2 Bytes=96
		follower has stopped`)
}
