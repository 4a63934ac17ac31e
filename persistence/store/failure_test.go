package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// logged is a member whose warnings are kept.
type logged struct {
	*member
	said bytes.Buffer
}

func (l *logged) open(change func(*Options)) (err error) {
	opts := l.options()
	if opts.Log = zerolog.New(&l.said); change != nil {
		change(&opts)
	}
	l.Store, err = Open(opts, l.restore)
	return err
}

func (l *logged) restart() error {
	if err := l.Close(); err != nil {
		return err
	}
	return l.open(nil)
}

// expectSaid checks that each text was logged once, and nothing else, since it was last called.
func (l *logged) expectSaid(texts ...string) {
	l.t.Helper()
	said := l.said.String()
	l.said.Reset()
	if strings.Count(said, "\n") != len(texts) || slices.ContainsFunc(texts, func(text string) bool { return strings.Count(said, text) != 1 }) {
		l.t.Errorf("it logged %s, want %q", said, texts)
	}
}

func newLogged(t *testing.T) *logged {
	l := &logged{member: &member{t: t, disk: vfs.NewDisk()}}
	expect.OK(t, l.open(nil))
	return l
}

// commitSnapshot is save, without the purge.
func (m *member) commitSnapshot(at zab.Zxid, image string) error {
	w, err := m.NewSnapshot(at)
	if err != nil {
		return err
	}
	if _, err = w.Write([]byte(image)); err != nil {
		w.Abort()
		return err
	}
	return w.Commit()
}

func (m *member) swap(setAside string) error {
	g, err := m.Stage(zab.NewZxid(7, 1))
	if err != nil {
		return err
	}
	g.SetAside = setAside
	return g.Commit(Meta{}, m.restore)
}

// chores is life for the things that a crash cannot be placed in: starts, looks and repairs.
var chores = []func(*logged) error{
	func(l *logged) error { return l.open(nil) },
	func(l *logged) error { return l.log(1, 30) },
	func(l *logged) error { return l.commitSnapshot(zab.NewZxid(1, 10), "a") },
	func(l *logged) error { return l.log(1, 30) },
	func(l *logged) error { return l.commitSnapshot(zab.NewZxid(1, 35), "b") },
	func(l *logged) error { return l.commitSnapshot(zab.NewZxid(1, 40), "c") },
	func(l *logged) error { return l.Purge() },
	func(l *logged) error { l.disk.Delete(l.metaPath()); return l.Mend() },
	func(l *logged) error { _, err := Verify(l.opts.outer()); return err },
	func(l *logged) error { l.disk.FlipBit(l.metaPath(), 30, 0); return l.restart() },
	func(l *logged) error { return l.swap("") },
	func(l *logged) error { return l.swap("a test") },
	func(l *logged) error { return vfs.Replace(l.opts.FS, l.intentPath(intent{5, l.gen + 1}), nil) },
	func(l *logged) error { return vfs.Replace(l.opts.FS, l.intentPath(intent{6, l.gen}), nil) },
	func(l *logged) error { return l.restart() },
	// The volume is all but full.
	func(l *logged) error { return vfs.Replace(l.opts.FS, "/data/troupe/"+reserveName, nil) },
	func(l *logged) error { l.disk.Capacity = 100_000; return l.restart() },
}

// outer gives the options that a store with these was opened with.
func (o Options) outer() Options {
	o.DataDir, o.LogDir = strings.TrimSuffix(o.DataDir, Folder), strings.TrimSuffix(o.LogDir, Folder)
	return o
}

func TestEveryFailureOfTheDiskIsReportedAndEndsItsStep(t *testing.T) {
	for fatal := 0; ; fatal++ {
		l, left := &logged{member: &member{t: t, disk: vfs.NewDisk()}}, fatal
		var failed string
		var changedSince []string
		fail := func(op vfs.Op, path string) error {
			if left--; left != -1 {
				return nil
			}
			failed = fmt.Sprint(op, " ", path)
			return syscall.EIO
		}
		l.disk.BeforeRead, l.disk.Before = fail, func(op vfs.Op, path string) error {
			if failed != "" && op != vfs.OpRemove && (op != vfs.OpSync || !strings.HasSuffix(path, vfs.TempSuffix)) {
				changedSince = append(changedSince, fmt.Sprint(op, " ", path))
			}
			return fail(op, path)
		}
		var err error
		step := slices.IndexFunc(chores, func(step func(*logged) error) bool {
			err = step(l)
			return err != nil || failed != ""
		})
		if failed == "" {
			expect.OK(t, err)
			expect.Equal(t, fatal > 300, true)
			return
		}
		// A close may fail unreported, since most are of files that were only read.
		if !strings.HasPrefix(failed, string(vfs.OpClose)) && (!errors.Is(err, syscall.EIO) || len(changedSince) > 0) {
			t.Errorf("a failure to %s in step %d gave %v, and was followed by %v", failed, step, err, changedSince)
		}
		if l.Store != nil {
			expect.OK(t, l.Close())
		}
		if l.disk.OpenFiles() != 0 {
			t.Errorf("a failure to %s in step %d leaves %d files open", failed, step, l.disk.OpenFiles())
		}
	}
}

func TestAStoreThatIsOnlyReadChangesNothing(t *testing.T) {
	l := &logged{member: &member{t: t, disk: vfs.NewDisk()}}
	readOnly := func(o *Options) { o.ReadOnly = true }
	expect.Equal(t, l.open(readOnly) != nil, true)
	expect.OK(t, errors.Join(l.open(nil), l.log(1, 3), vfs.Replace(l.opts.FS, l.intentPath(intent{1, 9}), nil)))
	before := l.contents()
	l.disk.BeforeRead = func(op vfs.Op, _ string) error { return map[vfs.Op]error{vfs.OpLock: vfs.ErrLocked}[op] }
	expect.OK(t, l.open(readOnly))
	expect.Is(t, l.SetMeta(Meta{}), errReadOnly)
	expect.Equal(t, l.contents(), before)
	expect.Equal(t, l.History().Last(), zab.NewZxid(1, 3))
}

func TestADamagedStoreIsEmptyAndRefusesToChangeItsLog(t *testing.T) {
	l := newLogged(t)
	expect.OK(t, errors.Join(l.log(1, 3), l.save("image"), l.log(1, 1)))
	l.disk.Delete(l.files("log")[0])
	expect.OK(t, l.restart())
	before, damage := l.contents(), l.Damage()
	_, readErr := l.Read(0)
	needs, needsErr := l.Needs(0, nil)
	expect.OK(t, errors.Join(needsErr, l.Mend()))
	for _, err := range []error{readErr, l.Append(nil), l.Sync(0)} {
		expect.Is(t, err, damage)
	}
	expect.Equal(t, fmt.Sprint(l.at, l.History(), l.Configs(), l.Committed(), l.LogBytesAfter(0), needs), "0x0 {0x0 []} [] 0x0 0 {false false}")
	expect.Equal(t, l.contents(), before)
}

func TestWhatAStartPassesOverOrRepairsIsLogged(t *testing.T) {
	l := newLogged(t)
	expect.OK(t, errors.Join(l.log(1, 2), l.log(1, 2), l.commitSnapshot(zab.NewZxid(1, 3), "older"), l.commitSnapshot(zab.NewZxid(1, 4), "newer"), l.MarkDurable(0), l.restart()))
	l.expectSaid()
	l.disk.FlipBit(l.files("snapshot")[1], 30, 0)
	l.disk.FlipBit(l.files("log")[0], 80, 0)
	l.disk.FlipBit(l.metaPath(), int64(len(l.disk.Bytes(l.metaPath())))-1, 0)
	flaws, err := Verify(l.opts.outer())
	expect.OK(t, errors.Join(err, l.restart()))
	expect.Equal(t, len(flaws), 3)
	l.expectSaid("passing over a bad snapshot", "a part that is not needed", "rewriting the meta file")
	at, _ := l.LastSnapshot()
	expect.Equal(t, at, zab.NewZxid(1, 3))
	expect.OK(t, l.restart())
	l.expectSaid("passing over a bad snapshot", "a part that is not needed")

	// A bad snapshot is not among those that a purge keeps.
	expect.OK(t, errors.Join(l.log(1, 1), l.save("newest")))
	expect.Equal(t, len(l.files("snapshot")), 3)

	// Where nothing is left to start from, the error names both faults.
	for _, i := range []int{0, 2} {
		l.disk.FlipBit(l.files("snapshot")[i], 30, 0)
	}
	expect.OK(t, l.restart())
	expect.Equal(t, strings.Count(l.Damage().Error(), "is damaged"), 2)
}

func TestASoundSnapshotIsNotBlamedAndOneThatCannotBeLoadedStopsTheStart(t *testing.T) {
	l := newLogged(t)
	expect.OK(t, errors.Join(l.log(1, 2), l.save("image"), l.Close()))
	_, err := Open(l.options(), func(zab.Zxid, io.Reader) error { return io.ErrShortBuffer })
	expect.Is(t, err, io.ErrShortBuffer)

	l.disk.Delete(l.files("log")[0])
	expect.OK(t, l.open(nil))
	expect.Equal(t, strings.Contains(l.Damage().Error(), "; and"), false)
}

func TestASnapshotUnderAnothersNameIsDamage(t *testing.T) {
	l := newLogged(t)
	expect.OK(t, errors.Join(l.log(1, 2), l.commitSnapshot(zab.NewZxid(1, 1), "image")))
	expect.OK(t, errors.Join(l.opts.FS.Rename(l.files("snapshot")[0], l.snapshotPath(l.gen, zab.NewZxid(1, 2))), l.restart()))
	l.expectSaid("not what its name says")
	expect.Equal(t, l.at, 0)
}

func TestOnlyTheFilesThatCountAreLoadedVerifiedAndKept(t *testing.T) {
	l := newLogged(t)
	expect.OK(t, l.log(1, 2))
	at := l.History().Last()
	for _, path := range []string{l.snapshotPath(l.gen+4, at), l.snapshotPath(l.gen, at) + vfs.TempSuffix} {
		expect.OK(t, vfs.Replace(l.opts.FS, path, []byte("junk")))
	}
	flaws, err := Verify(l.opts.outer())
	expect.OK(t, errors.Join(append(flaws, err, l.restart())...))
	l.expectSaid()
	expect.Equal(t, l.files("snapshot"), []string{})

	// Nor is a generation that has been seen used again.
	expect.OK(t, l.swap(""))
	expect.Equal(t, l.gen, 6)

	// A meta file without a sound copy is the one flaw that can be told.
	expect.OK(t, vfs.Replace(l.opts.FS, l.metaPath(), nil))
	flaws, err = Verify(l.opts.outer())
	expect.OK(t, err)
	expect.Equal(t, len(flaws), 1)
}

func TestOnlyAnEmptyLogMayLackItsMetaFile(t *testing.T) {
	for name, c := range map[string]struct {
		use     func(*logged) error
		damaged bool
	}{
		"never used": {func(*logged) error { return nil }, false},
		"a record":   {func(l *logged) error { return l.log(1, 1) }, true},
		"a snapshot": {func(l *logged) error { return vfs.Replace(l.opts.FS, l.snapshotPath(1, 0), nil) }, true},
		"a later log": {func(l *logged) error {
			err := l.swap("")
			l.disk.Delete(l.files("snapshot")[0])
			return err
		}, true},
	} {
		l := newLogged(t)
		expect.OK(t, c.use(l))
		l.disk.Delete(l.metaPath())
		if expect.OK(t, l.restart()); (l.Damage() != nil) != c.damaged {
			t.Errorf("%s: the damage is %v", name, l.Damage())
		}
	}
}

func TestAMetaFileIsReadWholeOrNotAtAll(t *testing.T) {
	for _, meta := range []Meta{{AcceptedEpoch: 3, Imported: "x"}, {Bound: true, Additions: Additions{Protocol: 1, File: 5, Former: 6}}} {
		raw := encodeMeta(meta, 4)
		raw = raw[:len(raw)/2]
		got, gen, err := decodeMeta("meta", raw)
		expect.OK(t, err)
		expect.Equal(t, [2]any{got, gen}, [2]any{meta, generation(4)})
		expect.Equal(t, raw[11] == 1, meta.Additions == Additions{}) // the version, which the first release reads

		for name, body := range map[string][]byte{
			"a byte more": append(slices.Clone(raw[format.HeaderSize:len(raw)-4]), 0), "a wrong count": append([]byte{0x91}, raw[format.HeaderSize+1:len(raw)-4]...),
		} {
			if _, _, err := decodeMeta("meta", binary.BigEndian.AppendUint32(slices.Concat(raw[:format.HeaderSize], body), format.Sum(0, body))); !format.IsDamage(err) {
				t.Errorf("%s gives %v", name, err)
			}
		}
		_, _, err = decodeMeta("meta", raw[:format.HeaderSize+3])
		expect.Equal(t, format.IsDamage(err), true)
	}
}

func TestWhatTheLogCannotDoIsRefusedAndChangesNothing(t *testing.T) {
	l := newLogged(t)
	expect.OK(t, errors.Join(l.log(1, 40), l.log(1, 40), l.save("a"), l.log(1, 40), l.save("b")))
	_, purged := l.NewSnapshot(zab.NewZxid(1, 1))
	_, ahead := l.NewSnapshot(zab.NewZxid(2, 1))
	expect.Is(t, purged, ErrPostponed)
	for _, err := range []error{ahead, l.Truncate(zab.NewZxid(2, 1)), l.Append(run(0, 1, 1))} {
		expect.Equal(t, err != nil && !errors.Is(err, ErrPostponed), true)
	}
	expect.OK(t, errors.Join(l.commitSnapshot(l.History().Base, "at the base"), l.log(1, 1)))
}

func TestSnapshotsAreKeptInOrderAndOnceEach(t *testing.T) {
	l := newLogged(t)
	expect.OK(t, l.log(1, 9))
	for _, counter := range []uint32{5, 3, 5, 4} {
		expect.OK(t, l.commitSnapshot(zab.NewZxid(1, counter), "image"))
	}
	var order []uint32
	for _, file := range l.snapshots {
		order = append(order, file.at.Counter())
	}
	expect.Equal(t, order, []uint32{3, 4, 5})
	expect.Equal(t, l.Committed(), zab.NewZxid(1, 5))
}

func TestALargeSnapshotIsSyncedAsItGoes(t *testing.T) {
	l, syncs := newLogged(t), 0
	w, err := l.NewSnapshot(0)
	expect.OK(t, err)
	l.disk.Before = func(op vfs.Op, _ string) error {
		if op == vfs.OpSync {
			syncs++
		}
		return nil
	}
	for i, want := range []int{0, 1, 1} {
		_, err = w.Write(make([]byte, []int{syncEvery - 1, 1, 1}[i]))
		expect.OK(t, err)
		expect.Equal(t, syncs, want)
	}
}

func TestAStagingThatIsGivenUpOrCannotBeLoadedLeavesNothing(t *testing.T) {
	l := newLogged(t)
	expect.OK(t, l.log(1, 2))
	before := l.contents()
	for _, end := range []func(*Staging){
		(*Staging).Abort,
		func(g *Staging) {
			expect.Is(t, g.Commit(Meta{}, func(zab.Zxid, io.Reader) error { return io.ErrShortBuffer }), io.ErrShortBuffer)
		},
	} {
		g, err := l.Stage(5)
		expect.OK(t, err)
		end(g)
		expect.Equal(t, l.contents(), before)
		expect.Equal(t, [2]any{l.Snapshotting(), l.disk.OpenFiles()}, [2]any{false, 1})
	}

	// One that was never ended goes with the next, and the history that counts stays until then.
	_, err := l.Stage(5)
	expect.OK(t, err)
	_, err = l.Stage(6)
	expect.OK(t, err)
	expect.Equal(t, [2]int{len(l.files("log")), len(l.files("snapshot"))}, [2]int{2, 1})
}

func TestOnlyFinishedFilesAreSetAsideAndTheLogSaysHowToReadThem(t *testing.T) {
	l := newLogged(t)
	expect.OK(t, errors.Join(l.log(1, 2), vfs.Replace(l.opts.FS, l.snapshotPath(l.gen, 1)+vfs.TempSuffix, nil), l.swap("a test")))
	l.expectSaid("dump /data/troupe-set-aside-1 --log-dir /log/troupe-set-aside-1`")
	expect.Equal(t, len(l.files("snapshot")), 1)
	expect.Equal(t, place{"/a", "/a"}.arguments(), "/a")

	// With nothing to keep there is no folder.
	l.disk.Delete(l.files("snapshot")[0])
	for _, path := range l.files("log") {
		l.disk.Delete(path)
	}
	expect.OK(t, errors.Join(vfs.Replace(l.opts.FS, l.snapshotPath(l.gen, 1)+vfs.TempSuffix, nil), l.swap("a test")))
	l.expectSaid()

	// An intent that was never finished is no intent.
	expect.OK(t, errors.Join(vfs.Replace(l.opts.FS, l.intentPath(intent{2, l.gen})+vfs.TempSuffix, nil), l.restart()))
	l.expectSaid()
	expect.Equal(t, l.files("aside"), []string{})
}

func TestWhatFollowsAStagedImageIsNotTakenForCommitted(t *testing.T) {
	l := newLogged(t)
	g, err := l.Stage(5)
	expect.OK(t, err)
	expect.OK(t, errors.Join(g.Append(run(5, 1, 2)), g.Commit(Meta{}, l.restore), l.restart()))
	expect.Equal(t, [2]zab.Zxid{l.Committed(), l.History().Last()}, [2]zab.Zxid{5, zab.NewZxid(1, 2)})
}

func TestAFullDiskSaysWhatToDo(t *testing.T) {
	for cause, advises := range map[error]bool{syscall.ENOSPC: true, syscall.EIO: false} {
		expect.Equal(t, strings.Contains((&WriteError{cause}).Error(), "make room"), advises)
	}
}

func TestMendingLogsEachLossOnceAndWaitsOutAFullDisk(t *testing.T) {
	l := newLogged(t)
	expect.OK(t, errors.Join(l.log(1, 2), l.save("image"), l.Mend()))
	l.expectSaid()
	l.disk.Delete(l.files("snapshot")[0])
	expect.OK(t, errors.Join(l.Mend(), l.Mend()))
	l.expectSaid("a snapshot was deleted from outside")
	expect.Equal(t, l.forgetSnapshot("purged meanwhile"), false)

	l.disk.Delete(l.files("log")[0])
	l.disk.Delete(l.metaPath())
	l.disk.Before = func(vfs.Op, string) error { return syscall.ENOSPC }
	expect.OK(t, l.Mend())
	l.disk.Before = nil
	expect.OK(t, l.Mend())
	l.expectSaid("has been written anew", "the meta file was deleted")
}
