package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// member is a store whose state is the bodies of its records, joined.
type member struct {
	t    testing.TB
	disk *vfs.Disk
	*Store
	at    zab.Zxid
	image string
	// stateBytes is for Needs.
	stateBytes func() int64
}

func newMember(t testing.TB) *member { return (&member{t: t, disk: vfs.NewDisk()}).reopen() }

func (m *member) options() Options {
	return Options{FS: m.disk.Mount(), DataDir: "/data", LogDir: "/log", SegmentBytes: 400, Retain: 2}
}

func (m *member) restore(at zab.Zxid, image io.Reader) error {
	m.at, m.image = at, ""
	if image == nil {
		return nil
	}
	raw, err := io.ReadAll(image)
	m.image = string(raw)
	return err
}

func (m *member) reopen() *member {
	m.t.Helper()
	var err error
	m.Store, err = Open(m.options(), m.restore)
	expect.OK(m.t, err)
	return m
}

func run(prev zab.Zxid, epoch zab.Epoch, n int) (records []zab.Record) {
	for range n {
		z := max(prev, zab.NewZxid(epoch, 0)) + 1
		records, prev = append(records, zab.Record{Zxid: z, Prev: prev, Body: fmt.Appendf(nil, "<%v>", z)}), z
	}
	return records
}

func (m *member) log(epoch zab.Epoch, n int) error {
	return errors.Join(m.Append(run(m.History().Last(), epoch, n)), m.Sync(0))
}

// state is the loaded image and all the records after it.
func (m *member) state() string { return m.stateAt(m.History().Last()) }

func (m *member) stateAt(at zab.Zxid) string {
	m.t.Helper()
	expect.OK(m.t, m.Damage())
	cursor, err := m.Read(m.at)
	expect.OK(m.t, err)
	defer cursor.Close()
	state := m.image
	for {
		records, err := cursor.Next(at, 100)
		if expect.OK(m.t, err); len(records) == 0 {
			return state
		}
		for _, r := range records {
			state += string(r.Body)
		}
	}
}

func (m *member) snapshot() error {
	at := m.History().Last()
	image := m.stateAt(at)
	w, err := m.NewSnapshot(at)
	if err != nil {
		return err
	}
	if _, err = w.Write([]byte(image)); err == nil {
		err = w.Commit()
	}
	m.at, m.image = at, image
	return errors.Join(err, m.Purge())
}

func (m *member) files(prefix string) []string {
	return slices.DeleteFunc(m.disk.Paths(), func(path string) bool { return !strings.HasPrefix(filepath.Base(path), prefix) })
}

func (m *member) contents() map[string]string {
	all := map[string]string{}
	for _, path := range m.disk.Paths() {
		all[path] = string(m.disk.Bytes(path))
	}
	return all
}

// life takes a store through every kind of change. Each step leaves it durable.
var life = []func(*member) error{
	func(m *member) error { return m.SetMeta(Meta{AcceptedEpoch: 1}) },
	func(m *member) error { return m.log(1, 1) },
	func(m *member) error { return m.log(1, 30) },
	(*member).snapshot,
	func(m *member) error { return m.log(1, 30) },
	func(m *member) error { return m.log(1, 5) },
	func(m *member) error { return m.Truncate(zab.NewZxid(1, 40)) },
	func(m *member) error { return m.log(2, 3) },
	func(m *member) error { return m.Truncate(zab.NewZxid(1, 35)) },
	func(m *member) error { return m.log(3, 30) },
	(*member).snapshot,
	func(m *member) error { return m.MarkDurable(m.History().Last()) },
	func(m *member) error {
		g, err := m.Stage(zab.NewZxid(4, 7))
		if err != nil {
			return err
		}
		_, err = g.Write([]byte("image"))
		return errors.Join(err, g.Append(run(zab.NewZxid(4, 7), 4, 3)), g.Commit(Meta{AcceptedEpoch: 5, CurrentEpoch: 5}, m.restore))
	},
	func(m *member) error { return m.log(5, 1) },
	func(m *member) error { return m.replace("a test") },
}

func (m *member) describe() string { return fmt.Sprint(m.Meta(), m.state()) }

// wholeLife returns the states between the steps of life, and how many operations it takes.
func wholeLife(t *testing.T) (states []string, operations int) {
	m := newMember(t)
	m.disk.Before = func(vfs.Op, string) error { operations++; return nil }
	states = []string{m.describe()}
	for _, step := range life {
		expect.OK(t, step(m))
		states = append(states, m.describe())
	}
	return states, operations
}

// liveUntil fails one operation of life, with a power cut if that is given, and returns its step.
func (m *member) liveUntil(fatal int, powerCut *rand.Rand) int {
	m.disk.Before = func(vfs.Op, string) error {
		if fatal--; fatal != -1 {
			return nil
		}
		if powerCut != nil {
			m.disk.PowerCut(powerCut)
		}
		return errors.New("the disk failed")
	}
	return slices.IndexFunc(life, func(step func(*member) error) bool { return step(m) != nil })
}

// Each step is one batch or one swap, so a crash leaves the state before it or after it.
func TestACrashAtAnyOperationLeavesAWholeState(t *testing.T) {
	states, operations := wholeLife(t)
	for fatal := range operations {
		for seed := range uint64(12) {
			var powerCut *rand.Rand
			if seed%3 == 0 {
				powerCut = rand.New(rand.NewPCG(seed, uint64(fatal)))
			}
			m := newMember(t)
			step := m.liveUntil(fatal, powerCut)
			if err := m.Sync(0); !errors.As(err, new(*WriteError)) {
				t.Fatalf("after a failed write, the next gave %v", err)
			}
			got := m.reopen().describe()
			if got != states[step] && got != states[step+1] {
				t.Fatalf("operation %d of step %d, seed %d: got %s", fatal, step, seed, got)
			}
			// What a restart has reported must not be lost by a later power cut.
			if m.disk.PowerCut(nil); m.reopen().describe() != got {
				t.Fatalf("operation %d of step %d, seed %d: a power cut after the restart left %s", fatal, step, seed, m.describe())
			}
		}
	}
}

func filled(t testing.TB) *member {
	m := newMember(t)
	for i := range 30 {
		if expect.OK(t, m.log(1, 3)); i%8 == 7 {
			expect.OK(t, m.snapshot())
		}
	}
	expect.OK(t, m.MarkDurable(0))
	return m
}

func TestNoFlippedBitGoesUnnoticedOrChangesAnything(t *testing.T) {
	sound := filled(t)
	want, damaged := sound.describe(), 0
	for _, path := range sound.disk.Paths() {
		for offset := range len(bytes.TrimRight(sound.disk.Bytes(path), "\x00")) {
			m := &member{t: t, disk: sound.disk.Durable()}
			m.disk.FlipBit(path, int64(offset), offset%8)
			before, damage := m.contents(), new(DamageError)
			switch {
			case m.reopen().Damage() == nil:
				if m.describe() != want {
					t.Fatalf("a flip at %d of %s changed the state", offset, path)
				}
			case !errors.As(m.Damage(), &damage) || damage.File != path || damage.Offset > int64(offset):
				t.Fatalf("a flip at %d of %s was reported as: %v", offset, path, m.Damage())
			case !isLog(path) || !maps.Equal(before, m.contents()):
				t.Fatalf("a flip at %d of %s needed a person, or changed files", offset, path)
			default:
				damaged++
			}
		}
	}
	if damaged == 0 {
		t.Fatal("no flip was damage")
	}
}

// What a crash leaves unfinished must not excuse damage in another file.
func TestNoCrashHidesADamagedHeader(t *testing.T) {
	states, operations := wholeLife(t)
	for fatal := range operations {
		for seed := range uint64(4) {
			crashed := newMember(t)
			step := crashed.liveUntil(fatal, rand.New(rand.NewPCG(seed, uint64(fatal))))
			for _, path := range crashed.disk.Paths() {
				if len(crashed.disk.Bytes(path)) < format.HeaderSize {
					continue
				}
				m := &member{t: t, disk: crashed.disk.Durable()}
				m.disk.FlipBit(path, format.HeaderSize-1, 0)
				if m.reopen().Damage() == nil && !slices.Contains(states[step:step+2], m.describe()) {
					t.Fatalf("operation %d of step %d, seed %d, and a flip in %s: got %s", fatal, step, seed, path, m.describe())
				}
			}
		}
	}
}

func isLog(path string) bool { return strings.Contains(path, "log-") }

func TestMissingFiles(t *testing.T) {
	for name, pick := range map[string]func(*member) []string{
		"the newest segment": func(m *member) []string { return m.files("log")[len(m.files("log"))-1:] },
		"the whole log":      func(m *member) []string { return m.files("log") },
		"every snapshot":     func(m *member) []string { return m.files("snapshot") },
		"the meta file":      func(m *member) []string { return m.files("meta") },
	} {
		m := filled(t)
		fs := m.disk.Mount()
		for _, path := range pick(m) {
			expect.OK(t, fs.Remove(path))
		}
		if m.reopen().Damage() == nil {
			t.Errorf("without %s it opened", name)
		}
		if expect.OK(t, m.SetMeta(m.Meta())); m.reopen().Damage() == nil {
			t.Errorf("without %s, a promise made it sound", name)
		}
	}
}

func TestAnUnfinishedSegmentIsDropped(t *testing.T) {
	for _, content := range []string{"", "TRPE", strings.Repeat("\x00", 500)} {
		m := filled(t)
		want := m.describe()
		expect.OK(t, vfs.Replace(m.disk.Mount(), fmt.Sprintf("/log/troupe/log-1-00000099-%016x", uint64(m.History().Last())), []byte(content)))
		if m.reopen().describe() != want {
			t.Errorf("a segment holding %q changed the state", content)
		}
		expect.OK(t, m.log(1, 50))
	}
}

func TestDiskUseLevelsOffUnlessTheLogIsHeld(t *testing.T) {
	m := filled(t)
	churn := func() int {
		for range 20 {
			expect.OK(t, errors.Join(m.log(1, 40), m.snapshot()))
		}
		return len(m.disk.Paths())
	}
	if first, second := churn(), churn(); second > first {
		t.Errorf("%d files became %d", first, second)
	}
	from, release := m.History().Last(), m.Hold()
	churn()
	if _, err := m.Read(from); err != nil {
		t.Errorf("while held: %v", err)
	}
	release()
	churn()
	if _, err := m.Read(from); !errors.Is(err, ErrPurged) {
		t.Errorf("once released: %v", err)
	}
}

func TestVerifyFindsDamageThatRecoveryCanDoWithout(t *testing.T) {
	m := filled(t)
	if flaws, err := Verify(m.options()); err != nil || len(flaws) > 0 {
		t.Fatal(flaws, err)
	}
	m.disk.FlipBit(m.files("log")[0], 90, 0)
	m.disk.FlipBit(m.files("snapshot")[0], 40, 0)
	if flaws, err := Verify(m.options()); err != nil || len(flaws) != 2 {
		t.Fatal(flaws, err)
	}
	expect.OK(t, m.reopen().Damage())
}

func TestTheRealDisk(t *testing.T) {
	m := &member{t: t}
	opts := Options{DataDir: filepath.Join(t.TempDir(), "new", "dir")}
	var err error
	m.Store, err = Open(opts, m.restore)
	expect.OK(t, err)
	if _, err := Open(opts, m.restore); !errors.Is(err, vfs.ErrLocked) {
		t.Errorf("a second server got %v", err)
	}
	huge := run(0, 1, 1)
	huge[0].Body = bytes.Repeat([]byte("x"), 20<<20)
	expect.OK(t, errors.Join(m.Append(huge), m.Sync(0), m.log(1, 3)))
	want := m.describe()
	expect.OK(t, m.Close())
	m.Store, err = Open(opts, m.restore)
	if expect.OK(t, err); m.describe() != want {
		t.Error("the state changed over a restart")
	}
	expect.OK(t, m.Close())

	meta := filepath.Join(opts.DataDir, Folder, metaName)
	expect.OK(t, os.WriteFile(meta, bytes.Repeat(newerHeader(), 2), 0o600))
	if _, err := Open(opts, m.restore); err == nil || !strings.Contains(err.Error(), "newer release") {
		t.Errorf("a newer format gave %v", err)
	}
}

func newerHeader() []byte {
	header := metaMagic.Append(nil, format.Header{})[:format.HeaderSize-4]
	header[11] = format.Version + 1
	return binary.BigEndian.AppendUint32(header, format.Sum(0, header))
}

// FuzzOpen replaces one file. Whatever it holds, recovery must come to a verdict.
func FuzzOpen(f *testing.F) {
	sound := filled(f)
	paths, whole := sound.disk.Paths(), sound.state()
	for i, path := range paths {
		f.Add(uint8(i), sound.disk.Bytes(path))
	}
	f.Fuzz(func(t *testing.T, which uint8, content []byte) {
		m := &member{t: t, disk: sound.disk.Durable()}
		expect.OK(t, vfs.Replace(m.disk.Mount(), paths[int(which)%len(paths)], content))
		var err error
		if m.Store, err = Open(m.options(), m.restore); err == nil && m.Damage() == nil && !strings.HasPrefix(whole, m.state()) {
			t.Fatalf("it opened with the state %s", m.state())
		}
	})
}

// This is for the race detector.
func TestSnapshotsAndReadersRunBesideTheWriter(t *testing.T) {
	m := &member{t: t}
	var err error
	m.Store, err = Open(Options{DataDir: t.TempDir(), SegmentBytes: 200, Retain: 1, NoSync: true}, m.restore)
	expect.OK(t, err)
	defer m.Close()
	written := make(chan error)
	go func() {
		var err error
		for i := 0; i < 300 && err == nil; i++ {
			err = m.log(1, 2)
		}
		written <- err
	}()
	for {
		select {
		case err := <-written:
			if expect.OK(t, err); strings.Count(m.state(), "<") != 600 {
				t.Fatalf("got %s", m.state())
			}
			return
		default:
			expect.OK(t, m.snapshot())
		}
	}
}

func TestAbortedSnapshotsDoNotPileUp(t *testing.T) {
	m := filled(t)
	for range 3 {
		expect.OK(t, m.log(1, 1))
		w, err := m.NewSnapshot(m.History().Last())
		expect.OK(t, err)
		w.Abort()
	}
	if files := m.files("snapshot"); len(files) != 3 {
		t.Errorf("two snapshots and one unfinished should be left, not %v", files)
	}
}
