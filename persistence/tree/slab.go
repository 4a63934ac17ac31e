package tree

import "unsafe"

const (
	// Beyond its first slabAfter pages, a load takes them slabPages at a time.
	slabAfter = 1024
	slabPages = 2048
)

// slab hands out pages. Faulting in fresh memory is half the work of loading a large
// image, and only a large allocation can have huge pages. Otherwise each page is
// allocated alone, so that it can be freed alone.
type slab[Page any] struct {
	loading bool
	taken   int
	rest    []Page
}

func (s *slab[Page]) page() *Page {
	if s.taken++; !s.loading || s.taken <= slabAfter {
		return new(Page)
	}
	if len(s.rest) == 0 {
		s.rest = make([]Page, slabPages)
		adviseHugePages(unsafe.Slice((*byte)(unsafe.Pointer(&s.rest[0])), slabPages*unsafe.Sizeof(s.rest[0])))
	}
	page := &s.rest[0]
	s.rest = s.rest[1:]
	return page
}
