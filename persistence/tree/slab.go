package tree

import "unsafe"

const (
	// Beyond its first slabAfter pages, a load takes half as many again at a time,
	// up to slabPages.
	slabAfter = 1024
	slabPages = 2048
)

// pages is a stack of pages. Faulting in fresh memory is half the work of loading a
// large image, and only a large allocation can have huge pages. So a load cuts them
// from slabs. A slab is freed only as a whole, but since each stack has its own and
// shrinks from the top, at most one is ever partly unused.
type pages[Page any] struct {
	list []*Page
	rest []Page
}

func (p *pages[Page]) grow(loading bool) {
	if loading && len(p.rest) == 0 && len(p.list) >= slabAfter {
		p.rest = make([]Page, min(len(p.list)/2, slabPages))
		adviseHugePages(unsafe.Slice((*byte)(unsafe.Pointer(&p.rest[0])), uintptr(len(p.rest))*unsafe.Sizeof(p.rest[0])))
	}
	if len(p.rest) == 0 {
		p.list, p.rest = append(p.list, new(Page)), nil
	} else {
		p.list, p.rest = append(p.list, &p.rest[0]), p.rest[1:]
	}
}

// shrink frees pages beyond the one with an index, but for a spare one, so that a
// stack at a page's edge does not thrash.
func (p *pages[Page]) shrink(top int) {
	if keep := top + 2; keep < len(p.list) {
		clear(p.list[keep:])
		p.list, p.rest = p.list[:keep], nil
	}
}
