package migration

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/troupe-zk/troupe/actors/peer"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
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
			ct.Must(t, b.AddNode(tree.Node{Path: path}))
		}
		ct.Must(t, apache.Export(vfs.OS{}, filepath.Join(dir, fmt.Sprint(i+1)), &apache.Data{Tree: b.Finish(member.at)}, func(int64) {}))
	}
	e, err := peer.StartEnsemble(peer.EnsembleOptions{Dir: dir})
	ct.Must(t, err)
	t.Cleanup(func() { ct.Must(t, e.Stop()) })
	for _, addr := range e.Addrs() {
		names, _, err := ct.Connect(t, addr).Children(ct.Context(t), "/")
		ct.Must(t, err)
		slices.Sort(names)
		ct.Equal(t, names, []string{"new", "old", "zookeeper"})
	}
}
