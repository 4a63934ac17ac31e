package peer

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
)

func (c cluster) stop(ids ...int) {
	c.t.Helper()
	for _, id := range ids {
		expect.OK(c.t, c.StopPeer(id))
	}
}

func (c cluster) start(ids ...int) {
	c.t.Helper()
	for _, id := range ids {
		expect.OK(c.t, c.StartPeer(id))
	}
}

// write creates nodes through the leader, in a session that it closes again.
func (c cluster) write(prefix string, count int) {
	c.t.Helper()
	zk := connect(c.t, c.leader().Addr())
	defer zk.Close()
	for i := range count {
		zk.create(fmt.Sprint("/", prefix, i), prefix+" value", 0)
	}
}

func (c cluster) awaitLog(text string) {
	c.t.Helper()
	expect.Eventually(c.t, "the log says "+text, func() bool { return strings.Contains(c.log.String(), text) })
}

func (c cluster) awaitReason(id int, text string) {
	c.t.Helper()
	expect.Eventually(c.t, fmt.Sprint("member ", id, " says ", text), func() bool { return strings.Contains(c.Peer(id).host.Status().Reason, text) })
}

// With the newest protocol the stamps of the epoch give the difference away before the
// member serves. With the first, a record that does not apply or a digest does.
func TestAMemberWithOtherWritesUnderTheSameZxidsRepairsItself(t *testing.T) {
	for _, hold := range []string{"false", "true"} {
		t.Run("holdProtocolUpgrade="+hold, func(t *testing.T) {
			dir := t.TempDir()
			c := startCluster(t, EnsembleOptions{Dir: dir, Settings: settings{"holdProtocolUpgrade": hold}})
			leader := c.leader().ID()
			c.stop(leader%3+1, (leader+1)%3+1, leader) // so that no hand-over begins an epoch
			second, kept := filepath.Join(dir, "2"), filepath.Join(dir, "copy")
			expect.OK(t, os.CopyFS(kept, os.DirFS(second)))
			c.start(2, 3)
			c.write("old", 3)
			c.stop(2, 3)
			expect.OK(t, os.RemoveAll(second))
			expect.OK(t, os.Rename(kept, second))
			c.start(1, 2)
			c.write("new", 6)
			c.start(3)
			c.leader()
			c.write("later", 1)
			c.awaitLog("troupe-set-aside")
			c.expectChildren("/", []string{"later0"})
			if !onDisk(t, dir, "old value") || !onDisk(t, dir, "new value") {
				t.Error("acknowledged writes are on no disk any more")
			}
		})
	}
}

func TestAStandaloneRunByMistakeDoesNotSplitTheEnsemble(t *testing.T) {
	for name, writers := range map[string]int{"without a write": 0, "with writes on one": 1, "with writes on all": 3} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			c := startCluster(t, EnsembleOptions{Dir: dir})
			c.write("before", 1)
			c.expectChildren("/", []string{"before0"})
			c.stop(1, 2, 3)
			for id := 1; id <= 3; id++ {
				alone, err := Start(Options{Dir: filepath.Join(dir, strconv.Itoa(id))})
				expect.OK(t, err)
				if id <= writers {
					zk := connect(t, alone.Addr())
					zk.create("/alone", fmt.Sprint("alone on ", id), 0)
					zk.Close()
				}
				expect.OK(t, alone.Stop())
			}
			c.start(1, 2, 3)
			c.expectChildren("/", []string{"before0"})
			for id := 1; id <= writers; id++ {
				expect.Equal(t, onDisk(t, filepath.Join(dir, strconv.Itoa(id)), fmt.Sprint("alone on ", id)), true)
			}
			expect.Equal(t, strings.Contains(c.log.String(), "troupe-set-aside"), writers > 0)
		})
	}
}

func TestEveryMemberSaysWhyItIsNotServing(t *testing.T) {
	dir := t.TempDir()
	c := startCluster(t, EnsembleOptions{Dir: dir})
	c.write("a", 1)
	c.stop(1, 2)
	c.awaitReason(3, "nothing is heard from [1 2]")
	expect.OK(t, os.RemoveAll(filepath.Join(dir, "2")))
	c.start(2)
	for _, id := range []int{2, 3} {
		c.awaitReason(id, "trustBlankVoters=true")
	}
	c.awaitLog("not serving clients")
	c.start(1)
	c.expectChildren("/", []string{"a0"})
	expect.Equal(t, c.leader().host.Status().Reason, "")
}

func TestPlannedStopsRaiseNoWarning(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{"suspicionTime": "60000", "tickTime": "10000", "fsync.warningthresholdms": "60000"}})
	for _, next := range []func() *Peer{c.follower, c.leader} {
		id := next().ID()
		c.stop(id)
		c.restart(id)
	}
	if log := c.log.String(); strings.Contains(log, `"level":"warn"`) || strings.Contains(log, `"level":"error"`) {
		t.Error("there was a warning")
	}
	expect.OK(t, c.follower().Kill())
	c.awaitLog(`"level":"warn"`)
}

// These are the steps in docs/operations.md.
func TestGrowAndShrinkByEditingTheServerLines(t *testing.T) {
	hasFive := map[int]bool{4: true, 5: true}
	c := startCluster(t, EnsembleOptions{Voters: 5, Configure: func(id int, opts *Options) {
		if !hasFive[id] {
			delete(opts.Settings, "server.4")
			delete(opts.Settings, "server.5")
		}
	}})
	var written []string
	edit := func(five bool, ids ...int) {
		for _, id := range ids {
			c.stop(id)
			hasFive[id] = five
			c.restart(id)
			prefix := fmt.Sprint("after", len(written), "-")
			c.write(prefix, 1)
			written = append(written, prefix+"0")
		}
	}
	edit(true, 1, 2, 3)
	for c.leader().ID() <= 3 { // the harder case is a leader that is to go
		id := c.leader().ID()
		c.stop(id)
		c.restart(id)
	}
	edit(false, 1, 2, 3)
	c.stop(4, 5)
	c.expectChildren("/", written)
}

func TestAStopRightAfterFilesWereDeletedWritesThemAnew(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	first := start(t, Options{Dir: dir})
	session := connect(t, first.Addr())
	session.create("/kept", "", 0)
	session.Close()
	expect.OK(t, filepath.WalkDir(dir, func(path string, entry os.DirEntry, err error) error {
		if err == nil && (entry.Name() == "meta" || strings.HasPrefix(entry.Name(), "log-")) {
			return os.Remove(path)
		}
		return err
	}))
	expect.OK(t, first.Stop())
	session = connect(t, start(t, Options{Dir: dir}).Addr())
	defer session.Close()
	if !session.exists("/kept") {
		t.Error("the node is gone")
	}
}
