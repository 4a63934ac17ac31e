package data

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/persistence/offline"
	"github.com/troupe-zk/troupe/persistence/store"
)

// Each folder in testdata is a data directory that some release wrote, beside the
// dumps of its tree and its log. None may ever be written again: a release that
// changes a format adds one, with
//
//	go test ./cmd/internal/data -run ThisRelease -keep testdata/format-N
var keep = flag.String("keep", "", "keep the data directory that TestThisRelease writes in this new `folder`")

var dumps = map[string]func(*Console, Source, bool) error{"tree.txt": DumpTree, "log.txt": DumpLog}

func TestEveryReleasesDirectoryStillOpens(t *testing.T) {
	releases, err := filepath.Glob(filepath.Join("testdata", "format-*"))
	if len(releases) == 0 {
		t.Fatalf("testdata holds no directory: %v", err)
	}
	for _, release := range releases {
		t.Run(filepath.Base(release), func(t *testing.T) {
			dir := t.TempDir()
			expect.OK(t, os.CopyFS(dir, os.DirFS(release)))
			succeeds(t, func(c *Console) error { return Verify(c, in(dir)) })
			for name, lister := range dumps {
				want, err := os.ReadFile(filepath.Join(dir, name))
				expect.OK(t, err)
				expect.Equal(t, dump(t, lister, in(dir), false), strings.ReplaceAll(string(want), "\r", ""))
			}
			disk, err := in(dir).openReadOnly(offline.Skip)
			expect.OK(t, err)
			meta := disk.Meta()
			expect.OK(t, disk.Close())
			expect.Equal(t, meta.Bound && meta.Ensemble != 0 && meta.CurrentEpoch > 0 && meta.AcceptedEpoch == meta.CurrentEpoch, true)
			expect.Equal(t, len(meta.Config.Members), 2)

			zk := ct.Connect(t, serve(t, dir).Addr())
			for _, root := range []string{"/snapshot", "/log"} {
				value, _, err := zk.Get(expect.Context(t), root+"/multi")
				expect.OK(t, err)
				expect.Equal(t, string(value), "set")
				next, err := zk.Create(expect.Context(t), root+"/queue/", nil, client.Sequential)
				expect.OK(t, err)
				expect.Equal(t, next, root+"/queue/0000000001")
			}
		})
	}
}

func TestThisRelease(t *testing.T) {
	e := startEnsemble(t, map[string]string{"reconfigEnabled": "true", "extendedTypesEnabled": "true", "skipACL": "yes", "preAllocSize": "4"})
	p := e.Peer(1)
	zk := ct.Connect(t, p.Addr())
	writeEverything(t, zk, p.Addr(), "/snapshot")
	backUp(t, p) // for the snapshot that it leaves
	writeEverything(t, zk, p.Addr(), "/log")
	_, _, err := zk.Reconfig(expect.Context(t), client.Reconfig{Remove: []string{"3"}}, -1)
	expect.OK(t, err)
	expect.Eventually(t, "the new membership takes a write", func() bool {
		_, err := zk.Set(expect.Context(t), "/log", []byte("last"), -1)
		return err == nil
	})
	expect.OK(t, p.Stop())

	source := Source{Dirs: e.dirs(1)}
	contains(t, dump(t, DumpLog, source, false), "createSession", "closeSession delete /log/gone", " error ", "reconfig server.1=",
		"check /log; create", "setData /log/multi", "setACL /log/empty", "delete /log/queue/0000000000", "/log/box container", "/log/lease ttl=", "/log/lock ephemeral=")
	if *keep == "" {
		return
	}
	expect.OK(t, os.Mkdir(*keep, 0o750))
	expect.OK(t, os.CopyFS(filepath.Join(*keep, store.Folder), os.DirFS(source.String())))
	expect.OK(t, os.Remove(filepath.Join(*keep, store.Folder, "lock")))
	for name, lister := range dumps {
		expect.OK(t, os.WriteFile(filepath.Join(*keep, name), []byte(dump(t, lister, source, false)), 0o600))
	}
}

// writeEverything commits every kind of change, and leaves every kind of node.
func writeEverything(t *testing.T, zk *client.Client, addr, root string) {
	t.Helper()
	ctx := expect.Context(t)
	_, err := zk.Create(ctx, root, nil)
	expect.OK(t, err)
	create(t, zk, root+"/empty", "")
	create(t, zk, root+"/größe", "\x00\xff")
	create(t, zk, root+"/lock", "held", client.Ephemeral)
	create(t, zk, root+"/box", "", client.Container)
	create(t, zk, root+"/lease", "", client.WithTTL(30*365*24*time.Hour))
	create(t, zk, root+"/queue", "")
	create(t, zk, root+"/queue/", "", client.Sequential)
	expect.OK(t, zk.Delete(ctx, fmt.Sprintf("%s/queue/%010d", root, 0), 0))
	_, err = zk.SetACL(ctx, root+"/empty", []client.ACL{client.DigestACL("ann", "secret", client.PermAll), client.WorldACL(client.PermRead)}, 0)
	expect.OK(t, err)
	create(t, zk, "/zookeeper/quota"+root, "")
	create(t, zk, "/zookeeper/quota"+root+"/zookeeper_limits", "count=100,bytes=-1")
	create(t, zk, "/zookeeper/quota"+root+"/zookeeper_stats", "count=0,bytes=0")
	_, err = zk.Multi(ctx, client.CheckOp(root, 0), client.CreateOp(root+"/multi", nil), client.SetOp(root+"/multi", []byte("set"), 0))
	expect.OK(t, err)
	expect.Is(t, zk.Delete(ctx, root, -1), client.ErrNotEmpty)
	other := ct.Connect(t, addr)
	create(t, other, root+"/gone", "", client.Ephemeral)
	expect.OK(t, other.Close())
}
