package watch

import (
	"math/bits"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
)

// The table must agree with a plain list of watches.
func TestAgainstAList(t *testing.T) {
	type key struct {
		owner int
		path  string
	}
	rapid.Check(t, func(t *rapid.T) {
		var table Table[int]
		watchers, model := []Watcher[int]{{Owner: 0}, {Owner: 1}, {Owner: 2}}, map[key]Mode{}
		for range 60 {
			k := key{rapid.IntRange(0, 2).Draw(t, "owner"), rapid.SampledFrom([]string{"/", "/a", "/a/b", "/ab"}).Draw(t, "path")}
			mode := Mode(1) << rapid.IntRange(0, 3).Draw(t, "mode")
			switch rapid.IntRange(0, 5).Draw(t, "action") {
			case 0:
				table.Remove(&watchers[k.owner], k.path, mode)
				model[k] &^= mode
			case 1, 2:
				event := jute.Event{Type: jute.EventType(rapid.IntRange(1, 4).Draw(t, "event")), Path: k.path}
				var want []int
				for set, modes := range model {
					onChildren, own := event.Type == jute.EventChildrenChanged, set.path == k.path
					var fired Mode
					if !onChildren && (own || strings.HasPrefix(k.path, strings.TrimSuffix(set.path, "/")+"/")) {
						fired |= Recursive
					}
					if own && !onChildren {
						fired |= Data | Persistent
					}
					if own && (onChildren || event.Type == jute.EventDeleted) {
						fired |= Children | Persistent
					}
					if model[set] &^= fired & (Data | Children); modes&fired != 0 {
						want = append(want, set.owner)
					}
				}
				got := table.Fire(event, nil)
				slices.Sort(got)
				if slices.Sort(want); !slices.Equal(got, slices.Compact(want)) {
					t.Fatalf("%v told %v, want %v", event, got, want)
				}
			default:
				table.Add(&watchers[k.owner], k.path, mode)
				model[k] |= mode
			}
			count, total, owners, paths := 0, 0, map[int]bool{}, map[string]bool{}
			for set, modes := range model {
				if count += bits.OnesCount8(uint8(modes)); modes&^Children != 0 {
					total, owners[set.owner], paths[set.path] = total+1, true, true
				}
			}
			if want := (Summary{len(owners), len(paths), total}); table.Summary() != want {
				t.Fatalf("its summary is %+v, want %+v", table.Summary(), want)
			}
			if table.Count() != count || table.Has(&watchers[k.owner], k.path, mode) != (model[k]&mode != 0) {
				t.Fatalf("it counts %d watches, want %v", table.Count(), model)
			}
		}
		for i := range watchers {
			for !table.Forget(&watchers[i], 1) {
				if watchers[i].Bytes() == 0 {
					t.Fatal("it has forgotten all, and says that more is left")
				}
			}
		}
		if table.Count()+table.recursive+len(table.byPath)+watchers[0].Bytes() != 0 {
			t.Fatalf("watches leak: %+v", table)
		}
	})
}

func TestWatchesAreListedByKindAndForgottenAFewAtATime(t *testing.T) {
	var table Table[int]
	var w Watcher[int]
	for path, mode := range map[string]Mode{"/a": Data, "/b": Children, "/c": Recursive} {
		table.Add(&w, path, mode)
	}
	expect.Equal(t, slices.Sorted(table.Watching(&w, ^Children)), []string{"/a", "/c"})
	for range table.Watching(&w, ^Children) {
		break // the runtime panics if it goes on
	}
	expect.Equal(t, table.Forget(&w, 2), false)
	expect.Equal(t, table.Count(), 1)
}
