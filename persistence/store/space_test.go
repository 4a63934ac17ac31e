package store

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// cramped is a member with the default segments on a small volume.
type cramped struct {
	*member
	retain int
	full   bool
}

func onVolume(t *testing.T, capacity int64, retain int) *cramped {
	c := &cramped{member: &member{t: t, disk: vfs.NewDisk()}, retain: retain}
	c.disk.Capacity = capacity
	c.open()
	return c
}

func (c *cramped) open() {
	c.t.Helper()
	var err error
	opts := Options{FS: c.disk.Mount(), DataDir: "/data", Retain: c.retain, OnFull: func(full bool) { c.full = full }}
	c.Store, err = Open(opts, func(zab.Zxid, io.Reader) error { return nil })
	expect.OK(c.t, err)
	expect.OK(c.t, c.Damage())
}

func (c *cramped) write() error {
	records := run(c.History().Last(), 1, 1)
	records[0].Body = make([]byte, 100_000)
	return errors.Join(c.Append(records), c.Sync(records[0].Zxid))
}

func TestASmallVolumeNeverFills(t *testing.T) {
	// A slow snapshotter is one that gets to it only once the log waits.
	for _, slow := range []bool{false, true} {
		c, state := onVolume(t, 12<<20, 3), strings.Repeat("x", 2<<20)
		c.stateBytes = func() int64 { return int64(len(state)) }
		expect.OK(t, errors.Join(c.write(), c.save(state)))
		for range 400 {
			expect.OK(t, c.write())
			if needs := c.tend(); needs.Wait || needs.Snapshot && !slow {
				expect.OK(t, c.save(state))
			}
		}
		if c.tend(); c.full {
			t.Error("it would refuse to grow a state of a sixth of the volume")
		}
	}
}

func TestAGrowingStateIsStoppedWhileItsSnapshotStillFits(t *testing.T) {
	for _, capacity := range []int64{12 << 20, 15 << 20, 19 << 20} {
		c, size := onVolume(t, capacity, 3), int64(0)
		c.stateBytes = func() int64 { return size }
		for range 180 {
			if expect.OK(t, c.write()); !c.full {
				size += 100_000
			}
			if c.tend().Snapshot {
				expect.OK(t, c.save(strings.Repeat("x", int(size))))
			}
		}
		if size < capacity/4 || size > capacity*9/20 {
			t.Errorf("on %d bytes it grew to %d", capacity, size)
		}
		if size /= 2; c.tend().Wait || c.full {
			t.Error("after a large delete it still refuses")
		}
	}
}

func TestAStoreStartsAndRecoversOnAVolumeThatOthersFilled(t *testing.T) {
	c := onVolume(t, 12<<20, 3)
	for range 50 {
		expect.OK(t, c.write())
		c.tend()
	}
	c.fill()
	if err := c.write(); !errors.As(err, new(*WriteError)) {
		t.Fatalf("on a full disk a write gave %v", err)
	}
	c.open()
	expect.OK(t, c.SetMeta(Meta{AcceptedEpoch: 2}))
	for range 100 {
		if c.tend().Snapshot {
			expect.OK(t, c.save("small"))
		}
		expect.OK(t, c.write())
	}
}

func TestASnapshotThatDoesNotFitWaitsAndLeavesTheLogItsRoom(t *testing.T) {
	c := onVolume(t, 4<<20, 3)
	expect.OK(t, c.write())
	expect.Is(t, c.save(strings.Repeat("x", 5<<20)), ErrPostponed)
	expect.OK(t, errors.Join(c.write(), c.save("small")))
}

func TestWithPurgingOffNoFileGoes(t *testing.T) {
	c := onVolume(t, 6<<20, 0)
	for range 35 {
		expect.OK(t, errors.Join(c.write(), c.save("small")))
		c.tend()
	}
	expect.Equal(t, len(c.files("snapshot")), 35)
}

func TestALogThatOutgrowsTheStateBringsOnASnapshot(t *testing.T) {
	c, written := onVolume(t, 0, 3), 0
	for ; written <= logFloor && !c.tend().Snapshot; written += 100_000 {
		expect.OK(t, c.write())
	}
	if !c.tend().Snapshot || written < logFloor/2 {
		t.Errorf("after %d bytes it needs %+v", written, c.tend())
	}
	c.opts.LongLog = true
	expect.Equal(t, c.tend(), Needs{})
}

func TestTheLogWaitsUntilTheOldSnapshotIsGone(t *testing.T) {
	c, state := onVolume(t, 12<<20, 3), make([]byte, 4<<20)
	c.stateBytes = func() int64 { return int64(len(state)) }
	expect.OK(t, errors.Join(c.write(), c.save(string(state))))
	for !c.tend().Wait {
		expect.OK(t, c.write())
	}
	w, err := c.NewSnapshot(c.History().Last())
	expect.OK(t, err)
	_, err = w.Write(state)
	expect.OK(t, err)
	expect.Equal(t, c.tend(), Needs{Wait: true})
	// The writer looks again before the snapshotter has purged.
	expect.OK(t, w.Commit())
	expect.Equal(t, c.tend(), Needs{})
	if free, _ := c.opts.FS.Space("/data"); free < int64(len(state)) || c.full {
		t.Errorf("the wait ended with %d bytes free, and full is %v", free, c.full)
	}
}

func TestAStoreWithoutAReserveStartsOnAFullVolumeIfItHasSomethingToPurge(t *testing.T) {
	c := onVolume(t, 12<<20, 3) // never tended, like a directory of the first release
	for range 3 {
		expect.OK(t, errors.Join(c.write(), c.write(), c.save(strings.Repeat("x", 1<<20))))
	}
	last := c.History().Last()
	expect.OK(t, c.Close())
	c.fill()
	c.open()
	expect.Equal(t, c.History().Last(), last)
	expect.OK(t, errors.Join(c.SetMeta(Meta{AcceptedEpoch: 2}), c.write()))
}

// fill has others take all that is free.
func (c *cramped) fill() {
	free, _ := c.opts.FS.Space("/data")
	expect.OK(c.t, vfs.Replace(c.opts.FS, "/data/filler", make([]byte, free)))
}
