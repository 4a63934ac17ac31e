package txnlog

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// A segment's header holds the zxid before its first record, and its salt.
const magic format.Magic = "TRPETLOG"

// markBytes is how far apart the places lie at which a cursor can start.
const markBytes = 256 << 10

type segment struct {
	path   string
	serial uint64
	// after is the zxid before its first record. The segment overrides all that
	// earlier ones hold beyond that.
	after zab.Zxid
	salt  uint32
	// end is the offset behind its last batch, or zero if it was never read.
	end   int64
	marks []mark
	// missing says that its file was deleted from outside.
	missing bool
}

// mark is the offset of a batch that continues the log from after.
type mark struct {
	after  zab.Zxid
	offset int64
}

func (s *segment) note(after zab.Zxid, offset int64) {
	if n := len(s.marks); n == 0 || offset-s.marks[n-1].offset >= markBytes {
		s.marks = append(s.marks, mark{after, offset})
	}
}

// seek returns an offset at or before the record that follows z.
func (s *segment) seek(z zab.Zxid) int64 {
	for _, m := range slices.Backward(s.marks) {
		if m.after <= z {
			return m.offset
		}
	}
	return format.HeaderSize
}

func (o *Options) segmentAt(serial uint64, after zab.Zxid) *segment {
	name := fmt.Sprintf("%s%08d-%016x", o.Prefix, serial, uint64(after))
	return &segment{path: filepath.Join(o.Dir, name), serial: serial, after: after}
}

// list returns the segments on the disk, oldest first.
func (o *Options) list() ([]*segment, error) {
	names, err := o.FS.List(o.Dir)
	var segments []*segment
	for _, name := range names {
		var serial, after uint64
		if _, err := fmt.Sscanf(name, o.Prefix+"%d-%x", &serial, &after); err != nil {
			continue
		}
		if s := o.segmentAt(serial, zab.Zxid(after)); filepath.Base(s.path) == name {
			segments = append(segments, s)
		}
	}
	slices.SortFunc(segments, func(a, b *segment) int { return cmp.Compare(a.serial, b.serial) })
	return segments, err
}

// overlay puts next behind segments, and splits off those that it wholly overrides.
func overlay(segments []*segment, next *segment) (live, dead []*segment) {
	n := len(segments)
	for n > 0 && segments[n-1].after >= next.after {
		n--
	}
	return append(segments[:n:n], next), segments[n:]
}

// holding returns the index of the segment in which the log continues from z, or -1.
func holding(segments []*segment, z zab.Zxid) int {
	i := len(segments) - 1
	for i >= 0 && segments[i].after > z {
		i--
	}
	return i
}

// scan calls use with a scanner over the whole file, and the header's error.
func (s *segment) scan(fs vfs.FS, use func(sc *scanner, header error) error) error {
	file, err := fs.Open(s.path)
	if err != nil {
		return err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return err
	}
	raw := make([]byte, format.HeaderSize)
	n, err := file.ReadAt(raw, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	header, err := magic.Parse(s.path, raw[:n])
	if err == nil && header.Zxid != s.after {
		err = s.damage(0, "it starts after %v, which is not what its name says", header.Zxid)
	}
	s.salt = header.Extra
	return use(&scanner{file: file, salt: s.salt, at: format.HeaderSize, size: size}, err)
}

func (s *segment) damage(offset int64, reason string, args ...any) error {
	return &format.DamageError{File: s.path, Offset: offset, Reason: fmt.Sprintf(reason, args...)}
}
