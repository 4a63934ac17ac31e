package store

import (
	"errors"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

const (
	kib = 1 << 10
	// A volume of volumeKiB has its low mark at 2,000 KiB.
	volumeKiB = 8000
)

// gauged is a disk whose volumes have as much free as the test says, whatever is written.
type gauged struct {
	vfs.FS
	dataKiB, logKiB, logVolumeKiB int64
}

func (g *gauged) Space(dir string) (free, total int64) {
	if g.logKiB != 0 && strings.HasPrefix(dir, "/log") {
		return g.logKiB * kib, g.logVolumeKiB * kib
	}
	return g.dataKiB * kib, volumeKiB * kib
}

// onGauges is a store that has logged two records of 300 KiB since its last snapshot.
func onGauges(t *testing.T, retain int) (l *logged, disk *gauged, full *string) {
	l, disk, full = &logged{member: &member{t: t, disk: vfs.NewDisk()}}, &gauged{dataKiB: volumeKiB}, new("")
	expect.OK(t, l.open(func(o *Options) {
		disk.FS, o.FS, o.SegmentBytes, o.Retain = o.FS, disk, 0, retain
		o.OnFull = func(is bool) { *full = map[bool]string{true: "full", false: "roomy"}[is] }
	}))
	expect.OK(t, l.commitSnapshot(0, "small"))
	for z := range zab.Zxid(2) {
		expect.OK(t, errors.Join(l.Append([]zab.Record{{Zxid: z + 1, Prev: z, Body: make([]byte, 300*kib)}}), l.Sync(0)))
	}
	return l, disk, full
}

func TestWhatAStoreNeedsAsItsRoomShrinks(t *testing.T) {
	l, disk, full := onGauges(t, 3)
	// Each size is in KiB. Unless it is given, the state may have grown by all of the log that is applied.
	for name, c := range map[string]struct {
		free, logFree, logVolume, last, state int64
		applied                               zab.Zxid
		writing                               bool
		want                                  string
	}{
		"ample":                           {free: 2700, applied: 2, want: "roomy"},
		"short":                           {free: 2500, applied: 2, want: "short roomy"},
		"ample, since the state is small": {free: 2500, state: 1, applied: 2, want: "roomy"},
		"short, and no less than the log": {free: 1700, state: 900, applied: 2, want: "short roomy"},
		"too short to grow":               {free: 1500, applied: 2, want: "short full"},
		"less room than the log takes":    {free: 1150, applied: 2, want: "short full snapshot"},
		"cramped":                         {free: 1050, applied: 2, want: "short full snapshot wait"},
		"cramped by what is not applied":  {free: 1050, applied: 1, want: "short roomy snapshot wait"},
		"cramped, with nothing applied":   {free: 1050, want: "short roomy wait"},
		"no room for a snapshot":          {free: 900, last: 1000, applied: 2, want: "short full"},
		"room for one that has shrunk":    {free: 900, last: 1000, state: 500, applied: 2, want: "short roomy snapshot wait"},
		"short while one is written":      {free: 2500, applied: 2, writing: true, want: "short"},
		"cramped while one is written":    {free: 1050, applied: 2, writing: true, want: "short full wait"},

		"the log's volume is short":        {free: 7000, logFree: 1900, logVolume: volumeKiB, applied: 2, want: "short roomy"},
		"the log's volume is cramped":      {free: 7000, logFree: 300, logVolume: volumeKiB, applied: 2, want: "short full snapshot wait"},
		"the data's volume is the tighter": {free: 2100, logFree: 7000, logVolume: volumeKiB, applied: 2, want: "short full"},
		"as much free, on a larger volume": {free: 2700, logFree: 2700, logVolume: 2 * volumeKiB, applied: 2, want: "short roomy"},
	} {
		disk.dataKiB, disk.logKiB, disk.logVolumeKiB, l.snapshots[0].size, *full = c.free, c.logFree, c.logVolume, c.last*kib, ""
		l.snapshotting.Store(c.writing)
		var stateBytes func() int64
		if c.state != 0 {
			stateBytes = func() int64 { return c.state * kib }
		}
		needs, err := l.Needs(c.applied, stateBytes)
		expect.OK(t, err)
		flag := func(set bool, name string) string { return map[bool]string{true: name}[set] }
		got := strings.Fields(strings.Join([]string{flag(l.short.Load(), "short"), *full, flag(needs.Snapshot, "snapshot"), flag(needs.Wait, "wait")}, " "))
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %v, want %s", name, got, c.want)
		}
	}
}

func TestLittleLogIsWorthNeitherASnapshotNorAWait(t *testing.T) {
	l, disk, _ := onGauges(t, 3)
	expect.OK(t, errors.Join(l.save("small"), l.log(0, 1)))
	disk.dataKiB = 100
	needs, err := l.Needs(3, nil)
	expect.OK(t, err)
	expect.Equal(t, needs, Needs{})
}

func TestOnlyAShortStoreWarnsAndPurgesAllButOneSnapshotEvenIfTheLogIsHeld(t *testing.T) {
	for retain, c := range map[int]struct {
		warning             string
		snapshots, segments int
	}{3: {"only the newest snapshot is kept", 1, 1}, 0: {"purging is off", 2, 1}} {
		l, disk, _ := onGauges(t, retain)
		expect.OK(t, l.commitSnapshot(2, "small"))
		defer l.Hold()()
		look := func() {
			_, err := l.Needs(2, func() int64 { return 0 })
			expect.OK(t, err)
		}
		look()
		expect.Equal(t, [2]int{len(l.files("snapshot")), len(l.files("log"))}, [2]int{2, 1})
		disk.dataKiB = 1900
		l.snapshotting.Store(true)
		look()
		l.expectSaid()
		expect.Equal(t, [2]int{len(l.files("snapshot")), len(l.files("log"))}, [2]int{c.snapshots, c.segments})
		expect.Equal(t, l.History().Base == 2, retain > 0)
		l.snapshotting.Store(false)
		look()
		l.expectSaid(c.warning)
	}
}

func TestAFailureWhileMakingRoomIsReported(t *testing.T) {
	for _, fatal := range []vfs.Op{vfs.OpRemove, vfs.OpCreate} {
		l, disk, _ := onGauges(t, 3)
		expect.OK(t, l.commitSnapshot(2, "small"))
		disk.dataKiB, l.disk.Before = 1900, func(op vfs.Op, _ string) error { return map[vfs.Op]error{fatal: vfs.ErrLocked}[op] }
		_, err := l.Needs(2, nil)
		expect.Is(t, err, vfs.ErrLocked)
	}
}

func TestTheReserveIsMadeOnlyWithRoomToSpareAndSpentOnlyWithout(t *testing.T) {
	l, disk, _ := onGauges(t, 3)
	const reserveKiB = reserveBytes / kib
	for _, c := range []struct{ free, reserves int }{{2000 + reserveKiB - 1, 0}, {2000 + reserveKiB, 2}} {
		disk.dataKiB = int64(c.free)
		expect.OK(t, l.Mend())
		expect.Equal(t, len(l.files(reserveName)), c.reserves)
	}
	l.disk.Before = func(op vfs.Op, _ string) error { return map[vfs.Op]error{vfs.OpCreate: vfs.ErrLocked}[op] }
	expect.OK(t, l.Mend())
	for _, c := range []struct{ free, reserves int }{{reserveKiB, 2}, {reserveKiB - 1, 0}} {
		disk.dataKiB = int64(c.free)
		expect.OK(t, l.spendReserve())
		expect.Equal(t, len(l.files(reserveName)), c.reserves)
	}
	disk.dataKiB = volumeKiB
	expect.Is(t, l.Mend(), vfs.ErrLocked)
}

func TestOnlyALargeSnapshotLeavesTheLastBytesToTheLog(t *testing.T) {
	l, disk, _ := onGauges(t, 3)
	w, err := l.NewSnapshot(2)
	expect.OK(t, err)
	write := func(free int64, size int) error {
		disk.dataKiB = free
		_, err := w.Write(make([]byte, size))
		return err
	}
	expect.OK(t, errors.Join(write(1, reserveBytes/2), write(1, kib), write(reserveBytes/2/kib+1, kib)))
	expect.Is(t, write(reserveBytes/2/kib, kib), ErrPostponed)
	expect.Equal(t, [3]any{len(l.files("snapshot")), l.Snapshotting(), l.snapshotBytes.Load()}, [3]any{1, false, int64(0)})

	// On a disk that is short, one that is given up goes at once.
	_, err = l.Needs(2, nil)
	expect.OK(t, err)
	w, err = l.NewSnapshot(2)
	expect.OK(t, err)
	w.Abort()
	expect.Equal(t, len(l.files("snapshot")), 1)
}
