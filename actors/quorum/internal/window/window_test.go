package window

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-zk/troupe/messages/zab"
)

// However it is cut into batches, a window must hold what a plain list does.
func TestAgainstAList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w, base := New(0), zab.Zxid(0)
		var list []zab.Record
		place := func() int { return rapid.IntRange(0, len(list)).Draw(t, "place") }
		drop := func(n int) { list, base = list[n:], base+zab.Zxid(n) }
		same := func(got, want []zab.Record) {
			if fmt.Sprint(got) != fmt.Sprint(want) {
				t.Fatalf("got %v, want %v", got, want)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"add": func(*rapid.T) {
				from := len(list)
				for range rapid.IntRange(1, 3).Draw(t, "records") {
					list = append(list, zab.Record{Zxid: base + zab.Zxid(len(list)+1)})
				}
				w.Add(slices.Clone(list[from:]))
			},
			"take": func(*rapid.T) {
				n := place()
				var taken []zab.Record
				for range n + 1 {
					taken = append(taken, w.Take(base+zab.Zxid(n))...)
				}
				same(taken, list[:n])
				drop(n)
			},
			"trim": func(*rapid.T) {
				n := place()
				w.Trim(zab.SizeOf(list), base+zab.Zxid(n))
				same(slices.Concat(w.After(0)...), list)
				w.Trim(0, base+zab.Zxid(n))
				drop(n)
			},
			"": func(*rapid.T) {
				n := place()
				if same(slices.Concat(w.After(base+zab.Zxid(n))...), list[n:]); w.Base() != base || w.Bytes() != zab.SizeOf(list) {
					t.Fatalf("it holds %d bytes after %v, for %v", w.Bytes(), w.Base(), list)
				}
			},
		})
	})
}
