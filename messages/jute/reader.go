package jute

import (
	"encoding/binary"
	"errors"

	"github.com/troupe-zk/troupe/messages/zab"
)

const (
	// lengthSize is the prefix of a frame, string, buffer or vector.
	lengthSize = 4
	// null is the length that stands for no value.
	null = -1
)

// What a Reader can find wrong. A server answers each with MarshallingError.
var (
	ErrTruncated = errors.New("the message ends before its last field")
	ErrLength    = errors.New("the message holds a negative length")
	ErrNullPath  = errors.New("the message holds a null path")
	ErrMultiOp   = errors.New("the multi holds an operation that is not allowed in it")
)

// Reader decodes one frame's payload. After the first error every read gives a
// zero value, so callers check Err once, at the end. Bytes left over are no
// error, as in Apache.
type Reader struct {
	buf []byte
	err error
}

// NewReader returns a Reader over payload.
func NewReader(payload []byte) *Reader { return &Reader{buf: payload} }

// Reset starts afresh on payload.
func (r *Reader) Reset(payload []byte) { r.buf, r.err = payload, nil }

// Err returns the first error.
func (r *Reader) Err() error { return r.err }

// Len is the number of unread bytes.
func (r *Reader) Len() int { return len(r.buf) }

// Rest returns the unread bytes without consuming them.
func (r *Reader) Rest() []byte { return r.buf }

func (r *Reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
	r.buf = nil
}

// Bool reads one byte.
func (r *Reader) Bool() bool {
	if len(r.buf) < 1 {
		r.fail(ErrTruncated)
		return false
	}
	v := r.buf[0] != 0
	r.buf = r.buf[1:]
	return v
}

// Int32 reads four bytes.
func (r *Reader) Int32() int32 {
	if len(r.buf) < 4 {
		r.fail(ErrTruncated)
		return 0
	}
	v := binary.BigEndian.Uint32(r.buf)
	r.buf = r.buf[4:]
	return int32(v)
}

// Int64 reads eight bytes.
func (r *Reader) Int64() int64 {
	if len(r.buf) < 8 {
		r.fail(ErrTruncated)
		return 0
	}
	v := binary.BigEndian.Uint64(r.buf)
	r.buf = r.buf[8:]
	return int64(v)
}

// Zxid reads eight bytes.
func (r *Reader) Zxid() zab.Zxid { return zab.Zxid(r.Int64()) }

// Buffer reads bytes without copying them. Null is nil, and empty is not.
func (r *Reader) Buffer() []byte {
	n := int(r.Int32())
	switch {
	case r.err != nil || n == null:
		return nil
	case n < 0:
		r.fail(ErrLength)
		return nil
	case n > len(r.buf):
		r.fail(ErrTruncated)
		return nil
	}
	b := r.buf[:n:n]
	r.buf = r.buf[n:]
	return b
}

// Text reads a string. Null is "", which kazoo sends that way.
func (r *Reader) Text() string { return string(r.Buffer()) }

// PathBytes reads a string that must not be null, without copying it.
func (r *Reader) PathBytes() []byte {
	b := r.Buffer()
	if b == nil {
		r.fail(ErrNullPath)
	}
	return b
}

// Path reads a string that must not be null. It does not validate it.
func (r *Reader) Path() string { return string(r.PathBytes()) }

// Count reads the length of a vector whose items take at least itemSize bytes
// each, and fails if that many cannot follow. Null is 0.
func (r *Reader) Count(itemSize int) int {
	n := int(r.Int32())
	switch {
	case n == null:
		return 0
	case n < 0:
		r.fail(ErrLength)
		return 0
	case n > len(r.buf)/itemSize:
		r.fail(ErrTruncated)
		return 0
	}
	return n
}

// Strings reads a vector of strings. A null or empty one is nil.
func (r *Reader) Strings() []string {
	list := sized[string](r.Count(lengthSize))
	for i := range list {
		list[i] = r.Text()
	}
	return list
}

func sized[T any](n int) []T {
	if n == 0 {
		return nil
	}
	return make([]T, n)
}
