package netio

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// prefixSize is the big-endian length in front of every frame.
const prefixSize = 4

// trustFactor is how many times the bytes that have arrived a Framer may allocate.
const trustFactor = 4

// FrameSizeError reports a length prefix above the limit.
type FrameSizeError struct {
	// Size is the prefix as it was sent, which may be the start of some other
	// protocol.
	Size  uint32
	Limit int
}

func (e *FrameSizeError) Error() string {
	return fmt.Sprintf("a frame of %d bytes is over the limit of %d", e.Size, e.Limit)
}

// Framer cuts a byte stream into length-prefixed frames. Its memory follows the
// bytes that have arrived, never what a prefix claims. Frames are never
// overwritten, so they may be kept. The zero value is ready.
type Framer struct {
	buf []byte
}

// Add takes ownership of the stream's next bytes.
func (f *Framer) Add(data []byte) {
	if len(f.buf) == 0 {
		f.buf = data
		return
	}
	if have := len(f.buf) + len(data); have > cap(f.buf) && len(f.buf) >= prefixSize {
		// Append would grow a large frame's buffer by a quarter at a time, and copy it
		// each time. This makes room for the frame at once, if enough has come to trust it.
		if whole := prefixSize + int64(binary.BigEndian.Uint32(f.buf)); whole > int64(have) {
			f.buf = slices.Grow(f.buf, int(min(whole+int64(len(data)), trustFactor*int64(have)))-len(f.buf))
		}
	}
	f.buf = append(f.buf, data...)
}

// Buffered returns the bytes that Next has not yet consumed.
func (f *Framer) Buffered() []byte { return f.buf }

// Peek returns the next frame's payload without consuming it, or nil if it has
// not all arrived. An empty frame is empty but not nil.
func (f *Framer) Peek(limit int) ([]byte, error) {
	if len(f.buf) < prefixSize {
		return nil, nil
	}
	size := binary.BigEndian.Uint32(f.buf)
	if int64(size) > int64(limit) {
		return nil, &FrameSizeError{size, limit}
	}
	if len(f.buf)-prefixSize < int(size) {
		return nil, nil
	}
	end := prefixSize + int(size)
	return f.buf[prefixSize:end:end], nil
}

// Next is Peek, and consumes the frame.
func (f *Framer) Next(limit int) ([]byte, error) {
	frame, err := f.Peek(limit)
	if frame != nil {
		if f.buf = f.buf[prefixSize+len(frame):]; len(f.buf) == 0 {
			f.buf = nil
		}
	}
	return frame, err
}
