package apply

import (
	"testing"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/roletest"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
)

var z = zab.NewZxid

// host is the least role that has a pipeline. Its log ends at 1.40, and it runs what it is sent.
type host struct {
	*roletest.Member
	*Pipeline
	ref  *stage.Ref
	last zab.Zxid
}

func newHost(t *testing.T, prepare func(*role.Env)) *host {
	h := &host{Member: roletest.NewMember(t, 40), last: z(1, 0)}
	if prepare != nil {
		prepare(h.Env)
	}
	h.ref = h.Peer.Spawn(stage.Spec{Name: "role", New: stage.Instance(h)})
	h.do(func(ctx *stage.Context) {
		h.Pipeline = Start(ctx, h.Env, h.Probe("sync").Ref, contract.Tenure{}, 0, h.Env.Unsnapped)
	})
	h.Take()
	return h
}

func (h *host) Receive(ctx *stage.Context, msg stage.Message) error {
	handled, err := h.Pipeline.Receive(ctx, msg)
	if f, ok := msg.(func(*stage.Context)); ok && !handled {
		f(ctx)
	}
	if h.Pipeline != nil {
		h.Pump(ctx)
	}
	return err
}

func (h *host) do(f func(*stage.Context)) { h.Tell(h.ref, f) }

// feed has a record logged and committed.
func (h *host) feed(size int) {
	h.do(func(*stage.Context) {
		h.Add(roletest.Sized(size-new(zab.Record).Size(), roletest.Records(h.last*zab.Zxid(min(h.last.Counter(), 1)), h.last+1)))
		h.last++
		h.SetDurable(h.last)
		h.SetCommitted(h.last)
	})
}

// snapshotsAt feeds records of a size, and lists after which of them a snapshot was taken.
func (h *host) snapshotsAt(records, size int) (at []int) {
	for i := range records {
		if h.feed(size); h.Count("wrote a snapshot") > 0 {
			at = append(at, i+1)
		}
	}
	return at
}

func TestWhenASnapshotIsDue(t *testing.T) {
	byCount := func(env *role.Env) { env.Limits.SnapCount = 2 }
	expect.Equal(t, newHost(t, byCount).snapshotsAt(3, 100), []int{1, 2, 3})
	expect.Equal(t, newHost(t, func(env *role.Env) { env.Limits.SnapBytes = 300 }).snapshotsAt(7, 100), []int{3, 6})
	expect.Equal(t, newHost(t, func(env *role.Env) { env.Limits.SnapBytes, env.Unsnapped.Bytes = 300, 200 }).snapshotsAt(2, 100), []int{1})

	// However many records come, their log must be a third of the last snapshot.
	h := newHost(t, byCount)
	h.Service.Image = 1000
	h.snapshotsAt(1, 100)
	_, size := h.Env.Store.LastSnapshot()
	expect.Equal(t, h.snapshotsAt(1, int(size/3)-1), nil)
	h.do(func(*stage.Context) { h.unsnapped = role.LogGrowth{} })
	expect.Equal(t, h.snapshotsAt(1, int(size/3)), []int{1})
}

func TestARequestGetsASnapshotThatBeganAfterIt(t *testing.T) {
	h := newHost(t, nil)
	first, second := make(chan zab.Zxid, 1), make(chan zab.Zxid, 1)
	h.feed(100)
	h.Woken = func(r *stage.Ref) {
		if r == h.ref && h.Service.OpenImages == 0 && h.snapping {
			h.Woken, h.Service.At = nil, z(1, 2)
		}
	}
	h.Tell(h.ref, contract.SnapshotRequest{Done: first}, contract.SnapshotRequest{Done: second})
	expect.Equal(t, [2]int{len(first), len(second)}, [2]int{1, 1})
	expect.Equal(t, [2]zab.Zxid{<-first, <-second}, [2]zab.Zxid{z(1, 1), z(1, 2)})
	expect.Equal(t, h.Env.Published.Get().Snapshots, 2)
}

func TestWithoutADiskNothingIsShedAndNoSnapshotIsTaken(t *testing.T) {
	h := newHost(t, func(env *role.Env) { env.Store, env.Limits.WindowBytes, env.Limits.BacklogBytes = nil, 100, 4 })
	h.Tell(h.ref, contract.SnapshotRequest{})
	h.feed(100)
	h.Service.Stalled = true
	h.feed(100)
	h.feed(100)
	h.Expect(`
		to service: Committed Records=1.1..1.1
		to service: Committed Records=1.2..1.2`)
	expect.Equal(t, [2]int{h.Waiting(), len(h.wanted)}, [2]int{100, 0})

	handled, _ := (*Pipeline)(nil).Receive(nil, contract.SnapshotRequest{})
	(*Pipeline)(nil).Stop(nil)
	expect.Equal(t, handled, true)
}

func TestWhatASlowServiceCannotTakeIsShedAndReadBack(t *testing.T) {
	h := newHost(t, func(env *role.Env) { env.Limits.WindowBytes, env.Limits.BacklogBytes = 100, 4*100 })
	h.Service.Stalled = true
	for range 4 {
		h.feed(100)
	}
	h.do(func(ctx *stage.Context) { h.Deliver(ctx, zab.Notice{After: h.last}) })
	h.do(func(ctx *stage.Context) { h.Deliver(ctx, zab.Notice{After: h.last, Urgent: true}) })
	h.Tell(h.ref, contract.Applied{})
	h.Expect(`
		to service: Committed Records=1.1..1.1
		to urgent: Notice`)
	expect.Equal(t, h.Waiting(), 100)
	h.Service.Stalled = false
	h.Tell(h.ref, contract.Applied{Zxid: z(1, 1)}, contract.Applied{Zxid: z(1, 1)})
	h.Expect("to sync: ReadLog After=1.1 Through=1.3")
	h.Tell(h.ref, logwriter.LogRead{Records: roletest.Records(z(1, 1), z(1, 3))})
	h.do(h.Stop)
	h.Expect(`
		to service: Committed Records=1.2..1.3
		to service: Committed Records=1.4..1.4
		to service: Notice
		the service ends
		to peer: LogGrowth Records=4 Bytes=296`)
	h.Tell(h.ref, logwriter.LogRead{Records: roletest.Records(z(1, 1), z(1, 3))})
	expect.Equal(t, h.Count("role has failed"), 1)
}

func TestEachRoleShowsThatItServesAndCountsUnderItsOwnName(t *testing.T) {
	for role, want := range map[zab.Role][2]string{
		zab.Leading: {"Status Role=leader Phase=broadcast", "commit_count 1"}, zab.Observing: {"Status Role=observer Phase=broadcast", "learner_commit_received_count 1"},
		zab.ReadOnly: {"Status Role=read-only Reason=why", ""},
	} {
		h := newHost(t, nil)
		h.Env.Published.Explain("why")
		h.feed(100)
		h.do(func(ctx *stage.Context) { h.Serve(ctx, role, contract.Serve{}) })
		h.feed(100)
		expect.Equal(t, h.Count("to service: Serve"), 1)
		h.NoteStatus()
		h.Expect(want[0])
		h.ExpectFigures(want[1])
		expect.Equal(t, h.Events(), []string{"serving as " + role.String()})
	}
}
