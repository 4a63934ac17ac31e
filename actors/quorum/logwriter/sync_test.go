package logwriter_test

import (
	"errors"
	"io"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/roletest"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

var z = zab.NewZxid

type done struct{}

// scribe is a sync actor whose log ends at 1.2. Its role is the member's peer.
type scribe struct {
	*roletest.Member
	ref   *stage.Ref
	last  zab.Zxid
	asked chan<- zab.Zxid
}

func newScribe(t *testing.T, prepare func(*scribe)) *scribe {
	s := &scribe{Member: roletest.NewMember(t, 2), last: z(1, 2)}
	if prepare != nil {
		prepare(s)
	}
	s.Peer.React = func(_ *stage.Context, msg stage.Message) {
		if request, ok := msg.(contract.SnapshotRequest); ok {
			s.asked = request.Done
		}
	}
	s.Peer.Do(func(ctx *stage.Context) { s.ref = logwriter.Spawn(ctx, s.Env, nil) })
	return s
}

// noteDisk has the journal show each fsync and rename, and each write to the file that marks the log's end.
func (s *scribe) noteDisk() {
	s.Disk.Before = func(op vfs.Op, path string) error {
		if name, _, _ := strings.Cut(filepath.Base(path), "-"); op == vfs.OpSync || op == vfs.OpRename || op == vfs.OpWrite && name == "end" {
			s.Notef("%s %s", op, name)
		}
		return nil
	}
}

func (s *scribe) next(n, size int) logwriter.Append {
	records := roletest.Sized(size, roletest.Records(s.last, s.last+zab.Zxid(n)))
	s.last = zab.Last(records)
	return logwriter.Append{Records: records}
}

func (s *scribe) meta() logwriter.StoreMeta {
	return logwriter.StoreMeta{Meta: store.Meta{AcceptedEpoch: 9}, Done: done{}}
}

func (s *scribe) reopen(opts store.Options) {
	var err error
	s.Env.Store, err = store.Open(opts, func(zab.Zxid, io.Reader) error { return nil })
	s.Must(err)
}

func (s *scribe) files(prefix string) (paths []string) {
	for _, path := range s.Disk.Paths() {
		if strings.HasPrefix(filepath.Base(path), prefix) {
			paths = append(paths, path)
		}
	}
	return paths
}

func TestWhatPilesUpTakesOneFsyncAndGoesAheadOfTheEpoch(t *testing.T) {
	s := newScribe(t, nil)
	s.noteDisk()
	acker := s.Probe("acker")
	s.Run()
	s.Woken = func(r *stage.Ref) {
		if r == s.Peer.Ref {
			s.Notef("wake the peer")
		}
	}
	s.Tell(s.ref, s.next(1, 0), s.next(2, 0), logwriter.AckTo{Ref: acker.Ref})
	s.Expect(`
		fsync log
		wake the peer
		to acker: Synced Zxid=1.2
		to acker: Synced Zxid=1.5 Bytes=144
		to peer: Synced Zxid=1.5 Bytes=144`)
	s.Tell(s.ref, s.next(1, 0), s.meta())
	s.Expect(`
		fsync log
		wake the peer
		fsync meta.tmp
		rename meta
		to acker: Synced Zxid=1.6 Bytes=48
		to peer: Synced Zxid=1.6 Bytes=48
		to peer: done`)
	s.ExpectFigures("sync_processor_batch_size 4/2")
	expect.Equal(t, s.Env.Published.Get().Fsyncs.Count, 2)
}

func TestALeadersSyncTellsOnlyItsAcker(t *testing.T) {
	s := newScribe(t, nil)
	acker := s.Probe("acker")
	s.Peer.Do(func(ctx *stage.Context) { s.ref = logwriter.Spawn(ctx, s.Env, acker.Ref) })
	s.Tell(s.ref, s.next(1, 0))
	s.Expect("to acker: Synced Zxid=1.3 Bytes=48")
}

func TestTheLogIsMarkedOnceItIsIdleAndUntilAllIsApplied(t *testing.T) {
	s := newScribe(t, nil)
	s.Ignore("to ", "fsync log")
	s.Tell(s.ref, s.next(1, 0))
	s.Wait(100 * time.Millisecond)
	s.Tell(s.ref, s.next(1, 0))
	expect.Equal(t, s.Timers(), 2)
	s.noteDisk()
	s.Wait(time.Second / 2)
	s.Expect(`
		at 100ms, write end
		at 300ms, write end
		at 300ms, fsync end`)
	expect.Equal(t, s.Env.Store.Committed(), 0)
	s.Service.At = s.last
	s.Wait(time.Second)
	expect.Equal(t, s.Env.Store.Committed(), s.last)
	expect.Equal(t, s.Timers(), 1)
}

func TestAReadOrANewEpochBringsTheCommitPointToTheDisk(t *testing.T) {
	for _, msg := range []stage.Message{logwriter.ReadLog{Through: z(1, 2)}, logwriter.StoreMeta{Done: done{}}} {
		s := newScribe(t, nil)
		s.Tell(s.ref, msg)
		s.Service.At = s.last
		s.Wait(time.Second / 2)
		expect.Equal(t, s.Env.Store.Committed(), s.last)
	}
}

func TestTheLogIsReadBackInChunksFromAnyPlace(t *testing.T) {
	s := newScribe(t, func(s *scribe) { s.Env.Limits.ChunkBytes = 1 })
	s.Tell(s.ref, s.next(2, 0))
	s.Take()
	for _, after := range []zab.Zxid{0, z(1, 1), z(1, 3), z(1, 1)} {
		s.Tell(s.ref, logwriter.ReadLog{After: after, Through: s.last})
	}
	s.Expect(`
		to peer: LogRead Records=1.1..1.1
		to peer: LogRead Records=1.2..1.2
		to peer: LogRead Records=1.4..1.4
		to peer: LogRead Records=1.2..1.2`)
	expect.Equal(t, s.Disk.OpenFiles(), 2)
	s.Tell(s.ref, logwriter.ReadLog{After: z(1, 2), Through: z(1, 3)})
	expect.Equal(t, s.Disk.OpenFiles(), 1)
	s.Tell(s.ref, logwriter.ReadLog{Through: s.last})
	s.Peer.Stop(s.ref)
	expect.Equal(t, s.Disk.OpenFiles(), 1)
}

func TestAnImageCountsOnlyOnceItsEpochIsStored(t *testing.T) {
	s := newScribe(t, nil)
	s.Tell(s.ref, s.next(1, 0))
	s.Take()
	s.last = z(3, 7)
	s.Tell(s.ref, logwriter.BeginSnap{At: s.last, SetAside: "a test"}, logwriter.SnapData{Data: []byte("image")}, s.next(1, 0))
	s.noteDisk()
	s.Disk.Delete(s.files("meta")[0])
	s.Wait(time.Minute)
	s.Expect("to peer: Synced Bytes=53")
	s.Disk.Before = nil
	s.Tell(s.ref, s.meta(), logwriter.AckTo{Ref: s.Probe("acker").Ref})
	s.Expect(`
		the service loads 5 bytes at 3.7
		to peer: done
		to acker: Synced Zxid=3.8`)
	expect.Equal(t, [2]int{len(s.files("snapshot")), len(s.files("meta"))}, [2]int{1, 2})

	s.Tell(s.ref, logwriter.BeginSnap{At: z(4, 1)})
	s.Peer.Stop(s.ref)
	expect.Equal(t, [2]int{len(s.files("snapshot")), s.Disk.OpenFiles()}, [2]int{1, 1})
}

func TestADamagedMemberCanStillPromise(t *testing.T) {
	s := newScribe(t, func(s *scribe) {
		s.Disk.Delete(s.files("log")[0])
		s.reopen(s.StoreOptions())
	})
	s.Tell(s.ref, s.meta())
	s.Wait(time.Minute)
	s.Expect("to peer: done")
	expect.Equal(t, s.Living("sync"), 1)
}

func TestEveryFailureEndsTheRoleBeforeAnythingIsConfirmed(t *testing.T) {
	for name, c := range map[string]struct {
		op  vfs.Op
		act func(*scribe)
	}{
		"an fsync":            {vfs.OpSync, func(s *scribe) { s.Tell(s.ref, s.next(1, 0)) }},
		"one before an epoch": {vfs.OpSync, func(s *scribe) { s.Tell(s.ref, s.next(1, 0), s.meta()) }},
		"an epoch":            {vfs.OpRename, func(s *scribe) { s.Tell(s.ref, s.meta()) }},
		"a cut":               {vfs.OpCreate, func(s *scribe) { s.Tell(s.ref, logwriter.Truncate{After: z(1, 1)}) }},
		"an image":            {vfs.OpCreate, func(s *scribe) { s.Tell(s.ref, logwriter.BeginSnap{At: z(2, 1)}) }},
		"a gap":               {"", func(s *scribe) { s.last++; s.Tell(s.ref, s.next(1, 1<<20), s.meta()) }},
		"a read from nowhere": {"", func(s *scribe) { s.Tell(s.ref, logwriter.ReadLog{After: z(1, 5), Through: z(1, 6)}) }},
		"a read past the end": {"", func(s *scribe) { s.Tell(s.ref, logwriter.ReadLog{After: z(1, 2), Through: z(1, 6)}) }},
		"a mending":           {vfs.OpCreate, func(s *scribe) { s.Disk.Delete(s.files("log")[0]); s.Wait(time.Second) }},
	} {
		s := newScribe(t, nil)
		s.FailDisk(c.op)
		c.act(s)
		if got, failures := s.Take(), s.Failures(); got != "" || len(failures) == 0 || strings.Contains(failures[0].Cause, "panic") {
			t.Errorf("%s: it says %q, and fails with %v", name, got, failures)
		}
	}
}

// cramped is on a volume of 8 MiB, and has logged until it waits for room.
func cramped(t *testing.T) *scribe {
	s := newScribe(t, func(s *scribe) { s.Disk.Capacity = 8 << 20 })
	for s.Service.At = s.last; s.Env.History().Last() == s.last; s.Service.At = s.Env.History().Last() {
		s.Tell(s.ref, s.next(2, 40_000))
		expect.Equal(t, s.last.Counter() < 1000, true)
	}
	expect.Equal(t, s.Count("SnapshotRequest"), 1)
	s.Ignore("Synced")
	return s
}

func TestALogThatWaitsForRoomGoesOnInOrderOnceASnapshotHasMadeSome(t *testing.T) {
	s := cramped(t)
	s.Tell(s.ref, s.meta())
	snapshot, err := s.Env.Store.NewSnapshot(s.Service.At)
	s.Must(err)
	s.Wait(5 * time.Second)
	expect.Equal(t, s.Count("done"), 0)
	s.Must(errors.Join(snapshot.Commit(), s.Env.Store.Purge()))
	s.asked <- s.Service.At
	s.Wait(time.Second / 2)
	s.Expect("at 10ms, to peer: done")
	expect.Equal(t, s.Env.History().Last(), s.last)
}

func TestALogGivesUpWaitingIfNoSnapshotComesAndWaitsNoMoreUntilOneHas(t *testing.T) {
	s := cramped(t)
	s.Tell(s.ref, s.meta())
	s.Wait(2 * time.Second)
	s.Expect(`
		at 1s, to peer: SnapshotRequest
		at 1s, to peer: done
		at 2s, to peer: SnapshotRequest`)
	s.Tell(s.ref, s.meta())
	s.Expect("to peer: done")
	s.asked <- 0
	s.Wait(time.Second)
	s.Tell(s.ref, s.meta())
	s.Expect("at 1s, to peer: SnapshotRequest")
}

func TestWithoutADiskAllIsDurableAtOnce(t *testing.T) {
	s := newScribe(t, func(s *scribe) { s.Env.Store = nil })
	s.Tell(s.ref, s.meta(), logwriter.BeginSnap{At: s.last}, logwriter.SnapData{Data: []byte("image")}, s.next(1, 0), s.meta(), s.meta(), logwriter.AckTo{})
	s.Expect(`
		the service loads 5 bytes at 1.2
		to peer: done
		to peer: Synced Bytes=5
		to peer: Synced Zxid=1.3 Bytes=48
		to peer: done
		to peer: done`)
	s.Service.Broken = errors.New("broken")
	s.Tell(s.ref, logwriter.BeginSnap{}, s.meta())
	expect.Equal(t, [2]int{s.Count("done"), s.Living("sync")}, [2]int{})
}
