package jute

import (
	"encoding/binary"
	"strconv"

	"github.com/troupe-zk/troupe/messages/zab"
)

// SessionID names a session. Its top byte is the id of the server that opened it.
type SessionID int64

func (s SessionID) String() string { return "0x" + strconv.FormatUint(uint64(s), 16) }

// AnyVersion matches every version in a conditional write.
const AnyVersion = -1

// MaxTTL is the longest life of a TTL node, in milliseconds.
const MaxTTL = 1<<40 - 1

// CreateMode is the kind of node to create. It is an enumeration, not a set of bits.
type CreateMode int32

// The create modes.
const (
	ModePersistent CreateMode = iota
	ModeEphemeral
	ModeSequential
	ModeEphemeralSequential
	ModeContainer
	ModeTTL
	ModeTTLSequential
)

// Valid reports whether m is one of the modes.
func (m CreateMode) Valid() bool { return m >= ModePersistent && m <= ModeTTLSequential }

// IsEphemeral reports whether the node goes with its session.
func (m CreateMode) IsEphemeral() bool { return m == ModeEphemeral || m == ModeEphemeralSequential }

// IsSequential reports whether the server appends a counter to the name.
func (m CreateMode) IsSequential() bool {
	return m == ModeSequential || m == ModeEphemeralSequential || m == ModeTTLSequential
}

// IsTTL reports whether the node has a time to live.
func (m CreateMode) IsTTL() bool { return m == ModeTTL || m == ModeTTLSequential }

// Stat is a node's metadata as clients see it.
type Stat struct {
	Czxid, Mzxid zab.Zxid
	// Ctime and Mtime are milliseconds since the Unix epoch.
	Ctime, Mtime                int64
	Version, Cversion, Aversion int32
	EphemeralOwner              SessionID
	DataLength, NumChildren     int32
	Pzxid                       zab.Zxid
}

// StatSize is the length of an encoded Stat.
const StatSize = 68

// Encode appends s, which is the whole reply to exists, setData and setACL.
func (s *Stat) Encode(w *Writer) {
	be, b := binary.BigEndian, (*[StatSize]byte)(w.extend(StatSize))
	be.PutUint64(b[0:], uint64(s.Czxid))
	be.PutUint64(b[8:], uint64(s.Mzxid))
	be.PutUint64(b[16:], uint64(s.Ctime))
	be.PutUint64(b[24:], uint64(s.Mtime))
	be.PutUint32(b[32:], uint32(s.Version))
	be.PutUint32(b[36:], uint32(s.Cversion))
	be.PutUint32(b[40:], uint32(s.Aversion))
	be.PutUint64(b[44:], uint64(s.EphemeralOwner))
	be.PutUint32(b[52:], uint32(s.DataLength))
	be.PutUint32(b[56:], uint32(s.NumChildren))
	be.PutUint64(b[60:], uint64(s.Pzxid))
}

// Decode reads s.
func (s *Stat) Decode(r *Reader) {
	s.Czxid, s.Mzxid = r.Zxid(), r.Zxid()
	s.Ctime, s.Mtime = r.Int64(), r.Int64()
	s.Version, s.Cversion, s.Aversion = r.Int32(), r.Int32(), r.Int32()
	s.EphemeralOwner = SessionID(r.Int64())
	s.DataLength, s.NumChildren = r.Int32(), r.Int32()
	s.Pzxid = r.Zxid()
}
