package extension

import (
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
)

// kinds holds the kind of each operation that processors see.
var kinds = [...]extend.Kind{
	jute.OpCreate: extend.Create, jute.OpCreate2: extend.Create,
	jute.OpCreateContainer: extend.Create, jute.OpCreateTTL: extend.Create,
	jute.OpDelete: extend.Delete, jute.OpDeleteContainer: extend.Delete,
	jute.OpSetData: extend.SetData, jute.OpSetACL: extend.SetACL, jute.OpCheck: extend.Check,
	jute.OpExists: extend.Exists, jute.OpGetData: extend.GetData, jute.OpGetACL: extend.GetACL,
	jute.OpGetChildren: extend.GetChildren, jute.OpGetChildren2: extend.GetChildren,
	jute.OpGetAllChildrenNumber: extend.CountDescendants, jute.OpAddWatch: extend.AddWatch,
	jute.OpSetWatches: extend.ManageWatch, jute.OpSetWatches2: extend.ManageWatch,
	jute.OpCheckWatches: extend.ManageWatch, jute.OpRemoveWatches: extend.ManageWatch,
}

func kindOf(op jute.OpCode) extend.Kind {
	if op < 0 || int(op) >= len(kinds) {
		return ""
	}
	return kinds[op]
}

func isMulti(op jute.OpCode) bool  { return op == jute.OpMulti || op == jute.OpMultiRead }
func isReplay(op jute.OpCode) bool { return op == jute.OpSetWatches || op == jute.OpSetWatches2 }

// filter is a processor's Paths and Kinds.
type filter struct {
	// roots have no slash at their ends.
	roots []string
	kinds []extend.Kind
	ops   [len(kinds)]bool
}

func newFilter(paths []string, wanted []extend.Kind) filter {
	f := filter{kinds: slices.Clone(wanted)}
	for _, path := range paths {
		f.roots = append(f.roots, strings.TrimSuffix(path, "/"))
	}
	for op, kind := range kinds {
		f.ops[op] = kind != "" && f.hasKind(kind)
	}
	return f
}

func (f *filter) isOpen() bool { return len(f.roots)+len(f.kinds) == 0 }

func (f *filter) hasKind(kind extend.Kind) bool {
	return len(f.kinds) == 0 || slices.Contains(f.kinds, kind)
}

func covers[P string | []byte](f *filter, path P) bool {
	for _, root := range f.roots {
		if n := len(root); len(path) >= n && string(path[:n]) == root && (len(path) == n || path[n] == '/') {
			return true
		}
	}
	return len(f.roots) == 0
}

// wants judges a request with one operation without allocating.
func (f *filter) wants(r *relay.Request) bool {
	switch {
	case r.Refusal != jute.OK:
		return false
	case !isMulti(r.Op) && (kindOf(r.Op) == "" || !f.ops[r.Op]):
		return false
	case f.isOpen():
		return true
	case !isMulti(r.Op) && !isReplay(r.Op):
		return covers(f, jute.NewReader(r.Body).PathBytes())
	}
	p, _ := parse(r.Op, r.Body)
	return slices.ContainsFunc(p.ops, func(op jute.Op) bool { return f.ops[op.Type] && covers(f, op.Path) })
}

func (f *filter) wantsChange(change extend.Op) bool {
	return f.hasKind(change.Kind) && (len(f.roots) == 0 || change.Path != "" && covers(f, change.Path))
}
