// Package format holds what all of Troupe's files share: the header, the
// checksum and the error for damage.
//
//	magic [8] | version u32 | zxid u64 | extra u32 | CRC-32C of those u32
//
// Integers are big-endian. This layout holds for every version.
package format

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/troupe-zk/troupe/messages/zab"
)

const (
	// Version is the newest that this release reads. It writes each file in the
	// oldest version that can hold it.
	Version = 2
	// HeaderSize is the length of an encoded Header.
	HeaderSize = 28
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Sum continues a CRC-32C over data.
func Sum(seed uint32, data []byte) uint32 { return crc32.Update(seed, castagnoli, data) }

// DamageError says where a file stops being what was written.
type DamageError struct {
	File   string
	Offset int64
	Reason string
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s is damaged at offset %d: %s", e.File, e.Offset, e.Reason)
}

// IsDamage reports whether err is or wraps a DamageError.
func IsDamage(err error) bool {
	damage := new(DamageError)
	return errors.As(err, &damage)
}

// Magic is the eight bytes that say what kind a file is.
type Magic string

// Header opens a file. Each kind says what the fields mean.
type Header struct {
	Zxid  zab.Zxid
	Extra uint32
}

// Append encodes a header of version 1.
func (m Magic) Append(b []byte, h Header) []byte { return m.AppendVersion(b, 1, h) }

// AppendVersion encodes a header.
func (m Magic) AppendVersion(b []byte, version uint32, h Header) []byte {
	start := len(b)
	b = binary.BigEndian.AppendUint32(append(b, m...), version)
	b = binary.BigEndian.AppendUint64(b, uint64(h.Zxid))
	b = binary.BigEndian.AppendUint32(b, h.Extra)
	return binary.BigEndian.AppendUint32(b, Sum(0, b[start:]))
}

// Parse decodes the header at the start of b. A newer format is an error, but
// not damage, so that no repair overwrites it.
func (m Magic) Parse(file string, b []byte) (Header, error) {
	switch {
	case len(b) < HeaderSize:
		return Header{}, &DamageError{file, int64(len(b)), "it ends inside its header"}
	case Magic(b[:8]) != m || binary.BigEndian.Uint32(b[24:]) != Sum(0, b[:24]):
		return Header{}, &DamageError{file, 0, "its header fails its checksum"}
	}
	if version := binary.BigEndian.Uint32(b[8:]); version > Version {
		return Header{}, fmt.Errorf("%s has format version %d, and this Troupe reads up to %d: run a newer release", file, version, Version)
	}
	return Header{zab.Zxid(binary.BigEndian.Uint64(b[12:])), binary.BigEndian.Uint32(b[20:])}, nil
}
