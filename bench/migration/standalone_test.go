//go:build interop

package migration

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/persistence/apache"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

func TestAKilledServerIsTakenOver(t *testing.T) {
	for name, compression := range map[string]string{"plain": "", "gz": "gz", "snappy": "snappy"} {
		t.Run(name, func(t *testing.T) {
			logDir := t.TempDir()
			c := startApache(t, cluster.Options{
				Settings:   map[string]string{"dataLogDir": logDir},
				Properties: map[string]string{"zookeeper.snapshot.compression.method": compression},
			})
			m := c.Members[0]
			zk := connect(t, m.Addr)
			populate(t, zk, m.Addr, "/old")
			expect.OK(t, churn(expect.Context(t), zk, 1, 4000))
			populate(t, zk, m.Addr, "/new")
			want, session := walk(t, zk), zk.Session().ID
			before, err := m.Status(expect.Context(t))
			expect.OK(t, err)
			expect.OK(t, m.Kill())
			files := fingerprint(t, m.DataDir, logDir)

			startAs(t, c, cluster.Troupe)
			ct.AwaitState(t, zk, client.Connected)
			same(t, walk(t, zk), want)
			expect.Equal(t, zk.Session().ID, session)
			expect.Equal(t, create(t, zk, "/old/queue/item-", nil, client.Sequential), "/old/queue/item-0000000003")
			if _, stat, err := zk.Get(expect.Context(t), "/old/queue"); err != nil || stat.Pzxid <= before.Zxid {
				t.Fatalf("a write after %#x got %#x: %v", before.Zxid, stat.Pzxid, err)
			}
			contains(t, mustTroupe(t, "data", "dump", m.Config), "/old/box container ", "/new/box container ", "/old/lease ttl=3600000ms ", "/new/lease ttl=3600000ms ")

			want = walk(t, zk)
			expect.OK(t, m.Kill())
			startAs(t, c, cluster.Troupe)
			ct.AwaitState(t, zk, client.Connected)
			same(t, walk(t, zk), want)
			expect.Equal(t, strings.Count(m.Log(), "imported Apache ZooKeeper's data"), 1)
			same(t, fingerprint(t, m.DataDir, logDir), files)
			everySnapshotLeadsToOneTree(t, apache.Dirs{FS: vfs.OS{}, DataDir: m.DataDir, LogDir: logDir}, compression)
		})
	}
}

// everySnapshotLeadsToOneTree replays from each in turn, by deleting the newest.
// A replay that differs from Apache's own digest would leave a note.
func everySnapshotLeadsToOneTree(t *testing.T, dirs apache.Dirs, compression string) {
	t.Helper()
	snapshots, err := filepath.Glob(filepath.Join(dirs.DataDir, apache.Folder, "snapshot.*"+compression))
	expect.OK(t, err)
	if len(snapshots) < 3 {
		t.Fatalf("Apache wrote only %v", snapshots)
	}
	zxid := func(path string) int {
		n, err := strconv.ParseInt(strings.Split(filepath.Base(path), ".")[1], 16, 32)
		expect.OK(t, err)
		return int(n)
	}
	slices.SortFunc(snapshots, func(a, b string) int { return zxid(b) - zxid(a) })
	digests, fuzzy := map[uint64]bool{}, 0
	for _, path := range snapshots {
		data, err := apache.Load(apache.Options{Dirs: dirs})
		expect.OK(t, err)
		expect.Equal(t, data.Notes, nil)
		digests[data.Tree.Digest()] = true
		alone, err := apache.Load(apache.Options{Dirs: apache.Dirs{FS: dirs.FS, DataDir: dirs.DataDir}})
		if err != nil || len(alone.Notes) > 0 {
			fuzzy++
		}
		expect.OK(t, os.Remove(path))
	}
	expect.Equal(t, len(digests), 1)
	t.Logf("%d of %d snapshots were fuzzy", fuzzy, len(snapshots))
}

func TestThereAndBackAgain(t *testing.T) {
	c := startApache(t, cluster.Options{})
	m := c.Members[0]
	zk := connect(t, m.Addr)
	populate(t, zk, m.Addr, "/apache")
	expect.OK(t, m.Stop())

	startAs(t, c, cluster.Troupe)
	ct.AwaitState(t, zk, client.Connected)
	populate(t, zk, m.Addr, "/troupe")
	expect.OK(t, churn(expect.Context(t), zk, 2, 1000))
	want := walk(t, zk)
	out, _ := troupe(t, "data", "export", m.Config, t.TempDir())
	contains(t, out, "stop it first")
	expect.OK(t, m.Stop())
	out, _ = troupe(t, "data", "export", m.Config, m.DataDir)
	contains(t, out, "already holds Apache's files")
	expect.OK(t, os.Rename(filepath.Join(m.DataDir, apache.Folder), filepath.Join(t.TempDir(), "old")))
	mustTroupe(t, "data", "export", m.Config, m.DataDir)

	startAs(t, c, cluster.Apache)
	ct.AwaitState(t, zk, client.Connected) // Apache opened it, so Apache knows its password
	same(t, walk(t, zk), want)
	expect.Equal(t, create(t, zk, "/troupe/queue/item-", nil, client.Sequential), "/troupe/queue/item-0000000003")
	want = walk(t, zk)
	expect.OK(t, m.Stop())

	contains(t, refusedStart(t, m), "has run since Troupe imported", "move "+filepath.Join(m.DataDir, store.Folder)+" away")
	expect.OK(t, os.RemoveAll(filepath.Join(m.DataDir, store.Folder)))
	startAs(t, c, cluster.Troupe)
	ct.AwaitState(t, zk, client.Connected)
	same(t, walk(t, zk), want)
	contains(t, mustTroupe(t, "data", "dump", m.DataDir), "/troupe/box container ", "/troupe/lease ttl=3600000ms ")
}

func TestDamageStopsTheStart(t *testing.T) {
	c := startApache(t, cluster.Options{})
	m := c.Members[0]
	zk := connect(t, m.Addr)
	populate(t, zk, m.Addr, "/app")
	expect.OK(t, zk.Close())
	contains(t, refusedStart(t, m), "in use")
	expect.OK(t, m.Stop())
	contains(t, mustTroupe(t, "data", "verify", m.DataDir), "is sound")

	log := filepath.Join(m.DataDir, apache.Folder, "log.1")
	content, err := os.ReadFile(log)
	expect.OK(t, err)
	content[40] ^= 1
	expect.OK(t, os.WriteFile(log, content, 0o600))
	contains(t, refusedStart(t, m), log+" is damaged at offset 16")

	content[40] ^= 1
	expect.OK(t, os.WriteFile(log, content, 0o600))
	startAs(t, c, cluster.Troupe)
	contains(t, walk(t, connect(t, m.Addr))["/app/multi"], `"set"`)
}
