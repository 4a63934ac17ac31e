//go:build interop

package migration

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/persistence/apache"
)

func TestMain(m *testing.M) {
	defer cluster.RemoveBinary()
	m.Run()
}

// startApache runs servers that take snapshots often, and keep their logs small.
func startApache(t *testing.T, opts cluster.Options) *cluster.Cluster {
	t.Helper()
	_, err := cluster.TroupeBinary() // now, and not while a session waits
	expect.OK(t, err)
	properties := map[string]string{
		"zookeeper.extendedTypesEnabled": "true", "zookeeper.snapCount": "400", "zookeeper.preAllocSize": "64",
		"znode.container.checkIntervalMs": "3600000",
	}
	maps.Copy(properties, opts.Properties)
	opts.Kind, opts.Dir, opts.Properties = cluster.Apache, t.TempDir(), properties
	c, err := cluster.New(opts)
	expect.OK(t, err)
	t.Cleanup(func() {
		expect.OK(t, c.Close())
		for _, m := range c.Members {
			if t.Failed() {
				t.Logf("%v:\n%s", m, m.LogTail(25))
			}
		}
	})
	startAs(t, c, cluster.Apache)
	return c
}

// starting keeps clients away from servers that are not up yet. Apache may leave
// such a connection open and unanswered, for most of a session's timeout.
var starting atomic.Bool

func dial(ctx context.Context, network, addr string) (net.Conn, error) {
	if starting.Load() {
		return nil, errors.New("the servers are starting")
	}
	return new(net.Dialer).DialContext(ctx, network, addr)
}

func startAs(t *testing.T, c *cluster.Cluster, kind cluster.Kind) {
	t.Helper()
	starting.Store(true)
	defer starting.Store(false)
	c.Use(kind)
	expect.OK(t, c.StartAll())
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	expect.OK(t, c.AwaitServing(ctx))
}

// refusedStart runs Troupe on a member's files, and returns its last words.
func refusedStart(t *testing.T, m *cluster.Member) string {
	t.Helper()
	out, err := troupe(t, "serve", m.Config)
	if err == nil {
		t.Fatalf("troupe serve ended well:\n%s", out)
	}
	return out
}

func troupe(t *testing.T, args ...string) (string, error) {
	t.Helper()
	binary, err := cluster.TroupeBinary()
	expect.OK(t, err)
	out, err := exec.CommandContext(expect.Context(t), binary, args...).CombinedOutput()
	return string(out), err
}

func mustTroupe(t *testing.T, args ...string) string {
	t.Helper()
	out, err := troupe(t, args...)
	if err != nil {
		t.Fatalf("troupe %v: %v\n%s", args, err, out)
	}
	return out
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is missing from:\n%s", part, text)
		}
	}
}

// connect opens a session that outlasts a change of servers.
func connect(t *testing.T, servers string) *client.Client {
	t.Helper()
	return ct.Connect(t, servers, client.WithSessionTimeout(2*time.Minute), client.WithDigest("ann", "secret"), client.WithDialer(dial))
}

// picture is all that a client can see of a tree, by path.
type picture map[string]string

func walk(t *testing.T, zk *client.Client) picture {
	t.Helper()
	ctx, seen := expect.Context(t), picture{}
	expect.OK(t, zk.Sync(ctx, "/"))
	for todo := []string{"/"}; len(todo) > 0; todo = todo[1:] {
		at := todo[0]
		data, stat, err := zk.Get(ctx, at)
		expect.OK(t, err)
		acl, _, err := zk.GetACL(ctx, at)
		expect.OK(t, err)
		if at == "/zookeeper/config" {
			stat.Mtime = time.Time{} // Apache sets it at each start
		}
		seen[at] = fmt.Sprintf("%q null=%v %v %+v", data, data == nil, acl, stat)
		if stat.NumChildren > 0 {
			children, _, err := zk.Children(ctx, at)
			expect.OK(t, err)
			for _, name := range children {
				todo = append(todo, path.Join(at, name))
			}
		}
	}
	return seen
}

func same(t *testing.T, got, want picture) {
	t.Helper()
	all := maps.Clone(got)
	maps.Copy(all, want)
	for _, at := range slices.Sorted(maps.Keys(all)) {
		if got[at] != want[at] {
			t.Fatalf("%s:\n got %.400s\nwant %.400s", at, got[at], want[at])
		}
	}
}

// fingerprint covers the names, times and content of Apache's files.
func fingerprint(t *testing.T, dirs ...string) picture {
	t.Helper()
	files := picture{}
	for _, dir := range dirs {
		expect.OK(t, filepath.Walk(filepath.Join(dir, apache.Folder), func(name string, info fs.FileInfo, err error) error {
			if err != nil || info.IsDir() {
				return err
			}
			content, err := os.ReadFile(name)
			files[name] = fmt.Sprintf("%v %x", info.ModTime(), sha256.Sum256(content))
			return err
		}))
	}
	return files
}
