package jute

// RequestHeader starts every request. Ping, closeSession and whoAmI have no body.
type RequestHeader struct {
	Xid Xid
	Op  OpCode
}

// Encode appends m.
func (m *RequestHeader) Encode(w *Writer) {
	w.Int32(int32(m.Xid))
	w.Int32(int32(m.Op))
}

// Decode reads m.
func (m *RequestHeader) Decode(r *Reader) {
	m.Xid = Xid(r.Int32())
	m.Op = OpCode(r.Int32())
}

// CreateRequest is the body of create, create2 and createContainer.
type CreateRequest struct {
	Path string
	Data []byte
	ACL  []ACL
	Mode CreateMode
}

// Encode appends m.
func (m *CreateRequest) Encode(w *Writer) {
	w.String(m.Path)
	w.Buffer(m.Data)
	w.ACLs(m.ACL)
	w.Int32(int32(m.Mode))
}

// Decode reads m.
func (m *CreateRequest) Decode(r *Reader) {
	m.Path = r.Path()
	m.Data = r.Buffer()
	m.ACL = r.ACLs()
	m.Mode = CreateMode(r.Int32())
}

// CreateTTLRequest is the body of createTTL.
type CreateTTLRequest struct {
	CreateRequest
	// TTL is in milliseconds.
	TTL int64
}

// Encode appends m.
func (m *CreateTTLRequest) Encode(w *Writer) {
	m.CreateRequest.Encode(w)
	w.Int64(m.TTL)
}

// Decode reads m.
func (m *CreateTTLRequest) Decode(r *Reader) {
	m.CreateRequest.Decode(r)
	m.TTL = r.Int64()
}

// VersionRequest is the body of delete and check.
type VersionRequest struct {
	Path    string
	Version int32
}

// Encode appends m.
func (m *VersionRequest) Encode(w *Writer) {
	w.String(m.Path)
	w.Int32(m.Version)
}

// Decode reads m.
func (m *VersionRequest) Decode(r *Reader) {
	m.Path = r.Path()
	m.Version = r.Int32()
}

// ReadRequest is the body of exists, getData, getChildren and getChildren2.
type ReadRequest struct {
	Path  string
	Watch bool
}

// Encode appends m.
func (m *ReadRequest) Encode(w *Writer) {
	w.String(m.Path)
	w.Bool(m.Watch)
}

// Decode reads m.
func (m *ReadRequest) Decode(r *Reader) {
	m.Path = r.Path()
	m.Watch = r.Bool()
}

// PathRequest is the body of getACL, sync and getAllChildrenNumber.
type PathRequest struct {
	Path string
}

// Encode appends m.
func (m *PathRequest) Encode(w *Writer) { w.String(m.Path) }

// Decode reads m.
func (m *PathRequest) Decode(r *Reader) { m.Path = r.Path() }

// SetDataRequest is the body of setData.
type SetDataRequest struct {
	Path    string
	Data    []byte
	Version int32
}

// Encode appends m.
func (m *SetDataRequest) Encode(w *Writer) {
	w.String(m.Path)
	w.Buffer(m.Data)
	w.Int32(m.Version)
}

// Decode reads m.
func (m *SetDataRequest) Decode(r *Reader) {
	m.Path = r.Path()
	m.Data = r.Buffer()
	m.Version = r.Int32()
}

// SetACLRequest is the body of setACL.
type SetACLRequest struct {
	Path    string
	ACL     []ACL
	Version int32
}

// Encode appends m.
func (m *SetACLRequest) Encode(w *Writer) {
	w.String(m.Path)
	w.ACLs(m.ACL)
	w.Int32(m.Version)
}

// Decode reads m.
func (m *SetACLRequest) Decode(r *Reader) {
	m.Path = r.Path()
	m.ACL = r.ACLs()
	m.Version = r.Int32()
}

// GetEphemeralsRequest is the body of getEphemerals.
type GetEphemeralsRequest struct {
	Prefix string
}

// Encode appends m.
func (m *GetEphemeralsRequest) Encode(w *Writer) { w.String(m.Prefix) }

// Decode reads m.
func (m *GetEphemeralsRequest) Decode(r *Reader) { m.Prefix = r.Text() }

// ReconfigRequest is the body of reconfig. Its lists are comma-separated, and
// an empty one travels as null.
type ReconfigRequest struct {
	Joining    string
	Leaving    string
	NewMembers string
	// Version is that of the membership to change, or AnyVersion.
	Version int64
}

// Encode appends m.
func (m *ReconfigRequest) Encode(w *Writer) {
	w.optionalString(m.Joining)
	w.optionalString(m.Leaving)
	w.optionalString(m.NewMembers)
	w.Int64(m.Version)
}

// Decode reads m.
func (m *ReconfigRequest) Decode(r *Reader) {
	m.Joining = r.Text()
	m.Leaving = r.Text()
	m.NewMembers = r.Text()
	m.Version = r.Int64()
}

// AuthRequest is the body of auth.
type AuthRequest struct {
	// Type is always 0.
	Type       int32
	Scheme     string
	Credential []byte
}

// Encode appends m.
func (m *AuthRequest) Encode(w *Writer) {
	w.Int32(m.Type)
	w.String(m.Scheme)
	w.Buffer(m.Credential)
}

// Decode reads m.
func (m *AuthRequest) Decode(r *Reader) {
	m.Type = r.Int32()
	m.Scheme = r.Text()
	m.Credential = r.Buffer()
}

// SASLToken is the body of sasl, in both directions.
type SASLToken struct {
	Token []byte
}

// Encode appends m.
func (m *SASLToken) Encode(w *Writer) { w.Buffer(m.Token) }

// Decode reads m.
func (m *SASLToken) Decode(r *Reader) { m.Token = r.Buffer() }
