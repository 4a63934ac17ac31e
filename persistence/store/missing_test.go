package store

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// tend does what the sync actor does every second.
func (m *member) tend() Needs {
	m.t.Helper()
	expect.OK(m.t, m.Mend())
	needs, err := m.Needs(m.History().Last(), m.stateBytes)
	expect.OK(m.t, err)
	return needs
}

// save writes a snapshot of a state that only memory holds.
func (m *member) save(image string) error {
	w, err := m.NewSnapshot(m.History().Last())
	if err != nil {
		return err
	}
	if _, err := w.Write([]byte(image)); err != nil {
		return err
	}
	return errors.Join(w.Commit(), m.Purge())
}

func TestAnyFilesMayBeDeletedUnderARunningStore(t *testing.T) {
	paths := filled(t).disk.Paths()
	choices := [][]string{paths, filled(t).files("snapshot"), filled(t).files("log")}
	for i := range paths {
		choices = append(choices, paths[i:i+1])
	}
	for _, deleted := range choices {
		m := filled(t)
		want := m.state()
		for _, path := range deleted {
			expect.OK(t, m.opts.FS.Remove(path))
		}
		if m.tend().Snapshot {
			expect.OK(t, m.save(want))
		}
		more := run(m.History().Last(), 1, 1)
		expect.OK(t, errors.Join(m.Append(more), m.Sync(0)))
		m.disk.PowerCut(nil)
		if m.reopen(); m.Damage() != nil || m.state() != want+string(more[0].Body) {
			t.Errorf("without %v, data was lost: %v", deleted, m.Damage())
		}
	}
}

func TestPurgeGoesOnWhereFilesAreGone(t *testing.T) {
	m := filled(t)
	expect.OK(t, errors.Join(m.opts.FS.Remove(m.files("snapshot")[0]), m.opts.FS.Remove(m.files("log")[0])))
	for range 3 {
		expect.OK(t, errors.Join(m.log(1, 30), m.snapshot()))
	}
}

func TestAReaderTakesADeletedSegmentForPurged(t *testing.T) {
	m := filled(t)
	from := m.History().Base
	expect.OK(t, m.opts.FS.Remove(m.files("log")[0]))
	cursor, err := m.Read(from)
	expect.OK(t, err)
	_, err = cursor.Next(m.History().Last(), 100)
	expect.Is(t, err, ErrPurged)
	if m.History().Base <= from {
		t.Error("the next learner would be offered that part again")
	}
}

func TestASnapshotThatIsDeletedUnfinishedCanBeTakenAgain(t *testing.T) {
	m := filled(t)
	w, err := m.NewSnapshot(m.History().Last())
	expect.OK(t, err)
	expect.OK(t, m.opts.FS.Remove(w.path+vfs.TempSuffix))
	expect.Is(t, w.Commit(), ErrPostponed)
	expect.OK(t, m.snapshot())
}

func TestADeletedFolderIsMadeAndLockedAgain(t *testing.T) {
	m, opts := &member{t: t}, Options{DataDir: t.TempDir()}
	var err error
	m.Store, err = Open(opts, m.restore)
	expect.OK(t, err)
	expect.OK(t, m.log(1, 3))
	want := m.describe()
	expect.OK(t, os.RemoveAll(filepath.Join(opts.DataDir, Folder)))
	m.tend()
	_, err = Open(opts, m.restore)
	expect.Is(t, err, vfs.ErrLocked)
	expect.OK(t, m.Close())
	m.Store, err = Open(opts, m.restore)
	expect.OK(t, err)
	expect.Equal(t, m.describe(), want)
	expect.OK(t, m.Close())
}

func TestNoCutOfTheLogGoesUnnoticed(t *testing.T) {
	sound := filled(t)
	expect.OK(t, errors.Join(sound.log(1, 2), sound.log(1, 2), sound.MarkDurable(0)))
	want, path, noticed := sound.describe(), slices.Max(sound.files("log")), 0
	content := sound.disk.Bytes(path)
	for cut := range len(content) {
		for _, size := range []int{cut, len(content)} {
			m, left := &member{t: t, disk: sound.disk.Durable()}, make([]byte, size)
			copy(left, content[:cut])
			expect.OK(t, vfs.Replace(m.disk.Mount(), path, left))
			flaws, err := Verify(m.options())
			expect.OK(t, err)
			if m.reopen().Damage() == nil {
				expect.Equal(t, m.describe(), want)
			} else if noticed++; len(flaws) == 0 {
				t.Fatalf("Verify missed a cut at %d", cut)
			}
		}
	}
	if noticed == 0 {
		t.Fatal("no cut lost anything")
	}
}

// The first release does not know the end file, and leaves it as it is.
func TestAnOldEndFileAccusesNoSoundLog(t *testing.T) {
	const path = "/log/troupe/end"
	m := newMember(t)
	var old [][]byte
	for _, step := range life {
		expect.OK(t, errors.Join(step(m), m.MarkDurable(0)))
		old = append(old, slices.Clone(m.disk.Bytes(path)))
		for _, content := range old {
			other := &member{t: t, disk: m.disk.Durable()}
			expect.OK(t, vfs.Replace(other.disk.Mount(), path, content))
			expect.OK(t, other.reopen().Damage())
		}
	}
	if !strings.HasPrefix(string(old[1]), "TRPELEND") {
		t.Fatalf("the end file held %q", old[1])
	}
}

func TestTheNewestSegmentIsMissedWhereverAnEarlierCrashCame(t *testing.T) {
	_, operations := wholeLife(t)
	for fatal := range operations {
		for _, powerCut := range []*rand.Rand{nil, rand.New(rand.NewPCG(1, uint64(fatal)))} {
			m := newMember(t)
			step := m.liveUntil(fatal, powerCut)
			expect.OK(t, m.reopen().log(9, 1))
			newest := slices.Max(m.files("log"))
			m.disk.PowerCut(nil)
			if m.disk.Delete(newest); m.reopen().Damage() == nil {
				t.Fatalf("operation %d of step %d: the log ends at %v without a word", fatal, step, m.History().Last())
			}
		}
	}
}

func TestTheEndFileOutlastsAPowerCutAlsoIfItsFirstWriteFailed(t *testing.T) {
	m := newMember(t)
	m.disk.Before = func(op vfs.Op, path string) error {
		if op != vfs.OpWrite || filepath.Base(path) != "end" {
			return nil
		}
		m.disk.Before = nil
		return syscall.ENOSPC
	}
	for range 2 {
		expect.OK(t, errors.Join(m.log(1, 1), m.MarkDurable(m.History().Last())))
	}
	m.disk.PowerCut(nil)
	expect.Equal(t, m.disk.Before == nil, true)
	expect.Equal(t, len(m.files("end")), 1)
}

func TestASealThatIsMadeUpForIsWrittenOnceAndItsFailureIsReported(t *testing.T) {
	m := newMember(t)
	expect.OK(t, m.log(1, 30))
	old, writes, failure := m.files("log")[0], 0, error(syscall.EIO)
	m.reopen().disk.Before = func(op vfs.Op, path string) error {
		if op != vfs.OpWrite || path != old {
			return nil
		}
		writes++
		return failure
	}
	expect.Is(t, m.log(1, 1), syscall.EIO)
	writes, failure = 0, nil
	expect.OK(t, errors.Join(m.reopen().log(1, 1), m.log(1, 1)))
	expect.Equal(t, writes, 1)
}
