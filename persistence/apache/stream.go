package apache

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"hash/adler32"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/snappy"

	"github.com/troupe-zk/troupe/messages/jute"
)

const (
	bufferBytes = 32 << 10
	smallField  = 1 << 10
	// maxField bounds a string or a value, far above any jute.maxbuffer in use.
	maxField = 1 << 30
)

// stream decodes Jute from a snapshot, which is too large to hold. After the first
// error every read gives a zero value.
type stream struct {
	path string
	in   *bufio.Reader
	// offset and sum cover the bytes read so far, after decompression.
	offset     int64
	sum        hash.Hash32
	compressed bool
	scratch    [8]byte
	// spare is what small fields are cut from.
	spare []byte
	err   error
}

// newStream picks the compression by the path's suffix.
func newStream(path string, in io.Reader) *stream {
	s := &stream{path: path, sum: adler32.New(), compressed: true}
	var err error
	switch filepath.Ext(path) {
	case ".gz":
		in, err = gzip.NewReader(in)
	case ".snappy":
		in, err = newSnappyReader(in)
	default:
		s.compressed = false
	}
	if err != nil {
		s.failRead(err)
	}
	s.in = bufio.NewReaderSize(in, bufferBytes)
	return s
}

func (s *stream) damage(offset int64, reason string, args ...any) error {
	if s.compressed {
		reason += " (the offset counts uncompressed bytes)"
	}
	return damage(s.path, offset, reason, args...)
}

func (s *stream) fail(offset int64, reason string, args ...any) {
	if s.err == nil {
		s.err = s.damage(offset, reason, args...)
	}
}

func (s *stream) failRead(err error) {
	switch disk := new(fs.PathError); {
	case errors.As(err, &disk):
		s.err = err
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		s.fail(s.offset, "it is cut short, or a length before this point is wrong")
	default:
		s.fail(s.offset, "%v", err)
	}
}

func (s *stream) fill(b []byte) []byte {
	if s.err == nil {
		if _, err := io.ReadFull(s.in, b); err != nil {
			s.failRead(err)
		}
	}
	if s.err != nil {
		clear(b)
		return b
	}
	s.sum.Write(b)
	s.offset += int64(len(b))
	return b
}

func (s *stream) int32() int32 { return int32(binary.BigEndian.Uint32(s.fill(s.scratch[:4]))) }
func (s *stream) int64() int64 { return int64(binary.BigEndian.Uint64(s.fill(s.scratch[:8]))) }

// count reads a length. Null is -1.
func (s *stream) count() int {
	n := s.int32()
	if n < -1 || n > maxField {
		s.fail(s.offset-4, "it holds a length of %d", n)
		return 0
	}
	return int(n)
}

// buffer grows with the bytes that come, not with what the length claims.
func (s *stream) buffer() []byte {
	n := s.count()
	if n < 0 {
		return nil
	}
	if n <= smallField {
		if len(s.spare) <= n {
			s.spare = make([]byte, bufferBytes)
		}
		b := s.spare[:n:n]
		s.spare = s.spare[n:]
		return s.fill(b)
	}
	b := s.fill(make([]byte, min(n, bufferBytes)))
	for len(b) < n && s.err == nil {
		b = append(b, s.fill(make([]byte, min(n-len(b), bufferBytes)))...)
	}
	return b
}

func (s *stream) text() string {
	spare := s.spare
	text := string(s.buffer())
	if len(spare) > len(s.spare) {
		s.spare = spare // the string is a copy
	}
	return text
}

func (s *stream) acl() (list []jute.ACL) {
	for n := s.count(); n > 0 && s.err == nil; n-- {
		list = append(list, jute.ACL{Perms: jute.Perm(s.int32()), ID: jute.ID{Scheme: s.text(), ID: s.text()}})
	}
	return list
}

// seal checks the checksum of all that came before, and the "/" behind it.
func (s *stream) seal() {
	offset, want := s.offset, int64(s.sum.Sum32())
	if s.int64() != want || s.text() != endMark {
		s.fail(offset, "the bytes up to here fail their checksum")
	}
}

// snappy-java frames a stream its own way: this magic, two version numbers, and
// then blocks, each behind its length.
const (
	snappyMagic      = "\x82SNAPPY\x00"
	snappyHeaderSize = 16
	// maxSnappyBlock is far above the 32 KiB that Apache writes.
	maxSnappyBlock = 4 << 20
)

type snappyReader struct {
	in            io.Reader
	packed, block []byte
	unread        []byte
}

func newSnappyReader(in io.Reader) (io.Reader, error) {
	header := make([]byte, snappyHeaderSize)
	if _, err := io.ReadFull(in, header); err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(header, []byte(snappyMagic)) {
		return nil, errors.New("it lacks snappy-java's header")
	}
	return &snappyReader{in: in}, nil
}

func (r *snappyReader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		if err := r.nextBlock(); err != nil {
			return 0, err
		}
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

func (r *snappyReader) nextBlock() error {
	var size uint32
	if err := binary.Read(r.in, binary.BigEndian, &size); err != nil {
		return err
	}
	if size > maxSnappyBlock {
		return fmt.Errorf("a snappy block claims %d bytes", size)
	}
	r.packed = append(r.packed[:0], make([]byte, size)...)
	if _, err := io.ReadFull(r.in, r.packed); err != nil {
		return err
	}
	n, err := snappy.DecodedLen(r.packed)
	if err != nil || n > maxSnappyBlock {
		return snappy.ErrCorrupt
	}
	r.block, err = snappy.Decode(r.block[:cap(r.block)], r.packed)
	r.unread = r.block
	return err
}
