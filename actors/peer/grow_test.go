package peer

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

func TestAStandaloneServerGrowsIntoAnEnsemble(t *testing.T) {
	dir := t.TempDir()
	c := startCluster(t, EnsembleOptions{Dir: dir})
	empty := func(ids ...int) {
		for id := 1; id <= 3; id++ {
			check(t, c.StopPeer(id))
		}
		for _, id := range ids {
			check(t, os.RemoveAll(filepath.Join(dir, strconv.Itoa(id))))
		}
	}
	empty(1, 2, 3)
	alone, err := Start(Options{Dir: filepath.Join(dir, "3")})
	check(t, err)
	zk := connect(t, alone.Addr())
	zk.create("/precious", "", 0)
	zk.Close()
	check(t, alone.Stop())

	// In the wrong order the blank two found an ensemble, which must not erase the data.
	check(t, c.StartPeer(1))
	c.restart(2)
	check(t, c.StartPeer(3))
	eventually(t, "the leader refuses the data", func() bool { return strings.Contains(c.log.String(), "start this one first") })

	empty(1, 2)
	for _, id := range []int{3, 1, 2} {
		check(t, c.StartPeer(id))
	}
	c.expectChildren("/", []string{"precious"})
}
