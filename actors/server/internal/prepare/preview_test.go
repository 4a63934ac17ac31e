package prepare

import (
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// However far the tree lags, a preview must show what a tree that is level does.
func TestAPreviewShowsWhatTheTreeWillBe(t *testing.T) {
	rapid.Check(t, func(draw *rapid.T) {
		level, lagging := newLeader(t, Options{}), newLeader(t, Options{})
		var preview Preview
		var waiting []Request
		for range 25 {
			op := drawOp(draw, jute.OpCreate, jute.OpCreate, jute.OpDelete, jute.OpSetData, jute.OpSetACL)
			level.now++
			op.Data = slices.Repeat([]byte{byte(level.now)}, 1+int(level.now)%2)
			r := level.prepare(op)
			level.apply(r)
			var e pack.Encoder
			r.Txn.Encode(&e)
			preview.Add(zab.Record{Zxid: r.Zxid, Body: e.Buf}, lagging.tree.Applied())
			for waiting = append(waiting, r); len(waiting) > 0 && rapid.Bool().Draw(draw, "apply"); waiting = waiting[1:] {
				lagging.apply(waiting[0])
			}
			path := rapid.SampledFrom([]string{"/", "/a", "/a/x", "/b"}).Draw(draw, "seen")
			got, want := preview.See(lagging.tree, path, true), sightOf(level.tree, path)
			if slices.Sort(got.Children); !reflect.DeepEqual(got, want) {
				draw.Fatalf("%s is seen as %+v, and will be %+v", path, got, want)
			}
		}
		for _, r := range waiting {
			lagging.apply(r)
		}
		if preview.Add(zab.Record{}, lagging.tree.Applied()); len(preview.nodes)+len(preview.made) > 0 {
			draw.Fatalf("it keeps %+v", preview.nodes)
		}
	})
}

func sightOf(t *tree.Tree, path string) Sight {
	node, exists := t.Find(path)
	if !exists {
		return Sight{}
	}
	sight := Sight{Exists: true, Data: node.Data(), ACL: node.ACL(), Stat: node.Stat()}
	for name := range node.Children {
		sight.Children = append(sight.Children, string(name))
	}
	slices.Sort(sight.Children)
	return sight
}

func TestAPreviewHoldsNothingThatIsAppliedAndListsOnlyIfAsked(t *testing.T) {
	var preview Preview
	var e pack.Encoder
	(&txn.Txn{Kind: txn.Write}).Encode(&e)
	preview.Add(zab.Record{Zxid: 1, Body: e.Buf}, 0)
	preview.Add(zab.Record{Zxid: 2, Body: e.Buf}, 1)
	expect.Equal(t, len(preview.unread), 1)
	expect.Equal(t, preview.See(tree.New(), "/", false).Children, nil)

	reply := make(chan Sight)
	Query{Reply: reply}.Discard()
	select {
	case <-reply:
	default:
		t.Error("a query that nobody will answer is left waiting")
	}
}
