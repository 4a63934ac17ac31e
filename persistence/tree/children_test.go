package tree

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/txn"
)

func childrenOf(tree *Tree, path string) (names []string) {
	node, _ := tree.Find(path)
	for name := range node.Children {
		names = append(names, string(name))
	}
	return names
}

func TestChildrenComeOldestFirstHoweverATreeWasMade(t *testing.T) {
	tree, random := New(), rand.New(rand.NewPCG(1, 2))
	change(t, tree, txn.Change{Op: jute.OpCreate, Path: "/p"})
	born := map[string]int{}
	for step := range 300 {
		tx := txn.Txn{Kind: txn.Write}
		for range 1 + random.IntN(6) {
			name, op := fmt.Sprint(random.IntN(40)), jute.OpCreate
			if _, there := born[name]; there {
				op = jute.OpDelete
				delete(born, name)
			} else {
				born[name] = step
			}
			tx.Changes = append(tx.Changes, txn.Change{Op: op, Path: "/p/" + name})
		}
		apply(t, tree, tx)
		var want []string
		builder := NewBuilder()
		all := contents(tree)
		expect.OK(t, builder.AddNode(all["/p"]))
		for name := range born {
			want = append(want, name)
			expect.OK(t, builder.AddNode(all["/p/"+name]))
		}
		slices.SortFunc(want, func(a, b string) int { return cmp.Or(born[a]-born[b], strings.Compare(a, b)) })
		loaded := restored(t, tree.Applied(), bytes.NewReader(imageOf(t, tree)))
		for _, made := range []*Tree{tree, loaded, builder.Finish(tree.Applied())} {
			expect.Equal(t, childrenOf(made, "/p"), want)
			expect.Equal(t, childrenOf(made, SystemPath), []string{"config", "quota"})
		}
	}
}

func TestALargeDeleteFreesThePagesAndChangesNothingElse(t *testing.T) {
	const count, keepOneIn = 40_000, 50
	tree := New()
	apply(t, tree, txn.Txn{Kind: txn.OpenSession, Session: 1, Timeout: time.Second})
	for i := range count {
		path := fmt.Sprint("/", i)
		change(t, tree, txn.Change{Op: jute.OpCreate, Path: path, Data: []byte(path)})
		for kind := range txn.NodeKind(4) {
			if i%keepOneIn == 0 {
				change(t, tree, txn.Change{Op: jute.OpCreate, Path: fmt.Sprint(path, "/", int(kind)), Node: kind, Data: bytes.Repeat([]byte(path), 100*int(kind))})
			}
		}
	}
	want, order, ephemerals := contents(tree), childrenOf(tree, "/"), tree.Ephemerals(1)
	mortal, digest := tree.Mortal(func(Ref) bool { return true }), tree.Digest()
	at, image, err := tree.Capture()
	expect.OK(t, err)
	for n, i := range rand.New(rand.NewPCG(1, 2)).Perm(count) {
		if path := fmt.Sprint("/", i); i%keepOneIn != 0 {
			change(t, tree, txn.Change{Op: jute.OpDelete, Path: path})
			delete(want, path)
		}
		if n == count/2 {
			expect.Equal(t, restored(t, at, image).Digest(), digest)
			expect.OK(t, image.Close())
		}
	}
	if held := len(tree.nodes.pages.list) * pageNodes; held > 2*len(want)+spareHoles {
		t.Errorf("%d nodes keep room for %d", len(want), held)
	}
	got := contents(tree)
	want["/"] = got["/"]
	if !reflect.DeepEqual(got, want) {
		t.Fatal("the nodes that are left have changed")
	}
	expect.Equal(t, childrenOf(tree, "/"), slices.DeleteFunc(order, func(name string) bool { return want["/"+name].Path == "" }))
	expect.Equal(t, tree.Ephemerals(1), ephemerals)
	expect.Equal(t, tree.Mortal(func(Ref) bool { return true }), mortal)
	expect.Equal(t, restored(t, tree.Applied(), bytes.NewReader(imageOf(t, tree))).Digest(), tree.Digest())
	// Each delete moves another node's value, and so shows that it knows its owner.
	for i := 0; i < count; i += keepOneIn {
		path := fmt.Sprint("/", i)
		node, _ := tree.Find(path)
		expect.Equal(t, node.Descendants(), 4)
		for _, doomed := range []string{path + "/3", path + "/0", path + "/2", path + "/1", path} {
			node, _ = tree.Find(doomed)
			expect.Equal(t, string(node.Data()), string(want[doomed].Data))
			change(t, tree, txn.Change{Op: jute.OpDelete, Path: doomed})
		}
	}
	expect.Equal(t, tree.Counts().Nodes, New().Counts().Nodes)
}
