package leader

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/quorum/internal/roletest"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

// court is a leader with all its actors, whose log ends at 1.4, and the test as its learners.
type court struct {
	*roletest.Member
	ref  *stage.Ref
	last zab.Zxid
}

func newCourt(t *testing.T) *court { return &court{Member: roletest.NewMember(t, 4), last: z(1, 4)} }

func (c *court) lead() { c.ref = c.Peer.Spawn(Spec(c.Env, Nomination{})) }

// establish syncs server 2, and empties the journal.
func (c *court) establish() *stagetest.Conn {
	c.lead()
	second := c.join(2, c.last)
	c.Take()
	return second
}

func (c *court) greet(conn *stagetest.Conn, id zab.ServerID) *stagetest.Conn {
	info := c.Env.Info(false)
	info.ID, info.Observer = id, !c.Env.Quorums.IsVoter(id)
	c.Tell(c.ref, link.Greeted{Link: link.New(conn, nil), First: &info})
	return conn
}

// promise brings a learner whose log ends at last up to its catch-up. One with no log wants a SNAP.
func (c *court) promise(conn *stagetest.Conn, id zab.ServerID, last zab.Zxid) *stagetest.Conn {
	ack := &zab.AckEpoch{Counts: true, CurrentEpoch: 1, WantsSnap: last == 0}
	if last != 0 {
		ack.History = history(0, last)
	}
	c.greet(conn, id).Say(ack)
	return conn
}

func (c *court) join(id zab.ServerID, last zab.Zxid) *stagetest.Conn {
	conn := c.promise(c.Conn(id.String()), id, last)
	conn.Say(&zab.AckNewLeader{Zxid: c.last})
	return conn
}

func (c *court) next(n uint32, size int) contract.Propose {
	records := roletest.Sized(size, roletest.Records(c.last, max(c.last, z(c.Service.Tenure.Epoch, 0))+zab.Zxid(n)))
	c.last = zab.Last(records)
	return contract.Propose{Records: records}
}

func (c *court) propose(n uint32, size int) { c.Tell(c.Service.Tenure.Upstream, c.next(n, size)) }

func TestALeaderShowsEachPhaseAndCountsWhatItProposes(t *testing.T) {
	c := newCourt(t)
	c.lead()
	second := c.promise(c.Conn("2"), 2, z(1, 2))
	c.NoteStatus()
	c.Expect(`
		to 2: LeaderInfo Epoch=2
		log info: syncing a learner
		to 2: Diff
		to 2: Proposal Records=1.3..1.4
		the service begins as leader in epoch 2
		to 2: NewLeader Last=1.4 Config=[1 2 3]
		Status Phase=synchronization Epoch=2`)
	second.Say(&zab.AckNewLeader{Zxid: c.last})
	c.Expect(`
		log info: server 2 is in sync in epoch 2
		to peer: Established Epoch=2
		to 2: UpToDate Committed=1.4 Config=[1 2 3]
		to service: Committed Records=1.1..1.4
		log info: serving as leader
		to service: Serve Config=[1 2 3]
		to service: Followers Synced=[1 2] Config=[1 2 3]`)

	c.Tell(c.Service.Tenure.Upstream, c.next(1, 20), c.next(1, 10), contract.Notify{To: 1}, c.next(1, 30), c.next(1, 15), contract.Notify{To: 1, Urgent: true})
	second.Say(&zab.Ack{Zxid: c.last}, &zab.Request{Body: []byte("x")})
	c.NoteStatus()
	c.Expect(`
		to 2: Proposal Records=2.1..2.2
		to 2: Proposal Records=2.3..2.4
		to urgent: Notice
		to service: Forwarded From=2 Body=1B
		to service: Committed Records=2.1..2.2
		to service: Committed Records=2.3..2.4
		to service: Notice
		to 2: Commit Zxid=2.4
		Status Role=leader Phase=broadcast Epoch=2 Learners=[{ID=2 Synced}] LastProposalBytes=15 MinProposalBytes=10 MaxProposalBytes=30`)
	c.ExpectFigures("commit_count 4, diff_count 1, proposal_count 4, sync_processor_batch_size 4/1")

	c.Tell(c.Service.Tenure.Upstream, contract.Exhausted{})
	second.End(io.EOF)
	c.Expect(`
		to service: Drain
		to peer: Ending Reason=the epoch has run out of zxids Cause=1 Successor=1
		to 2: Handover Successor=1
		abort 2
		the service ends
		to peer: LogGrowth Records=8 Bytes=459
		leader has stopped`)
	expect.Equal(t, c.Env.Published.Get().Rollovers, 1)
}

func TestALeaderPulsesLessWhileItIsIdle(t *testing.T) {
	c := newCourt(t)
	c.Env.Timing.Sync = time.Hour
	c.establish()
	c.Wait(3 * time.Second)
	c.Ignore("Ping")
	c.Take()
	c.Wait(time.Second)
	expect.Equal(t, c.Count("Pulse Rest=125ms"), 5)
	c.propose(1, 0)
	c.Wait(time.Second)
	expect.Equal(t, c.Count("Rest"), 0)
}

func TestAStandaloneServerCommitsByItselfAndPartsWithItsFirstWrite(t *testing.T) {
	c := newCourt(t)
	c.Ignore()
	c.ref = c.Peer.Spawn(StandaloneSpec(c.Env))
	c.Wait(time.Second)
	c.Expect(`
		the service begins as standalone in epoch 1
		to peer: Established Epoch=1
		to service: Committed Records=1.1..1.4
		log info: serving as standalone
		to service: Serve`)
	expect.Equal(t, c.Env.Store.Meta().Ensemble, roletest.Ensemble)
	c.propose(1, 1)
	c.propose(1, 1)
	c.NoteStatus()
	c.Expect(`
		log warn: this directory was a member of an ensemble, and now takes writes without it
		to service: Committed Records=1.5..1.5
		to service: Committed Records=1.6..1.6
		Status Role=standalone Phase=broadcast Epoch=1 LastProposalBytes=1 MinProposalBytes=1 MaxProposalBytes=1`)
	expect.Equal(t, c.Env.Store.Meta().Former, roletest.Ensemble)
	c.ExpectFigures("sync_processor_batch_size 2/2")
}

func TestAStandaloneServerLeavesAnEpochThatIsFull(t *testing.T) {
	for _, c := range []struct {
		maxCounter     uint32
		accepted, want zab.Epoch
	}{{5, 1, 1}, {4, 1, 2}, {4, 3, 3}} {
		court := newCourt(t)
		court.Env.Meta, court.Env.Limits.MaxCounter = store.Meta{AcceptedEpoch: c.accepted}, c.maxCounter
		court.Peer.Spawn(StandaloneSpec(court.Env))
		expect.Equal(t, court.Env.Store.Meta(), store.Meta{AcceptedEpoch: c.want, CurrentEpoch: c.want, Bound: false})
		court.last = z(1, 4)
		court.propose(1, 0)
		expect.Equal(t, court.Count("log warn"), 0)
	}
}

func TestARoleThatFailsSaysSoAtOnce(t *testing.T) {
	c := newCourt(t)
	c.establish()
	c.last++
	c.propose(1, 0)
	c.Expect(`
		the service ends
		to peer: Ending Reason=it failed Successor=-1
		to peer: LogGrowth Records=4 Bytes=192
		abort 2
		leader has failed: record 0x200000001 names 0x100000005 as its predecessor, but comes after 0x100000004`)
}

func TestACatchUpSendsAChunkWheneverTheSocketIsEmpty(t *testing.T) {
	c := newCourt(t)
	c.Env.Limits.ChunkBytes, c.Env.Limits.BacklogBytes, c.Service.Image = 10, 1000, 15
	second := c.establish()
	slow := c.Conn("3")
	slow.Stalled = true
	c.promise(slow, 3, 0)
	c.Expect(`
		to 3: LeaderInfo Epoch=2
		log info: syncing a learner
		to 3: Snap At=1.4`)
	// However far behind it is, a catch-up is not dropped for that.
	slow.Unsent = 2000
	c.Wait(time.Second / 2)
	c.propose(1, 0)
	second.Say(&zab.Ack{Zxid: c.last})
	c.Take()
	slow.Drain()
	c.Expect(`
		to 3: SnapChunk Data=10B
		to 3: SnapChunk Data=5B
		to 3: Proposal Records=2.1..2.1
		to 3: NewLeader Last=2.1 Config=[1 2 3]`)
	expect.Equal(t, c.Service.OpenImages, 0)

	c.promise(c.Conn("3 again"), 3, z(1, 2))
	c.promise(c.Conn("3 ahead"), 3, z(1, 6))
	c.Expect(`
		log info: dropped server 3: it connected again
		to 3 again: LeaderInfo Epoch=2
		abort 3
		to service: Followers Synced=[1 2] Config=[1 2 3]
		log info: syncing a learner
		to 3 again: Diff
		to 3 again: Proposal Records=1.3..1.3
		to 3 again: Proposal Records=1.4..1.4
		to 3 again: Proposal Records=2.1..2.1
		to 3 again: NewLeader Last=2.1 Config=[1 2 3]
		log info: dropped server 3: it connected again
		to 3 ahead: LeaderInfo Epoch=2
		abort 3 again
		to service: Followers Synced=[1 2] Config=[1 2 3]
		log info: syncing a learner
		to 3 ahead: Trunc After=1.4
		to 3 ahead: Proposal Records=2.1..2.1
		to 3 ahead: NewLeader Last=2.1 Config=[1 2 3]`)
	expect.Equal(t, c.Disk.OpenFiles(), 1)
	c.ExpectFigures("commit_count 1, diff_count 3, proposal_count 1, snap_count 1, sync_processor_batch_size 1/1")
}

func TestACatchUpReadsTheLogAgainUntilMemoryHoldsTheRest(t *testing.T) {
	c := newCourt(t)
	c.Env.Limits.WindowBytes = 1
	second := c.establish()
	second.Drain()
	c.Ignore("Pulse", "to 2", "to service")
	slow := c.Conn("3")
	slow.Stalled = true
	c.promise(slow, 3, z(1, 2))
	c.propose(2, 0)
	second.Say(&zab.Ack{Zxid: c.last})
	c.propose(1, 0)
	c.Take()
	slow.Drain()
	c.Expect(`
		to 3: Proposal Records=1.3..1.4
		to 3: Proposal Records=2.1..2.3
		to 3: NewLeader Last=2.3 Config=[1 2 3]`)
}

// snapshot has one taken, and the log purged.
func (c *court) snapshot() { c.Tell(c.ref, contract.SnapshotRequest{Done: make(chan zab.Zxid, 1)}) }

func TestACatchUpHoldsTheLogForAsLongAsItLasts(t *testing.T) {
	for name, end := range map[string]func(*stagetest.Conn){"joined": (*stagetest.Conn).Drain, "lost": func(c *stagetest.Conn) { c.End(io.EOF) }} {
		t.Run(name, func(t *testing.T) {
			c := newCourt(t)
			c.Service.Image = 10
			second := c.establish()
			slow := c.Conn("3")
			slow.Stalled = true
			c.promise(slow, 3, 0)
			for i := range 2 {
				c.propose(1, 1000)
				second.Say(&zab.Ack{Zxid: c.last})
				c.snapshot()
				if expect.Equal(t, c.Env.History().Base > 0, i == 1); i == 0 {
					end(slow)
				}
			}
			expect.Equal(t, c.Service.OpenImages, 0)

			// The leader's own outline still has what was purged.
			c.Take()
			c.promise(c.Conn("late"), 3, z(1, 2))
			expect.Equal(t, c.Count("Snap At=2.2"), 1)
		})
	}
}

func TestALargeLogGivesWayToAMuchSmallerImage(t *testing.T) {
	c := newCourt(t)
	second := c.establish()
	c.Ignore("Proposal", "SnapChunk")
	c.propose(1, 1000) // which ends a segment, so that the size of what follows is known exactly
	c.propose(1, smallLogBytes/2)
	second.Say(&zab.Ack{Zxid: c.last})
	sendsImage := func(size int) bool {
		slow := c.Conn("3")
		slow.Stalled, c.Service.Image = true, size
		c.promise(slow, 3, z(2, 1))
		return c.Count("Snap At") == 1
	}
	expect.Equal(t, sendsImage(0), false)
	c.propose(1, smallLogBytes/2)
	second.Say(&zab.Ack{Zxid: c.last})
	expect.Equal(t, [2]bool{sendsImage(smallLogBytes / logsPerImage), sendsImage(smallLogBytes / 3)}, [2]bool{true, false})
}

func TestACatchUpThatFailsForTheLeadersOwnFaultEndsTheRole(t *testing.T) {
	broken := errors.New("broken")
	for name, c := range map[string]struct {
		harm func(*court)
		last zab.Zxid
		ends bool
	}{
		"no image":      {func(c *court) { c.Service.Broken = broken }, 0, true},
		"a torn image":  {func(c *court) { c.Service.Torn = broken }, 0, true},
		"a damaged log": {func(c *court) { c.Disk.FlipBit(c.Disk.Paths()[0], 100, 0) }, z(1, 2), true},
		"a deleted segment": {func(c *court) {
			c.propose(1, 1000)
			c.Disk.Delete(c.Disk.Paths()[0])
		}, z(1, 2), false},
	} {
		t.Run(name, func(t *testing.T) {
			court := newCourt(t)
			court.establish()
			c.harm(court)
			court.promise(court.Conn("3"), 3, c.last)
			expect.Equal(t, [2]bool{court.Living("leader") == 0, court.Count("abort 3") == 1}, [2]bool{c.ends, true})
		})
	}
}

func TestAnObserverIsSentOnlyWhatIsCommitted(t *testing.T) {
	c := newCourt(t)
	second := c.establish()
	c.Ignore("Pulse", "to 2", "to service")
	slow := c.Conn("observer")
	slow.Stalled = true
	c.propose(1, 0)
	c.promise(slow, 7, z(1, 3))
	c.propose(1, 0)
	c.propose(1, 0)
	second.Say(&zab.Ack{Zxid: z(2, 2)})
	slow.Drain()
	slow.Say(&zab.AckNewLeader{Zxid: z(2, 2)})
	c.Expect(`
		to observer: LeaderInfo Epoch=2
		log info: syncing a learner
		to observer: Diff
		to observer: Proposal Records=1.4..1.4
		to observer: Proposal Records=2.1..2.1
		to observer: Proposal Records=2.2..2.2
		to observer: NewLeader Last=2.2 Config=[1 2 3]
		log info: server 7 is in sync in epoch 2
		to observer: UpToDate Committed=2.2 Config=[1 2 3]`)
	c.propose(2, 0)
	second.Say(&zab.Ack{Zxid: z(2, 4)})
	slow.Say(&zab.Ack{Zxid: z(2, 4)})
	c.Expect(`
		to observer: Inform Records=2.3..2.4 Commit={Zxid=2.4}
		log warn: dropped server 7: it sent an unexpected ACK
		abort observer`)
}

func TestAFollowerTooFarBehindIsDropped(t *testing.T) {
	c := newCourt(t)
	c.Env.Limits.BacklogBytes = 1000
	second := c.establish()
	third := c.join(3, c.last)
	c.Ignore("Pulse", "to 2", "to service")
	c.Take()
	second.Unsent, third.Unsent = 1000, 1001
	third.Say(&zab.Ack{Zxid: c.last})
	c.Expect("")
	c.propose(1, 0)
	c.Expect(`
		abort 3
		log warn: dropped server 3: it has fallen 1001 bytes behind`)
	expect.Equal(t, c.Living("learner-handler"), 1)
}

func TestALearnersLagIsShownAlsoWhileItIsStalled(t *testing.T) {
	c := newCourt(t)
	second := c.establish()
	third := c.join(3, c.last)
	c.Ignore("to ")
	c.Take()
	show := func() {
		for _, handler := range c.Inspect()[0].Children[0].Children {
			if handler.Name == "learner-handler-3" {
				c.Notef("%s, shown as %+v", handler.State, c.Env.Published.Get().Learners[1])
			}
		}
	}
	commit := func(n uint32) {
		c.propose(n, 0)
		second.Say(&zab.Ack{Zxid: c.last})
		c.Wait(time.Second / 2)
	}
	commit(3)
	third.Say(&zab.Pong{Number: 1, Applied: z(2, 1)})
	for range 2 {
		commit(1)
		show()
	}
	c.Expect(`
		follower, sent 0x200000004, applied 0x200000001, lag 2, shown as {ID:3 Observer:false Synced:true Zxid:0x200000001 Lag:2}
		follower, sent 0x200000005, applied 0x200000001, lag 4, shown as {ID:3 Observer:false Synced:true Zxid:0x200000001 Lag:4}`)
}

func TestRefusalsAreSentInFullAndLoggedNowAndThen(t *testing.T) {
	c := newCourt(t)
	c.Env.Timing.Init = time.Hour
	c.lead()
	for _, wait := range []time.Duration{0, refusalGap - 1, 1} {
		c.Wait(wait)
		c.greet(c.Conn("twin"), 1)
	}
	c.Expect(`
		log warn: refused a learner
		to twin: Refusal Reason=server id 1 is the leader's own, or invalid: check the myid files
		close twin
		to twin: Refusal Reason=server id 1 is the leader's own, or invalid: check the myid files
		close twin
		log warn: refused a learner
		to twin: Refusal Reason=server id 1 is the leader's own, or invalid: check the myid files
		close twin`)
	expect.Equal(t, c.Living("learner-handler"), 0)
}

func TestAJoinersCertificateIsHeldToItsLineOnceItHasOne(t *testing.T) {
	c := newCourt(t)
	c.establish()
	for _, caller := range []struct {
		id   zab.ServerID
		host string
	}{{3, "s2"}, {4, "s4"}, {4, "127.0.0.9"}, {5, ""}} {
		conn := c.Conn(caller.id.String())
		conn.CertifiedFor = caller.host
		c.greet(conn, caller.id)
	}
	c.Expect(`
		log warn: refused a learner
		to 3: Refusal Reason=its certificate is not for s3
		close 3
		to 4: Refusal Reason=its certificate is not for 127.0.0.9
		close 4
		to 4: LeaderInfo Epoch=2
		to 5: LeaderInfo Epoch=2`)
	change := c.next(1, 0)
	change.Records[0].Config = roletest.Voters(1, 2, 4)
	change.Records[0].Config.Version = c.last
	c.Tell(c.Service.Tenure.Upstream, change)
	c.Expect(`
		log info: dropped server 4: its certificate is not for s4
		abort 4
		to 2: Proposal Records=2.1..2.1
		to service: Followers Synced=[1 2] Config=[1 2 3]`)

	change = c.next(1, 0)
	change.Records[0].Config = roletest.Voters(1, 2)
	change.Records[0].Config.Version = c.last
	c.Tell(c.Service.Tenure.Upstream, change)
	c.Expect(`
		the service ends
		to peer: Ending Reason=it failed Successor=-1
		to peer: LogGrowth Records=4 Bytes=192
		abort 5
		abort 2
		leader has failed: the service proposed a change of membership while another was pending`)
}

func TestALeaderThatResignsHandsOverAndStops(t *testing.T) {
	c := newCourt(t)
	c.establish()
	c.Tell(c.ref, role.Resign{})
	c.Wait(time.Second)
	c.Expect(`
		to service: Drain
		to peer: Ending Reason=told to stop Cause=1 Successor=2
		to 2: Handover Successor=2
		at 200ms, the service ends
		at 200ms, to peer: LogGrowth Records=4 Bytes=192
		at 200ms, abort 2
		at 200ms, leader has stopped`)
}

func TestALeaderThatNobodyJoinsGivesUp(t *testing.T) {
	c := newCourt(t)
	c.lead()
	c.Wait(time.Minute)
	c.Expect(`
		at 4s, to peer: Ending Reason=gave up waiting for a quorum Successor=-1
		at 4s, leader has stopped`)
}

func TestProposalsAreJoinedWithoutWritingToTheSendersArray(t *testing.T) {
	c := newCourt(t)
	c.establish()
	first, second := c.next(1, 0), c.next(1, 0)
	array := append(first.Records, zab.Record{})
	c.Tell(c.Service.Tenure.Upstream, contract.Propose{Records: array[:1]}, second)
	expect.Equal(t, array[1], zab.Record{})
}

func TestACatchUpIsNotDroppedForItsBacklogWhileTheLeaderKeepsItWaiting(t *testing.T) {
	c := newCourt(t)
	c.Env.Limits.BacklogBytes = 1
	c.lead()
	slow := c.Conn("2")
	slow.Stalled = true
	c.promise(slow, 2, z(1, 2))
	c.Take()
	c.Wait(time.Second / 2)
	c.Expect("at 500ms, to 2: Ping Waiting=the elected leader is copying its history to a quorum")
}
