// Package snapshot frames an image of the replicated state, which is opaque
// here. It is not for use outside Troupe.
//
//	header (zxid: the last record that the image holds)
//	chunks: length u32 | data | CRC-32C u32 of the length and data of all chunks so far
//
// A chunk of length 0 ends the file.
package snapshot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
)

const (
	magic format.Magic = "TRPESNAP"
	// maxChunk bounds what a reader holds.
	maxChunk = 256 << 10
)

// Writer frames what it is given.
type Writer struct {
	out io.Writer
	buf []byte
	sum uint32
}

// NewWriter starts the snapshot at a zxid.
func NewWriter(out io.Writer, at zab.Zxid) *Writer {
	return &Writer{out: out, buf: magic.Append(nil, format.Header{Zxid: at})}
}

// Write adds to the image. Each call costs a write, so buffer small ones.
func (w *Writer) Write(data []byte) (int, error) {
	for chunk := range slices.Chunk(data, maxChunk) {
		if err := w.chunk(chunk); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

// Close ends the image, and leaves the underlying writer open.
func (w *Writer) Close() error { return w.chunk(nil) }

func (w *Writer) chunk(data []byte) error {
	start := len(w.buf)
	w.buf = append(binary.BigEndian.AppendUint32(w.buf, uint32(len(data))), data...)
	w.sum = format.Sum(w.sum, w.buf[start:])
	w.buf = binary.BigEndian.AppendUint32(w.buf, w.sum)
	_, err := w.out.Write(w.buf)
	w.buf = w.buf[:0]
	return err
}

// Reader yields an image. It hands out only bytes that passed their checksum,
// and io.EOF only at the image's true end.
type Reader struct {
	// At is the zxid of the image.
	At zab.Zxid

	in          io.Reader
	name        string
	offset      int64
	buf, unread []byte
	sum         uint32
	err         error
}

// NewReader reads the header. Errors speak of the input by name.
func NewReader(in io.Reader, name string) (*Reader, error) {
	r := &Reader{in: in, name: name}
	if err := r.fill(format.HeaderSize); err != nil {
		return nil, err
	}
	header, err := magic.Parse(name, r.buf)
	r.At, r.offset = header.Zxid, format.HeaderSize
	return r, err
}

func (r *Reader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 && r.err == nil {
		r.err = r.nextChunk()
	}
	if len(r.unread) == 0 {
		return 0, r.err
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// Verify reads the rest of the image, and reports whether all of it was sound.
func (r *Reader) Verify() error {
	for r.err == nil {
		r.err = r.nextChunk()
	}
	r.unread = nil
	if errors.Is(r.err, io.EOF) {
		return nil
	}
	return r.err
}

func (r *Reader) nextChunk() error {
	r.buf = r.buf[:0]
	if err := r.fill(4); err != nil {
		return err
	}
	length := binary.BigEndian.Uint32(r.buf)
	if length > maxChunk {
		return r.damage(fmt.Sprintf("a chunk claims %d bytes", length))
	}
	if err := r.fill(int(length) + 4); err != nil {
		return err
	}
	end := 4 + length
	if r.sum = format.Sum(r.sum, r.buf[:end]); r.sum != binary.BigEndian.Uint32(r.buf[end:]) {
		return r.damage("a chunk fails its checksum")
	}
	r.unread, r.offset = r.buf[4:end], r.offset+int64(len(r.buf))
	if length == 0 {
		return io.EOF
	}
	return nil
}

// fill adds n bytes of input to buf.
func (r *Reader) fill(n int) error {
	start := len(r.buf)
	r.buf = slices.Grow(r.buf, n)[:start+n]
	_, err := io.ReadFull(r.in, r.buf[start:])
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return r.damage("it is cut short")
	}
	return err
}

func (r *Reader) damage(reason string) error {
	return &format.DamageError{File: r.name, Offset: r.offset, Reason: reason}
}
