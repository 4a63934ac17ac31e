package jute

import "github.com/troupe-zk/troupe/messages/zab"

// PasswordSize is the length of a session's password.
const PasswordSize = 16

// protocolVersion starts both halves of the handshake, and nobody checks it.
const protocolVersion = 0

// ConnectRequest is a client's first frame.
type ConnectRequest struct {
	LastZxidSeen  zab.Zxid
	TimeoutMillis int32
	// Session is 0 to open a new one.
	Session  SessionID
	Password []byte
	// ReadOnly accepts a read-only server. Old clients leave the byte out, and
	// HasReadOnly says whether it is there.
	ReadOnly, HasReadOnly bool
}

// Encode appends m.
func (m *ConnectRequest) Encode(w *Writer) {
	w.Int32(protocolVersion)
	w.Zxid(m.LastZxidSeen)
	w.Int32(m.TimeoutMillis)
	w.Int64(int64(m.Session))
	w.Buffer(m.Password)
	if m.HasReadOnly {
		w.Bool(m.ReadOnly)
	}
}

// Decode reads m.
func (m *ConnectRequest) Decode(r *Reader) {
	r.Int32()
	m.LastZxidSeen = r.Zxid()
	m.TimeoutMillis = r.Int32()
	m.Session = SessionID(r.Int64())
	m.Password = r.Buffer()
	m.HasReadOnly = r.Len() > 0
	m.ReadOnly = m.HasReadOnly && r.Bool()
}

// ConnectReply is a server's first frame. With a timeout of 0 it says that the
// session has expired.
type ConnectReply struct {
	TimeoutMillis int32
	Session       SessionID
	Password      [PasswordSize]byte
	// HasReadOnly must be as in the request.
	ReadOnly, HasReadOnly bool
}

// Encode appends m.
func (m *ConnectReply) Encode(w *Writer) {
	w.Int32(protocolVersion)
	w.Int32(m.TimeoutMillis)
	w.Int64(int64(m.Session))
	w.Buffer(m.Password[:])
	if m.HasReadOnly {
		w.Bool(m.ReadOnly)
	}
}

// Decode reads m.
func (m *ConnectReply) Decode(r *Reader) {
	r.Int32()
	*m = ConnectReply{TimeoutMillis: r.Int32(), Session: SessionID(r.Int64())}
	copy(m.Password[:], r.Buffer())
	m.HasReadOnly = r.Len() > 0
	m.ReadOnly = m.HasReadOnly && r.Bool()
}
