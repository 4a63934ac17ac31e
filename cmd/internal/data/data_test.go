package data

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/peer"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/store"
)

// run returns what a command printed, warnings included.
func run(command func(*Console) error) (string, error) {
	var out bytes.Buffer
	err := command(&Console{Out: &out, Err: &out})
	return out.String(), err
}

func succeeds(t *testing.T, command func(*Console) error) string {
	t.Helper()
	out, err := run(command)
	expect.OK(t, err)
	return out
}

func fails(t *testing.T, command func(*Console) error, saying ...string) {
	t.Helper()
	out, err := run(command)
	if err == nil {
		t.Fatalf("it ended well, with %q", out)
	}
	contains(t, out+err.Error(), saying...)
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is missing from %q", part, text)
		}
	}
}

// dump leaves progress out, which a busy machine could cause.
func dump(t *testing.T, lister func(*Console, Source, bool) error, source Source, asJSON bool) string {
	t.Helper()
	var out bytes.Buffer
	expect.OK(t, lister(&Console{Out: &out, Err: new(bytes.Buffer)}, source, asJSON))
	return out.String()
}

func in(dir string) Source { return Source{Dirs: Dirs{DataDir: dir}} }

func adminPort(t *testing.T) string {
	t.Helper()
	ports, err := netio.FreePorts(1)
	expect.OK(t, err)
	return strconv.Itoa(ports[0])
}

func start(t *testing.T, opts peer.Options) *peer.Peer {
	t.Helper()
	p, err := peer.Start(opts)
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, p.Stop()) })
	return p
}

func serve(t *testing.T, dir string) *peer.Peer {
	t.Helper()
	return start(t, peer.Options{Dir: dir, Settings: map[string]string{"admin.serverPort": adminPort(t), "admin.rateLimiterIntervalInMS": "1"}})
}

func create(t *testing.T, zk *client.Client, path, data string, options ...client.CreateOption) {
	t.Helper()
	_, err := zk.Create(expect.Context(t), path, []byte(data), options...)
	expect.OK(t, err)
}

func topLevel(t *testing.T, addr string) []string {
	t.Helper()
	zk := ct.Connect(t, addr)
	defer zk.Close()
	expect.OK(t, zk.Sync(expect.Context(t), "/"))
	names, _, err := zk.Children(expect.Context(t), "/")
	expect.OK(t, err)
	slices.Sort(names)
	return names
}

func backUp(t *testing.T, p *peer.Peer) string {
	t.Helper()
	b := Backup{Admin: p.AdminAddr(), File: filepath.Join(t.TempDir(), "backup"), Timeout: time.Minute}
	succeeds(t, func(c *Console) error { return b.Run(expect.Context(t), c) })
	return b.File
}

func flipBit(t *testing.T, path string, offset int) {
	t.Helper()
	content, err := os.ReadFile(path)
	expect.OK(t, err)
	content[offset] ^= 1
	expect.OK(t, os.WriteFile(path, content, 0o600))
}

func TestABackupIsRestoredOnlyWhereAsked(t *testing.T) {
	dir := t.TempDir()
	p := serve(t, dir)
	zk := ct.Connect(t, p.Addr())
	create(t, zk, "/kept", "1")
	create(t, zk, "/lock", "", client.Ephemeral)
	file, want := backUp(t, p), dump(t, DumpTree, in(dir), false)
	expect.Equal(t, dump(t, DumpTree, Source{File: file}, false), want)
	create(t, zk, "/later", "2")
	expect.OK(t, zk.Close())

	restore := func(force bool) func(*Console) error {
		return func(c *Console) error { return Restore(c, file, Dirs{DataDir: dir}, force) }
	}
	fails(t, restore(true), "stop it first")
	expect.OK(t, p.Stop())
	fails(t, restore(false), "holds data up to zxid 0x5", "backup is at 0x3", "--force")
	contains(t, dump(t, DumpTree, in(dir), false), "/later")
	contains(t, succeeds(t, restore(true)), "6 nodes and 1 session at zxid 0x3")
	expect.Equal(t, dump(t, DumpTree, in(dir), false), want)
	expect.Equal(t, topLevel(t, serve(t, dir).Addr()), []string{"kept", "lock", "zookeeper"})
}

func TestABackupNeedsRightsAndReplacesNothingUnasked(t *testing.T) {
	p := serve(t, t.TempDir())
	zk := ct.Connect(t, p.Addr())
	_, err := zk.SetACL(expect.Context(t), "/", []client.ACL{client.DigestACL("ann", "secret", client.PermAll)}, -1)
	expect.OK(t, err)
	dir := t.TempDir()
	b := Backup{Admin: p.AdminAddr(), File: filepath.Join(dir, "backup"), Timeout: time.Minute}
	backup := func(c *Console) error { return b.Run(expect.Context(t), c) }
	expect.OK(t, os.WriteFile(b.File, []byte("older"), 0o600))
	fails(t, backup, "exists", "--force")
	b.Force = true
	fails(t, backup, "Not authorized", "--digest")
	left, err := os.ReadDir(dir)
	expect.OK(t, err)
	expect.Equal(t, len(left), 1)
	expect.Equal(t, IsBackup(b.File), false)
	b.Digest = "ann:secret"
	succeeds(t, backup)
	contains(t, succeeds(t, func(c *Console) error { return Verify(c, Source{File: b.File}) }), "is sound")

	flipBit(t, b.File, 50)
	target := filepath.Join(dir, "new")
	fails(t, func(c *Console) error { return Restore(c, b.File, Dirs{DataDir: target}, true) }, b.File+" is damaged at offset 28")
	_, err = os.Stat(target)
	expect.Is(t, err, os.ErrNotExist)
}

func TestADownloadThatBreaksOffLeavesNoFile(t *testing.T) {
	p := serve(t, t.TempDir())
	create(t, ct.Connect(t, p.Addr()), "/a", "")
	whole, err := os.ReadFile(backUp(t, p))
	expect.OK(t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write(whole[:len(whole)-1])
		if strings.HasPrefix(r.URL.Path, "/stall") {
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}
	}))
	defer server.Close()
	dir := t.TempDir()
	for want, b := range map[string]Backup{
		"cut short":             {Admin: server.URL, Timeout: time.Minute},
		"nothing came for 50ms": {Admin: server.URL + "/stall", Timeout: 50 * time.Millisecond},
	} {
		b.File = filepath.Join(dir, "backup")
		fails(t, func(c *Console) error { return b.Run(expect.Context(t), c) }, want)
	}
	left, err := os.ReadDir(dir)
	expect.OK(t, err)
	expect.Equal(t, len(left), 0)
}

func TestVerifyNamesAllDamage(t *testing.T) {
	dir := t.TempDir()
	p := serve(t, dir)
	zk := ct.Connect(t, p.Addr())
	create(t, zk, "/a", "")
	backUp(t, p) // for the snapshot that it leaves
	expect.OK(t, zk.Close())
	verify := func(c *Console) error { return Verify(c, in(dir)) }
	expect.OK(t, p.Stop())
	contains(t, succeeds(t, verify), "is sound: 5 nodes and 0 sessions at zxid 0x3")

	first := func(pattern string) string {
		files, err := filepath.Glob(filepath.Join(dir, store.Folder, pattern))
		expect.OK(t, err)
		return files[0]
	}
	flipBit(t, first("snapshot-*"), 40)
	fails(t, verify, first("snapshot-*")+" is damaged at offset 28", "can still start")
	flipBit(t, first("log-*"), 40)
	fails(t, verify, first("snapshot-*"), first("log-*")+" is damaged at offset 28")
	fails(t, func(c *Console) error { return Verify(c, in(t.TempDir())) }, "holds no data")
}

func TestADumpKeepsValuesToTheirLine(t *testing.T) {
	dir := t.TempDir()
	zk := ct.Connect(t, serve(t, dir).Addr())
	create(t, zk, "/text", "two\nlines\x1b[2J")
	create(t, zk, "/binary", "\xff\x00")
	for _, lister := range []func(*Console, Source, bool) error{DumpTree, DumpLog} {
		contains(t, dump(t, lister, in(dir), false), `/text persistent data="two\nlines\x1b[2J"`, `/binary persistent data="\xff\x00"`)
		objects := dump(t, lister, in(dir), true)
		contains(t, objects, `"data":"two\nlines\u001b[2J"`, `"dataBase64":"/wA="`)
		for line := range strings.Lines(objects) {
			expect.Equal(t, json.Valid([]byte(line)), true)
		}
	}
}

func TestAnExportHoldsTheSameTreeAndIsImportedAgain(t *testing.T) {
	dir, out := t.TempDir(), t.TempDir()
	p := serve(t, dir)
	zk := ct.Connect(t, p.Addr())
	create(t, zk, "/box", "x", client.Container)
	expect.OK(t, zk.Close())
	export := func(c *Console) error { return Export(c, in(dir), out) }
	fails(t, export, "stop it first")
	file := backUp(t, p)
	expect.OK(t, p.Stop())
	succeeds(t, export)
	fails(t, export, "already holds")
	expect.Equal(t, dump(t, DumpTree, in(out), false), dump(t, DumpTree, in(dir), false))
	fails(t, func(c *Console) error { return Restore(c, file, Dirs{DataDir: out}, false) }, "Apache ZooKeeper's data", "--force")

	p = serve(t, out)
	expect.Equal(t, topLevel(t, p.Addr()), []string{"box", "zookeeper"})
	expect.OK(t, p.Stop())
	succeeds(t, func(c *Console) error { return Restore(c, file, Dirs{DataDir: out}, true) })
	expect.Equal(t, topLevel(t, serve(t, out).Addr()), []string{"box", "zookeeper"})
}

func TestProgressShowsOnlyOnceAStepIsLong(t *testing.T) {
	for terminal, want := range map[bool]string{false: "reading: 25%\n", true: "25%"} {
		var out bytes.Buffer
		c := Console{Err: &out, Terminal: terminal}
		c.progress("reading", 1, 8)
		expect.Equal(t, out.String(), "")
		c.due = time.Time{}
		c.progress("reading", 2, 8)
		contains(t, out.String(), want)
	}
}
