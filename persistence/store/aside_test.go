package store

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// replace swaps in another history, as a SNAP does.
func (m *member) replace(setAside string) error {
	g, err := m.Stage(zab.NewZxid(9, 1))
	if err != nil {
		return err
	}
	g.SetAside = setAside
	_, err = g.Write([]byte("other"))
	return errors.Join(err, g.Commit(Meta{AcceptedEpoch: 9, CurrentEpoch: 9}, m.restore))
}

// openAside opens what was set aside, on a copy of the disk.
func (m *member) openAside(number int) *member {
	m.t.Helper()
	kept, aside := &member{t: m.t, disk: m.disk.Durable()}, m.aside(number)
	var err error
	kept.Store, err = Open(Options{FS: kept.disk.Mount(), DataDir: aside.DataDir, LogDir: aside.LogDir, ReadOnly: true}, kept.restore)
	expect.OK(m.t, err)
	return kept
}

func TestACrashWhileSettingAsideLosesNothing(t *testing.T) {
	for fatal, done := 0, false; !done; fatal++ {
		for seed := range uint64(8) {
			m, left, random := filled(t), fatal, rand.New(rand.NewPCG(seed, uint64(fatal)))
			want := m.describe()
			m.disk.Before = func(vfs.Op, string) error {
				if left--; left == -1 && seed == 0 {
					m.disk.Kill()
				} else if left == -1 {
					m.disk.PowerCut(random)
				}
				return nil
			}
			done = m.replace("a test") == nil
			m.disk.Before = nil
			if m.reopen().describe() == want {
				expect.OK(t, m.replace("the second try"))
			}
			if got := m.openAside(1).describe(); got != want || m.state() != "other" {
				t.Fatalf("operation %d, seed %d: it holds %s, and set aside %s", fatal, seed, m.state(), got)
			}
		}
	}
}

func TestEachHistoryGetsItsOwnFolderAndAWarning(t *testing.T) {
	m, log := filled(t), new(bytes.Buffer)
	m.opts.Log = zerolog.New(log)
	first := m.describe()
	expect.OK(t, errors.Join(m.replace("the first reason"), m.log(9, 3)))
	second := m.describe()
	expect.OK(t, errors.Join(m.replace("the second reason"), m.replace("")))
	for range 5 {
		expect.OK(t, errors.Join(m.log(9, 30), m.snapshot()))
	}
	if m.reopen(); m.openAside(1).describe() != first || m.openAside(2).describe() != second {
		t.Error("what was set aside changed")
	}
	want := "--from /data/troupe-set-aside-2 --log-dir /log/troupe-set-aside-2"
	if text := log.String(); strings.Count(text, `"warn"`) != 2 || !strings.Contains(text, "the second reason") || !strings.Contains(text, want) {
		t.Errorf("the log says %s", text)
	}
}

func TestDamagedFilesAreSetAside(t *testing.T) {
	m := filled(t)
	want := m.state()
	expect.OK(t, m.disk.Mount().Remove(m.files("meta")[0]))
	if m.reopen().Damage() == nil {
		t.Fatal("it opened without its meta file")
	}
	expect.OK(t, errors.Join(m.SetMeta(Meta{AcceptedEpoch: 8}), m.reopen().replace("")))
	if got := m.openAside(1).state(); got != want {
		t.Errorf("it set aside %s", got)
	}
}

func TestCommittedRecordsAreNotCut(t *testing.T) {
	m := newMember(t)
	expect.OK(t, errors.Join(m.log(1, 10), m.Sync(zab.NewZxid(1, 6))))
	for range 2 {
		if err := m.Truncate(zab.NewZxid(1, 5)); !errors.Is(err, ErrCommitted) || m.History().Last() != zab.NewZxid(1, 10) {
			t.Fatalf("got %v, and the log ends at %v", err, m.History().Last())
		}
		expect.OK(t, m.MarkDurable(0))
		m.reopen()
	}
	expect.OK(t, m.Truncate(zab.NewZxid(1, 6)))
}

func TestLogBytesAfter(t *testing.T) {
	const size, count = 10_000, 300
	m := &member{t: t, disk: vfs.NewDisk()}
	opts := m.options()
	opts.SegmentBytes = 1 << 20
	var err error
	m.Store, err = Open(opts, m.restore)
	expect.OK(t, err)
	for range count {
		records := run(m.History().Last(), 1, 1)
		records[0].Body = make([]byte, size)
		expect.OK(t, errors.Join(m.Append(records), m.Sync(0)))
	}
	for _, behind := range []int64{0, 1, 7, 100, 299} {
		if got := m.LogBytesAfter(zab.NewZxid(1, uint32(count-behind))); got < behind*size || got > behind*size*102/100 {
			t.Errorf("%d records of %d bytes were taken for %d", behind, size, got)
		}
	}
}
