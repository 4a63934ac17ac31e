package peer

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/messages/zab"
)

// onDisk reports whether a file under dir holds text.
func onDisk(t *testing.T, dir, text string) (found bool) {
	expect.OK(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		data, _ := os.ReadFile(path) // it may be a directory, or purged meanwhile
		found = found || bytes.Contains(data, []byte(text))
		return nil
	}))
	return found
}

func expectSync(t *testing.T, p *Peer, want string) {
	t.Helper()
	s := p.host.Status()
	got := strings.Repeat("DIFF", int(s.Diffs)) + strings.Repeat("TRUNC", int(s.Truncs)) + strings.Repeat("SNAP", int(s.Snaps))
	if got != want {
		t.Errorf("member %d was synced by %q, want %s", p.ID(), got, want)
	}
}

func TestLaggingMemberGetsADiff(t *testing.T) {
	c := startCluster(t, EnsembleOptions{})
	writer, lagging := connect(t, c.leader().Addr()), c.follower()
	writer.create("/before", "", 0)
	expect.OK(t, lagging.Stop())
	writer.create("/after", "", 0)
	expectSync(t, c.restart(lagging.ID()), "DIFF")
	c.expectChildren("/", []string{"before", "after"})
}

func TestMemberBehindThePurgedLogGetsASnapshot(t *testing.T) {
	const oldest = "the first write that the member misses"
	dir := t.TempDir()
	c := startCluster(t, EnsembleOptions{Dir: dir, Settings: settings{"snapCount": "10", "preAllocSize": "64"}})
	leader, lagging := c.leader(), c.follower()
	writer := connect(t, leader.Addr())
	expect.OK(t, lagging.Stop())
	writer.create("/big", oldest, 0)
	// Enough to push that write out of the leader's memory too.
	sets, value := 0, make([]byte, 64<<10)
	expect.Eventually(t, "the leader has purged its log", func() bool {
		_, err := writer.Set("/big", value, -1)
		expect.OK(t, err)
		sets++
		return sets > 100 && !onDisk(t, filepath.Join(dir, fmt.Sprint(leader.ID())), oldest)
	})
	expectSync(t, c.restart(lagging.ID()), "SNAP")

	// The snapshot must have become the member's own durable state.
	expect.OK(t, c.Peer(lagging.ID()).Kill())
	expectSync(t, c.restart(lagging.ID()), "DIFF")
	if _, stat, err := connect(t, lagging.Addr()).Get("/big"); err != nil || int(stat.Version) != sets {
		t.Errorf("read %+v (%v), want version %d", stat, err, sets)
	}
}

func TestUncommittedWriteIsTruncated(t *testing.T) {
	const orphan = "a write that only the old leader logged"
	dir, relays := t.TempDir(), map[zab.ServerID]*proxy.Proxy{}
	c := startCluster(t, EnsembleOptions{Dir: dir, Configure: throughRelays(t, relays, func(int) bool { return true })})
	old := c.leader()
	writer := connect(t, old.Addr())
	writer.create("/before", "", 0)
	link := relays[zab.ServerID(old.ID())]
	link.Silence()
	outcome := make(chan error, 1)
	go func() {
		_, err := writer.Create("/orphan", []byte(orphan), 0, open)
		outcome <- err
	}()
	expect.Eventually(t, "the leader has logged the write", func() bool { return onDisk(t, dir, orphan) })
	expect.OK(t, old.Kill())
	link.Heal()
	if err := expect.Receive(t, outcome); !lostConnection(err) {
		t.Fatalf("a write without a quorum gave %v", err)
	}
	connect(t, c.leader().Addr()).create("/after", "", 0)

	expectSync(t, c.restart(old.ID()), "TRUNC")
	c.expectChildren("/", []string{"before", "after"})
	if writer.exists("/orphan") {
		t.Error("the uncommitted write came back")
	}
}

func TestWipedMemberRepairsItself(t *testing.T) {
	dir := t.TempDir()
	c := startCluster(t, EnsembleOptions{Dir: dir})
	l := c.startLoad()
	wiped := c.leader()
	expect.OK(t, wiped.Kill())
	expect.OK(t, os.RemoveAll(filepath.Join(dir, fmt.Sprint(wiped.ID()))))
	c.restart(wiped.ID())
	// Now it must count as a voter.
	expect.OK(t, c.leader().Kill())
	l.verify()
}

// damage flips a bit wherever a file under dir holds text.
func damage(t *testing.T, dir, text string) {
	expect.OK(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		data, _ := os.ReadFile(path) // it may be a directory
		at := bytes.Index(data, []byte(text))
		if at < 0 {
			return nil
		}
		data[at] ^= 1
		return os.WriteFile(path, data, 0o600)
	}))
}

func TestDamagedMemberRepairsItself(t *testing.T) {
	const value = "a value that rots on one disk"
	dir := t.TempDir()
	c := startCluster(t, EnsembleOptions{Dir: dir})
	connect(t, c.leader().Addr()).create("/precious", value, 0)
	l := c.startLoad()
	id := c.leader().ID()
	expect.OK(t, c.StopPeer(id))
	damage(t, filepath.Join(dir, fmt.Sprint(id)), value)
	expectSync(t, c.restart(id), "SNAP")
	if data, _, err := connect(t, c.Peer(id).Addr()).Get("/precious"); err != nil || string(data) != value {
		t.Errorf("the repaired member has %q, %v", data, err)
	}
	// Now it must count as a voter.
	expect.OK(t, c.leader().Kill())
	l.verify()
}

func TestDamagedStandaloneServerNamesTheFile(t *testing.T) {
	t.Parallel()
	const value = "a value with no other copy"
	dir := t.TempDir()
	p := start(t, Options{Dir: dir})
	session := connect(t, p.Addr())
	session.create("/precious", value, 0)
	session.Close()
	expect.OK(t, p.Stop())
	damage(t, dir, value)
	if _, err := Start(Options{Dir: dir}); err == nil || !strings.Contains(err.Error(), dir) || !strings.Contains(err.Error(), "offset") {
		t.Errorf("got %v, want the file and the offset", err)
	}
}

func TestSurvivorLeadsOnceTheWipedMajorityIsBack(t *testing.T) {
	dir := t.TempDir()
	c := startCluster(t, EnsembleOptions{Dir: dir})
	connect(t, c.Peer(1).Addr()).create("/kept", "", 0)
	for id := 1; id <= 3; id++ {
		expect.OK(t, c.Peer(id).Kill())
	}
	for id := 2; id <= 3; id++ {
		expect.OK(t, os.RemoveAll(filepath.Join(dir, fmt.Sprint(id))))
	}
	// In the order of docs/operations.md: on their own, the two would found a new ensemble.
	expect.OK(t, c.StartPeer(1))
	expect.OK(t, c.StartPeer(2))
	expect.Eventually(t, "the log names the way out", func() bool { return strings.Contains(c.log.String(), "trustBlankVoters") })
	if role := c.Peer(1).Role(); role != Looking {
		t.Fatalf("with one blank voter beside it, the survivor is %s", role)
	}
	c.restart(3)
	c.expectChildren("/", []string{"kept"})
}

func TestClientFromTheFutureIsToldThatItsSessionExpired(t *testing.T) {
	dir := t.TempDir()
	c := startCluster(t, EnsembleOptions{Dir: dir})
	session := connect(t, c.Addrs()...)
	for i := range 20 {
		session.create(fmt.Sprint("/", i), "", 0)
	}
	for id := 1; id <= 3; id++ {
		expect.OK(t, c.Peer(id).Kill())
	}
	expect.OK(t, os.RemoveAll(dir))
	for id := 1; id <= 3; id++ {
		expect.OK(t, c.StartPeer(id))
	}
	expect.Eventually(t, "the client is told", session.expired.Load)
	if session.exists("/0") {
		t.Error("the wiped ensemble has the node")
	}
	if !strings.Contains(c.log.String(), "never committed") {
		t.Error("the log does not say what happened")
	}
}
