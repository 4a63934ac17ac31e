package jute

// MultiHeader stands before each operation or result of a multi or multiRead,
// and after the last:
//
//	(MultiHeader, body)... MultiHeader{OpError, Done, -1}
type MultiHeader struct {
	Op   OpCode
	Done bool
	Code Code
}

// noCode fills the Code of a MultiHeader that has no outcome to report.
const noCode Code = -1

// Encode appends m.
func (m *MultiHeader) Encode(w *Writer) {
	w.Int32(int32(m.Op))
	w.Bool(m.Done)
	w.Int32(int32(m.Code))
}

// Decode reads m.
func (m *MultiHeader) Decode(r *Reader) {
	m.Op, m.Done, m.Code = OpCode(r.Int32()), r.Bool(), Code(r.Int32())
}

// next reads m and reports whether a body follows.
func (m *MultiHeader) next(r *Reader) bool {
	m.Decode(r)
	return !m.Done && r.err == nil
}

// EndMulti appends the header that ends a run of operations or results.
func (w *Writer) EndMulti() {
	end := MultiHeader{Op: OpError, Done: true, Code: noCode}
	end.Encode(w)
}

// Op is one operation on one node. Type says which other fields count.
type Op struct {
	Type OpCode
	Path string
	// Data is for the creates and setData.
	Data []byte
	// ACL is for the creates and setACL.
	ACL []ACL
	// Mode is for the creates.
	Mode CreateMode
	// Version is for delete, check, setData and setACL.
	Version int32
	// TTL is for createTTL, in milliseconds.
	TTL int64
}

// EncodeBody appends the body of a request of type o.Type, which is the same
// inside a multi and alone.
func (o *Op) EncodeBody(w *Writer) {
	switch o.Type {
	case OpCreate, OpCreate2, OpCreateContainer, OpCreateTTL:
		(&CreateRequest{o.Path, o.Data, o.ACL, o.Mode}).Encode(w)
		if o.Type == OpCreateTTL {
			w.Int64(o.TTL)
		}
	case OpDelete, OpCheck:
		(&VersionRequest{o.Path, o.Version}).Encode(w)
	case OpSetData:
		(&SetDataRequest{o.Path, o.Data, o.Version}).Encode(w)
	case OpSetACL:
		(&SetACLRequest{o.Path, o.ACL, o.Version}).Encode(w)
	default:
		(&ReadRequest{Path: o.Path}).Encode(w)
	}
}

// DecodeBody reads the body of a request of type op: a create, delete, check,
// setData, setACL, getData or getChildren. It drops a read's watch flag, which
// multiRead ignores.
func (o *Op) DecodeBody(op OpCode, r *Reader) {
	*o = Op{Type: op, Path: r.Path()}
	switch op {
	case OpCreate, OpCreate2, OpCreateContainer, OpCreateTTL:
		o.Data, o.ACL, o.Mode = r.Buffer(), r.ACLs(), CreateMode(r.Int32())
		if op == OpCreateTTL {
			o.TTL = r.Int64()
		}
	case OpDelete, OpCheck:
		o.Version = r.Int32()
	case OpSetData:
		o.Data, o.Version = r.Buffer(), r.Int32()
	case OpSetACL:
		o.ACL, o.Version = r.ACLs(), r.Int32()
	case OpGetData, OpGetChildren:
		r.Bool()
	default:
		r.fail(ErrMultiOp)
	}
}

// MultiRequest is the body of multi: creates, deletes, setData and checks.
type MultiRequest struct {
	Ops []Op
}

// Encode appends m.
func (m *MultiRequest) Encode(w *Writer) { encodeOps(w, m.Ops) }

// Decode reads m, and fails with ErrMultiOp on any other operation.
func (m *MultiRequest) Decode(r *Reader) {
	m.Ops = decodeOps(r, func(op OpCode) bool {
		return op.IsCreate() || op == OpDelete || op == OpSetData || op == OpCheck
	})
}

// MultiReadRequest is the body of multiRead: getData and getChildren.
type MultiReadRequest struct {
	Ops []Op
}

// Encode appends m.
func (m *MultiReadRequest) Encode(w *Writer) { encodeOps(w, m.Ops) }

// Decode reads m, and fails with ErrMultiOp on any other operation.
func (m *MultiReadRequest) Decode(r *Reader) {
	m.Ops = decodeOps(r, func(op OpCode) bool { return op == OpGetData || op == OpGetChildren })
}

func encodeOps(w *Writer, ops []Op) {
	for i := range ops {
		header := MultiHeader{Op: ops[i].Type, Code: noCode}
		header.Encode(w)
		ops[i].EncodeBody(w)
	}
	w.EndMulti()
}

func decodeOps(r *Reader, allowed func(OpCode) bool) (ops []Op) {
	for header := (MultiHeader{}); header.next(r); {
		if !allowed(header.Op) {
			r.fail(ErrMultiOp)
			return nil
		}
		var op Op
		op.DecodeBody(header.Op, r)
		ops = append(ops, op)
	}
	return ops
}

// Result is the outcome of one operation of a multi or multiRead. Type says
// which other fields count.
type Result struct {
	// Type is OpError for every operation of a failed multi. Container and TTL
	// creates are answered as OpCreate2.
	Type OpCode
	// Code is for OpError. In a multi it is OK before the operation at fault
	// and RuntimeInconsistency after it.
	Code Code
	// Path is for create and create2.
	Path string
	// Data is for getData.
	Data []byte
	// Names is for getChildren.
	Names []string
	// Stat is for create2, setData and getData.
	Stat Stat
}

// Encode appends m with its MultiHeader.
func (m *Result) Encode(w *Writer) {
	header := MultiHeader{Op: m.Type, Code: m.Code}
	header.Encode(w)
	switch m.Type {
	case OpError:
		w.Int32(int32(m.Code))
	case OpCreate:
		w.String(m.Path)
	case OpCreate2:
		w.String(m.Path)
		m.Stat.Encode(w)
	case OpSetData:
		m.Stat.Encode(w)
	case OpGetData:
		w.Buffer(m.Data)
		m.Stat.Encode(w)
	case OpGetChildren:
		w.Strings(m.Names)
	default: // delete and check have no body
	}
}

func (m *Result) decodeBody(r *Reader) {
	switch m.Type {
	case OpError:
		m.Code = Code(r.Int32())
	case OpCreate:
		m.Path = r.Text()
	case OpCreate2:
		m.Path = r.Text()
		m.Stat.Decode(r)
	case OpSetData:
		m.Stat.Decode(r)
	case OpGetData:
		m.Data = r.Buffer()
		m.Stat.Decode(r)
	case OpGetChildren:
		m.Names = r.Strings()
	case OpDelete, OpCheck:
	default:
		r.fail(ErrMultiOp)
	}
}

// MultiReply answers multi and multiRead. Its ReplyHeader says OK even if
// operations failed.
type MultiReply struct {
	Results []Result
}

// Encode appends m.
func (m *MultiReply) Encode(w *Writer) {
	for i := range m.Results {
		m.Results[i].Encode(w)
	}
	w.EndMulti()
}

// Decode reads m.
func (m *MultiReply) Decode(r *Reader) {
	m.Results = nil
	for header := (MultiHeader{}); header.next(r); {
		result := Result{Type: header.Op}
		result.decodeBody(r)
		m.Results = append(m.Results, result)
	}
}
