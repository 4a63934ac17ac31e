package jute

import "github.com/troupe-zk/troupe/messages/zab"

// NoZxid is -1 on the wire, in the header of a reply that has no zxid to report.
const NoZxid = ^zab.Zxid(0)

// ReplyHeader starts every reply and event.
type ReplyHeader struct {
	Xid  Xid
	Zxid zab.Zxid
	Code Code
}

// Encode appends m.
func (m *ReplyHeader) Encode(w *Writer) {
	w.Int32(int32(m.Xid))
	w.Zxid(m.Zxid)
	w.Int32(int32(m.Code))
}

// Decode reads m.
func (m *ReplyHeader) Decode(r *Reader) {
	m.Xid = Xid(r.Int32())
	m.Zxid = r.Zxid()
	m.Code = Code(r.Int32())
}

// PathReply answers create and sync.
type PathReply struct {
	Path string
}

// Encode appends m.
func (m *PathReply) Encode(w *Writer) { w.String(m.Path) }

// Decode reads m.
func (m *PathReply) Decode(r *Reader) { m.Path = r.Text() }

// Create2Reply answers create2, createContainer and createTTL.
type Create2Reply struct {
	Path string
	Stat Stat
}

// Encode appends m.
func (m *Create2Reply) Encode(w *Writer) {
	w.String(m.Path)
	m.Stat.Encode(w)
}

// Decode reads m.
func (m *Create2Reply) Decode(r *Reader) {
	m.Path = r.Text()
	m.Stat.Decode(r)
}

// GetDataReply answers getData and reconfig.
type GetDataReply struct {
	Data []byte
	Stat Stat
}

// Encode appends m.
func (m *GetDataReply) Encode(w *Writer) {
	w.Buffer(m.Data)
	m.Stat.Encode(w)
}

// Decode reads m.
func (m *GetDataReply) Decode(r *Reader) {
	m.Data = r.Buffer()
	m.Stat.Decode(r)
}

// GetACLReply answers getACL.
type GetACLReply struct {
	ACL  []ACL
	Stat Stat
}

// Encode appends m.
func (m *GetACLReply) Encode(w *Writer) {
	w.ACLs(m.ACL)
	m.Stat.Encode(w)
}

// Decode reads m.
func (m *GetACLReply) Decode(r *Reader) {
	m.ACL = r.ACLs()
	m.Stat.Decode(r)
}

// NamesReply answers getChildren with names, and getEphemerals with paths.
type NamesReply struct {
	Names []string
}

// Encode appends m.
func (m *NamesReply) Encode(w *Writer) { w.Strings(m.Names) }

// Decode reads m.
func (m *NamesReply) Decode(r *Reader) { m.Names = r.Strings() }

// GetChildren2Reply answers getChildren2.
type GetChildren2Reply struct {
	Names []string
	Stat  Stat
}

// Encode appends m.
func (m *GetChildren2Reply) Encode(w *Writer) {
	w.Strings(m.Names)
	m.Stat.Encode(w)
}

// Decode reads m.
func (m *GetChildren2Reply) Decode(r *Reader) {
	m.Names = r.Strings()
	m.Stat.Decode(r)
}

// CountReply answers getAllChildrenNumber.
type CountReply struct {
	Count int32
}

// Encode appends m.
func (m *CountReply) Encode(w *Writer) { w.Int32(m.Count) }

// Decode reads m.
func (m *CountReply) Decode(r *Reader) { m.Count = r.Int32() }

// AddWatchReply answers addWatch, always with OK.
type AddWatchReply struct {
	Code Code
}

// Encode appends m.
func (m *AddWatchReply) Encode(w *Writer) { w.Int32(int32(m.Code)) }

// Decode reads m.
func (m *AddWatchReply) Decode(r *Reader) { m.Code = Code(r.Int32()) }

// WhoAmIReply answers whoAmI.
type WhoAmIReply struct {
	IDs []ID
}

// Encode appends m.
func (m *WhoAmIReply) Encode(w *Writer) {
	w.Int32(int32(len(m.IDs)))
	for _, id := range m.IDs {
		w.ID(id)
	}
}

// Decode reads m.
func (m *WhoAmIReply) Decode(r *Reader) {
	m.IDs = sized[ID](r.Count(minIDSize))
	for i := range m.IDs {
		m.IDs[i] = r.ID()
	}
}
