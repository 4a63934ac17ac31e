// Package pack writes and reads msgpack with typed calls over byte slices, and
// checks every length against the bytes that remain. It is not for use outside
// Troupe.
package pack

import "github.com/vmihailenco/msgpack/v5"

// Encoder appends msgpack values to Buf. The zero value is ready, and must not
// be copied once used. Appending to memory cannot fail, so nothing here returns
// an error.
type Encoder struct {
	// Buf holds what was written. Callers may cut, replace or append to it.
	Buf []byte

	lib *msgpack.Encoder
}

// sink lets the library append to Buf.
type sink Encoder

func (s *sink) Write(p []byte) (int, error) {
	s.Buf = append(s.Buf, p...)
	return len(p), nil
}

func (s *sink) WriteByte(c byte) error {
	s.Buf = append(s.Buf, c)
	return nil
}

func (e *Encoder) out() *msgpack.Encoder {
	if e.lib == nil {
		e.lib = msgpack.NewEncoder((*sink)(e))
	}
	return e.lib
}

// Reset empties Buf and keeps its capacity.
func (e *Encoder) Reset() { e.Buf = e.Buf[:0] }

// Uint writes v in as few bytes as it needs.
func (e *Encoder) Uint(v uint64) { _ = e.out().EncodeUint(v) }

// Int writes v in as few bytes as it needs.
func (e *Encoder) Int(v int64) { _ = e.out().EncodeInt(v) }

// Bool writes v.
func (e *Encoder) Bool(v bool) { _ = e.out().EncodeBool(v) }

// String writes v.
func (e *Encoder) String(v string) { _ = e.out().EncodeString(v) }

// Bytes writes v, keeping nil and empty apart.
func (e *Encoder) Bytes(v []byte) { _ = e.out().EncodeBytes(v) }

// Len opens an array of n values.
func (e *Encoder) Len(n int) { _ = e.out().EncodeArrayLen(n) }
