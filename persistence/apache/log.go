package apache

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"hash/adler32"
	"io"
	"slices"

	"github.com/troupe-zk/troupe/messages/zab"
)

// A log is the header and then records: Adler-32 i64, length i32, payload,
// endOfRecord. Zeros pad the file.
const (
	frameSize   = 8 + 4
	endOfRecord = 0x42
	// A payload opens with session i64, cxid i32, zxid i64, time i64 and type i32.
	txnHeaderSize = 32
	zxidOffset    = 12
)

// logReader yields the payloads of one log.
type logReader struct {
	path string
	file *io.SectionReader
	in   *bufio.Reader
	// offset is where the last payload's record begins, and end where it ends.
	offset, end int64
	last        zab.Zxid
	buf         []byte
}

// newLogReader reads file in order through in.
func newLogReader(path string, file *io.SectionReader, in io.Reader) (*logReader, error) {
	r := &logReader{path: path, file: file, in: bufio.NewReaderSize(in, bufferBytes), end: min(headerSize, file.Size())}
	header := make([]byte, r.end)
	if _, err := io.ReadFull(r.in, header); err != nil {
		return nil, err
	}
	// A server that was killed while it began a log leaves less than a header.
	if r.end == headerSize && !hasHeader(header, logMagic) {
		return nil, damage(path, 0, "it does not begin as a log does")
	}
	return r, nil
}

// next returns a payload that is valid until the next call, or io.EOF where no
// whole record follows.
func (r *logReader) next() ([]byte, error) {
	frame, err := r.in.Peek(frameSize)
	if err != nil {
		return nil, err
	}
	sum, size, fits := r.parseFrame(frame, r.end)
	if !fits {
		return nil, io.EOF
	}
	r.buf = slices.Grow(r.buf[:0], size)[:size]
	if _, err := io.ReadFull(r.in, r.buf); err != nil {
		return nil, err
	}
	payload, mark := r.buf[frameSize:size-1], r.buf[size-1]
	switch sound := uint64(adler32.Checksum(payload)) == sum; {
	case mark == endOfRecord && !sound:
		return nil, damage(r.path, r.end, "a record fails its checksum")
	case mark != endOfRecord && mark != 0 && sound:
		return nil, damage(r.path, r.end, "a record lacks its end mark")
	case mark != endOfRecord:
		return nil, io.EOF
	}
	r.offset, r.end, r.last = r.end, r.end+int64(size), zab.Zxid(binary.BigEndian.Uint64(payload[zxidOffset:]))
	return payload, nil
}

// parseFrame returns a record's checksum and whole size, and whether such a record
// can begin at an offset.
func (r *logReader) parseFrame(frame []byte, offset int64) (sum uint64, size int, fits bool) {
	length := int64(binary.BigEndian.Uint32(frame[8:]))
	fits = length >= txnHeaderSize && length <= maxField && offset+frameSize+length < r.file.Size()
	return binary.BigEndian.Uint64(frame), int(frameSize + length + 1), fits
}

// checkTail looks at what follows the last whole record, and reports whether that
// is a write which a crash cut short. Apache takes any bad length for the end of a
// log, and silently loses the records behind it. Here they show it to be damage.
func (r *logReader) checkTail() (torn bool, err error) {
	const overlap = frameSize + txnHeaderSize
	chunk, zeros := make([]byte, bufferBytes+overlap), make([]byte, bufferBytes+overlap)
	for start := r.end; start < r.file.Size(); start += bufferBytes {
		n, err := r.file.ReadAt(chunk, start)
		if err != nil && !errors.Is(err, io.EOF) {
			return false, err
		}
		if bytes.Equal(chunk[:n], zeros[:n]) {
			continue
		}
		torn = true
		for i := 0; i < bufferBytes && i+overlap <= n; i++ {
			if at := start + int64(i); r.isLaterRecord(chunk[i:], at) {
				return false, damage(r.path, r.end, "a record is unreadable, though a sound one follows at offset %d", at)
			}
		}
	}
	return torn, nil
}

func (r *logReader) isLaterRecord(start []byte, offset int64) bool {
	sum, size, fits := r.parseFrame(start, offset)
	if !fits || sum == 0 || sum>>32 != 0 || zab.Zxid(binary.BigEndian.Uint64(start[frameSize+zxidOffset:])) <= r.last {
		return false
	}
	var mark [1]byte
	if _, err := r.file.ReadAt(mark[:], offset+int64(size)-1); err != nil || mark[0] != endOfRecord {
		return false
	}
	actual := adler32.New()
	_, err := io.Copy(actual, io.NewSectionReader(r.file, offset+frameSize, int64(size-frameSize-1)))
	return err == nil && uint64(actual.Sum32()) == sum
}
