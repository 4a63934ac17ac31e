package zab

import "slices"

// Span is a run of consecutive zxids within one epoch.
type Span struct{ First, Last Zxid }

// History outlines an unbroken run of records: the position it starts from and
// the zxids after that, one span per epoch.
type History struct {
	// Base is the zxid before the first record; zero is the empty state.
	Base  Zxid
	Spans []Span
}

// Last returns the position at which the history ends.
func (h History) Last() Zxid {
	if len(h.Spans) == 0 {
		return h.Base
	}
	return h.Spans[len(h.Spans)-1].Last
}

// Floor returns the greatest position that is not above z, Base included.
func (h History) Floor(z Zxid) (Zxid, bool) {
	for _, span := range slices.Backward(h.Spans) {
		if z >= span.First {
			return min(z, span.Last), true
		}
	}
	return h.Base, z >= h.Base
}

// Contains reports whether z is a position in the history, Base included.
func (h History) Contains(z Zxid) bool {
	floor, ok := h.Floor(z)
	return ok && floor == z
}

// Clone returns a copy that later calls of Add leave alone.
func (h History) Clone() History { return History{h.Base, slices.Clone(h.Spans)} }

// Add extends the history by one zxid, in place.
func (h *History) Add(z Zxid) {
	if n := len(h.Spans); n > 0 && h.Spans[n-1].Last+1 == z {
		h.Spans[n-1].Last = z
		return
	}
	h.Spans = append(h.Spans, Span{z, z})
}

// After returns a copy that starts from the position z.
func (h History) After(z Zxid) History {
	rest := History{Base: z}
	for _, span := range h.Spans {
		if span.Last > z {
			rest.Spans = append(rest.Spans, Span{max(span.First, z+1), span.Last})
		}
	}
	return rest
}

// Through returns a copy that ends at the position z.
func (h History) Through(z Zxid) History {
	kept := History{Base: h.Base}
	for _, span := range h.Spans {
		if span.First <= z {
			kept.Spans = append(kept.Spans, Span{span.First, min(span.Last, z)})
		}
	}
	return kept
}

// Len counts the records.
func (h History) Len() uint64 {
	var n uint64
	for _, span := range h.Spans {
		n += uint64(span.Last-span.First) + 1
	}
	return n
}
