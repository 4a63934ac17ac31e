package migration

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/troupe-zk/troupe/actors/peer"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/apache"
	"github.com/troupe-zk/troupe/persistence/tree"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Real servers cannot be made to stop in this state, so the files are written here.
func TestWhatApacheNeverCommittedIsDropped(t *testing.T) {
	dir := t.TempDir()
	for i, member := range []struct {
		at    zab.Zxid
		paths []string
	}{
		{zab.NewZxid(2, 1), []string{"/old", "/new"}},
		{zab.NewZxid(2, 1), []string{"/old", "/new"}},
		{zab.NewZxid(1, 9), []string{"/old", "/proposed"}}, // the leader of epoch 1
	} {
		b := tree.NewBuilder()
		for _, path := range member.paths {
			expect.OK(t, b.AddNode(tree.Node{Path: path}))
		}
		expect.OK(t, apache.Export(vfs.OS{}, filepath.Join(dir, fmt.Sprint(i+1)), &apache.Data{Tree: b.Finish(member.at)}, func(int64) {}))
	}
	e, err := peer.StartEnsemble(peer.EnsembleOptions{Dir: dir})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, e.Stop()) })
	for _, addr := range e.Addrs() {
		names, _, err := ct.Connect(t, addr).Children(expect.Context(t), "/")
		expect.OK(t, err)
		slices.Sort(names)
		expect.Equal(t, names, []string{"new", "old", "zookeeper"})
	}
}
