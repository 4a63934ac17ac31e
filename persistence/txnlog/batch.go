package txnlog

import (
	"bytes"
	"encoding/binary"
	"io"
	"slices"

	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
)

const batchHeaderSize = 44

// batch is what one write puts in a segment.
//
//	salt u32 | sealed u32 | length u32 | synced u64 | last u64 | committed u64 |
//	CRC-32C of the payload u32 | CRC-32C of all that u32 | payload: records
//
// The header's checksum starts from the batch's offset. With the segment's random
// salt, that keeps users' data from passing for a batch.
type batch struct {
	offset int64
	// sealed says that a later segment exists.
	sealed bool
	// synced is how much of the segment was durable before this batch.
	synced int64
	// last ends the log with this batch, and committed is a hint at most that high.
	last, committed zab.Zxid
	payload         []byte
}

func (b *batch) end() int64 { return b.offset + batchHeaderSize + int64(len(b.payload)) }

// putHeader fills in the room that was left in front of the payload.
func (b *batch) putHeader(room []byte, salt uint32) {
	sealed := uint32(0)
	if b.sealed {
		sealed = 1
	}
	be := binary.BigEndian
	h := be.AppendUint32(be.AppendUint32(be.AppendUint32(room[:0], salt), sealed), uint32(len(b.payload)))
	h = be.AppendUint64(be.AppendUint64(be.AppendUint64(h, uint64(b.synced)), uint64(b.last)), uint64(b.committed))
	h = be.AppendUint32(h, format.Sum(0, b.payload))
	be.PutUint32(room[len(h):], format.Sum(uint32(b.offset), h))
}

// records appends the batch's records, whose bodies alias the payload.
func (b *batch) records(d *pack.Decoder, into []zab.Record) ([]zab.Record, error) {
	for d.Reset(b.payload); d.Remaining() > 0; {
		into = append(into, zab.Record{})
		into[len(into)-1].Decode(d)
	}
	return into, d.Err()
}

// scanner finds a segment's sound batches.
type scanner struct {
	file     io.ReaderAt
	salt     uint32
	at, size int64
	// buf holds the file from bufAt. It is reused unless keep is set.
	buf   []byte
	bufAt int64
	keep  bool
}

const readAhead = 256 << 10

// next returns the next sound batch, passing over whatever else lies before it,
// or io.EOF.
func (s *scanner) next() (batch, error) {
	for s.at+batchHeaderSize <= s.size {
		b, ok, err := s.parse()
		if err != nil {
			return b, err
		}
		if ok {
			s.at = b.end()
			return b, nil
		}
		s.at++
		if _, err := s.peek(4); err != nil {
			return b, err
		}
		rest := s.buf[s.at-s.bufAt:]
		skip := bytes.Index(rest, binary.BigEndian.AppendUint32(nil, s.salt))
		if skip < 0 {
			skip = len(rest) - 3
		}
		s.at += int64(skip)
	}
	return batch{}, io.EOF
}

func (s *scanner) parse() (b batch, ok bool, err error) {
	be := binary.BigEndian
	h, err := s.peek(batchHeaderSize)
	if err != nil || be.Uint32(h) != s.salt || be.Uint32(h[40:]) != format.Sum(uint32(s.at), h[:40]) {
		return b, false, err
	}
	size := batchHeaderSize + int64(be.Uint32(h[8:]))
	if s.at+size > s.size {
		return b, false, nil
	}
	if h, err = s.peek(size); err != nil {
		return b, false, err
	}
	b = batch{
		offset: s.at, sealed: be.Uint32(h[4:]) != 0, synced: int64(be.Uint64(h[12:])),
		last: zab.Zxid(be.Uint64(h[20:])), committed: zab.Zxid(be.Uint64(h[28:])), payload: h[batchHeaderSize:],
	}
	return b, be.Uint32(h[36:]) == format.Sum(0, b.payload), nil
}

// peek returns the next n bytes, which must lie within size.
func (s *scanner) peek(n int64) ([]byte, error) {
	if s.at < s.bufAt || s.at+n > s.bufAt+int64(len(s.buf)) {
		if s.keep {
			s.buf = nil
		}
		length := int(min(max(n, readAhead), s.size-s.at))
		s.buf, s.bufAt = slices.Grow(s.buf[:0], length)[:length], s.at
		if _, err := s.file.ReadAt(s.buf, s.at); err != nil {
			s.buf = nil
			return nil, err
		}
	}
	return s.buf[s.at-s.bufAt:][:n], nil
}

// blank reports whether only zeros lie from offset on.
func (s *scanner) blank(offset int64) (bool, error) {
	for s.at = offset; s.at < s.size; s.at += readAhead {
		data, err := s.peek(min(readAhead, s.size-s.at))
		if err != nil || bytes.Count(data, []byte{0}) < len(data) {
			return false, err
		}
	}
	return true, nil
}
