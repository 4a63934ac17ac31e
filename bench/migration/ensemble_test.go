//go:build interop

package migration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/persistence/apache"
)

func TestAnEnsembleMovesInAndOut(t *testing.T) {
	c := startApache(t, cluster.Options{Voters: 3, Settings: map[string]string{"reconfigEnabled": "true"}})
	zk := connect(t, c.ConnectString())
	populate(t, zk, c.ConnectString(), "/apache")

	// The member that would win a tie stops early, and another epoch may begin.
	laggard, rest := c.Members[2], strings.Join(c.Addrs()[:2], ",")
	expect.OK(t, laggard.Kill())
	expect.Eventually(t, "the other two take writes", func() bool {
		_, err := zk.Set(expect.Context(t), "/apache", []byte("late"), -1)
		return err == nil && strings.Contains(rest, zk.Session().Server)
	})
	expect.OK(t, churn(expect.Context(t), zk, 3, 1000))
	want := walk(t, zk)
	expect.OK(t, c.KillAll())

	startAs(t, c, cluster.Troupe)
	ct.AwaitState(t, zk, client.Connected)
	same(t, walk(t, zk), want)
	for _, m := range c.Members {
		same(t, walk(t, connect(t, m.Addr)), want)
	}
	populate(t, zk, c.ConnectString(), "/troupe")
	want = walk(t, zk)
	leader, err := c.Leader(expect.Context(t))
	expect.OK(t, err)
	expect.OK(t, c.StopAll())

	exported := t.TempDir()
	mustTroupe(t, "data", "export", leader.Config, exported)
	for _, m := range c.Members {
		expect.OK(t, os.RemoveAll(filepath.Join(m.DataDir, apache.Folder)))
		expect.OK(t, os.CopyFS(m.DataDir, os.DirFS(exported)))
	}
	startAs(t, c, cluster.Apache)
	ct.AwaitState(t, zk, client.Connected)
	same(t, walk(t, zk), want)
	create(t, zk, "/back", nil)
}

func TestAnApacheMemberIsNamedWhenItDialsIn(t *testing.T) {
	c, err := cluster.New(cluster.Options{Dir: t.TempDir(), Voters: 3})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, c.Close()) })
	expect.OK(t, c.Members[1].Start())
	expect.OK(t, c.Members[2].Start())
	expect.OK(t, c.AwaitServing(expect.Context(t)))
	c.Use(cluster.Apache)
	expect.OK(t, c.Members[0].Start())
	for _, m := range c.Members[1:] {
		expect.Eventually(t, m.String()+" says what is wrong", func() bool {
			return strings.Contains(m.Log(), "Apache and Troupe members cannot share an ensemble")
		})
	}
	create(t, connect(t, c.Members[1].Addr), "/undisturbed", nil)
}
