package logwriter

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// smallVolume is the real disk, but claims a size, and notes if that is passed.
type smallVolume struct {
	vfs.OS
	size    int64
	overrun atomic.Bool
}

func (v *smallVolume) Space(dir string) (free, total int64) {
	entries, _ := os.ReadDir(dir)
	free = v.size
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			free -= info.Size()
		}
	}
	if free < 0 {
		v.overrun.Store(true)
	}
	return free, v.size
}

// owner is a role that applies whatever is durable, and takes the snapshots itself.
type owner struct {
	contract.Service
	env     *role.Env
	records zab.Zxid
	applied atomic.Uint64
	taken   atomic.Int32
}

func (o *owner) Applied() zab.Zxid { return zab.Zxid(o.applied.Load()) }

func (o *owner) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case stage.Started:
		sync, body := Spawn(ctx, o.env, nil), make([]byte, 100_000)
		var all []zab.Record
		for z := range o.records {
			all = append(all, zab.Record{Zxid: z + 1, Prev: z, Body: body})
		}
		for run := range slices.Chunk(all, 190) {
			ctx.Send(sync, Append{Records: run})
		}
	case Synced:
		o.applied.Store(uint64(msg.Zxid))
	case contract.SnapshotRequest:
		w, err := o.env.Store.NewSnapshot(o.Applied())
		if err != nil {
			return err
		}
		_, err = w.Write(make([]byte, 1<<20))
		err = errors.Join(err, w.Commit(), o.env.Store.Purge())
		o.taken.Add(1)
		msg.Done <- o.Applied()
		return err
	}
	return nil
}

func startOwner(t *testing.T, fs vfs.FS, dir string, records zab.Zxid) *owner {
	disk, err := store.Open(store.Options{FS: fs, DataDir: dir, Retain: 3, SegmentBytes: 4 << 20}, func(zab.Zxid, io.Reader) error { return nil })
	expect.OK(t, err)
	o := &owner{records: records}
	o.env = &role.Env{Service: o, Store: disk, Published: new(status.Published)}
	st, exit := stage.New(stage.Env{}), make(chan error, 1)
	ref := st.Spawn(stage.Spec{Name: "role", OnFailure: stage.Stop, Blocking: true, New: stage.Instance(o)}, func(err error) { exit <- err })
	t.Cleanup(func() {
		st.Stop(ref)
		expect.OK(t, errors.Join(<-exit, disk.Close()))
	})
	expect.Eventually(t, "the records to be durable", func() bool { return o.Applied() == records })
	return o
}

func TestABacklogLargerThanTheVolumeWaitsForSnapshots(t *testing.T) {
	t.Parallel()
	volume := &smallVolume{size: 16 << 20}
	startOwner(t, volume, t.TempDir(), 400)
	if volume.overrun.Load() {
		t.Error("the files outgrew the volume")
	}
}

func TestAnIdleWriterHasASnapshotTakenForADeletedSegment(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	o := startOwner(t, vfs.OS{}, dir, 100)
	segments, err := filepath.Glob(filepath.Join(dir, store.Folder, "log-*"))
	expect.OK(t, err)
	expect.OK(t, os.Remove(segments[0]))
	expect.Eventually(t, "a snapshot", func() bool { return o.taken.Load() > 0 })
}
