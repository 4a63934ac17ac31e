package netio

import (
	"bytes"
	"io"
)

// idleBuffer is what a streamReader holds while its connection is quiet.
const idleBuffer = 512

// streamReader reads from a source that needs a buffer while it waits. It
// borrows a large one only for as long as reads would overflow a small one.
type streamReader struct {
	from  io.Reader
	small [idleBuffer]byte
	busy  bool
	err   error
}

func (r *streamReader) next() ([]byte, error) {
	buf := r.small[:]
	if r.busy {
		large := chunks.Get().(*chunk)
		defer chunks.Put(large)
		buf = large[:]
	}
	for r.err == nil {
		var n int
		if n, r.err = r.from.Read(buf); n > 0 {
			r.busy = n >= idleBuffer
			return bytes.Clone(buf[:n]), nil
		}
	}
	return nil, r.err
}
