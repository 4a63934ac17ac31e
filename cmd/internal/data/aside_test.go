package data

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/troupe-zk/troupe/actors/peer"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/persistence/store"
)

func TestDataThatWasSetAsideComesBack(t *testing.T) {
	dirs := Dirs{DataDir: t.TempDir(), LogDir: t.TempDir()}
	opts := peer.Options{Dir: dirs.DataDir, Settings: map[string]string{"dataLogDir": dirs.LogDir}}
	p := start(t, opts)
	create(t, ct.Connect(t, p.Addr()), "/only-copy", "precious")
	expect.OK(t, p.Stop())

	// Without its meta file the store is damaged, and a restore must keep the rest.
	expect.OK(t, os.Remove(filepath.Join(dirs.DataDir, store.Folder, "meta")))
	other := serve(t, t.TempDir())
	create(t, ct.Connect(t, other.Addr()), "/other", "")
	older := backUp(t, other)
	aside := Dirs{DataDir: filepath.Join(dirs.DataDir, "troupe-set-aside-1"), LogDir: filepath.Join(dirs.LogDir, "troupe-set-aside-1")}
	contains(t, succeeds(t, func(c *Console) error { return Restore(c, older, dirs, true) }), "warning:", aside.DataDir+" --log-dir "+aside.LogDir)

	source := Source{Dirs: aside}
	contains(t, succeeds(t, func(c *Console) error { return Verify(c, source) }), "is sound")
	contains(t, dump(t, DumpTree, source, false), "/only-copy", "precious")
	b := Backup{From: &source, File: filepath.Join(t.TempDir(), "backup")}
	succeeds(t, func(c *Console) error { return b.Run(expect.Context(t), c) })
	for _, from := range []string{b.File, aside.DataDir} {
		succeeds(t, func(c *Console) error { return Restore(c, from, dirs, true) })
		p = start(t, opts)
		if names := topLevel(t, p.Addr()); !slices.Contains(names, "only-copy") {
			t.Errorf("from %s came %v", from, names)
		}
		expect.OK(t, p.Stop())
	}
}
