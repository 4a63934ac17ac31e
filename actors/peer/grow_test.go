package peer

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
)

func TestAStandaloneServerGrowsIntoAnEnsemble(t *testing.T) {
	dir := t.TempDir()
	c := startCluster(t, EnsembleOptions{Dir: dir})
	empty := func(ids ...int) {
		for id := 1; id <= 3; id++ {
			expect.OK(t, c.StopPeer(id))
		}
		for _, id := range ids {
			expect.OK(t, os.RemoveAll(filepath.Join(dir, strconv.Itoa(id))))
		}
	}
	empty(1, 2, 3)
	alone, err := Start(Options{Dir: filepath.Join(dir, "3")})
	expect.OK(t, err)
	zk := connect(t, alone.Addr())
	zk.create("/precious", "", 0)
	zk.Close()
	expect.OK(t, alone.Stop())

	// In the wrong order the blank two found an ensemble, which must not erase the data.
	expect.OK(t, c.StartPeer(1))
	c.restart(2)
	expect.OK(t, c.StartPeer(3))
	expect.Eventually(t, "the leader refuses the data", func() bool { return strings.Contains(c.log.String(), "start this one first") })

	empty(1, 2)
	for _, id := range []int{3, 1, 2} {
		expect.OK(t, c.StartPeer(id))
	}
	c.expectChildren("/", []string{"precious"})
}
