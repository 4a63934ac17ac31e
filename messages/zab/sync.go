package zab

import "github.com/troupe-zk/troupe/messages/pack"

// Diff says that the records after the learner's last one follow, as Proposals.
type Diff struct{}

func (*Diff) kind() kind           { return kindDiff }
func (*Diff) encode(*pack.Encoder) {}
func (*Diff) decode(*pack.Decoder) {}

// Trunc has the learner cut its log. The records after that follow.
type Trunc struct{ After Zxid }

func (*Trunc) kind() kind               { return kindTrunc }
func (m *Trunc) encode(e *pack.Encoder) { e.Uint(uint64(m.After)) }
func (m *Trunc) decode(d *pack.Decoder) { m.After = Zxid(d.Uint()) }

// Snap says that an image follows in SnapChunks, and then the records after it.
type Snap struct{ At Zxid }

func (*Snap) kind() kind               { return kindSnap }
func (m *Snap) encode(e *pack.Encoder) { e.Uint(uint64(m.At)) }
func (m *Snap) decode(d *pack.Decoder) { m.At = Zxid(d.Uint()) }

// SnapChunk is the image's next bytes.
type SnapChunk struct{ Data []byte }

func (*SnapChunk) kind() kind               { return kindSnapChunk }
func (m *SnapChunk) encode(e *pack.Encoder) { e.Bytes(m.Data) }
func (m *SnapChunk) decode(d *pack.Decoder) { m.Data = d.Bytes() }

// NewLeader ends a catch-up.
type NewLeader struct {
	// Last is where the learner's history must now end.
	Last Zxid
	// Config is the leader's active membership.
	Config *Membership
}

func (*NewLeader) kind() kind { return kindNewLeader }

func (m *NewLeader) encode(e *pack.Encoder) {
	e.Uint(uint64(m.Last))
	EncodeMembership(e, m.Config)
}

func (m *NewLeader) decode(d *pack.Decoder) { *m = NewLeader{Zxid(d.Uint()), DecodeMembership(d)} }

// AckNewLeader says that the catch-up and the new currentEpoch are durable. It
// is the first acknowledgement on a link, and covers the log through Zxid.
type AckNewLeader struct{ Zxid Zxid }

func (*AckNewLeader) kind() kind               { return kindAckNewLeader }
func (m *AckNewLeader) encode(e *pack.Encoder) { e.Uint(uint64(m.Zxid)) }
func (m *AckNewLeader) decode(d *pack.Decoder) { m.Zxid = Zxid(d.Uint()) }

// Credit is how much unanswered work a leader lets each member have. A request
// larger than Bytes goes alone.
type Credit struct {
	Requests int
	Bytes    int
}

// UpToDate lets a learner serve, once it has applied through Committed.
type UpToDate struct {
	Committed Zxid
	Config    *Membership
	Credit    Credit
}

func (*UpToDate) kind() kind { return kindUpToDate }

func (m *UpToDate) encode(e *pack.Encoder) {
	e.Uint(uint64(m.Committed))
	EncodeMembership(e, m.Config)
	e.Int(int64(m.Credit.Requests))
	e.Int(int64(m.Credit.Bytes))
}

func (m *UpToDate) decode(d *pack.Decoder) {
	*m = UpToDate{Zxid(d.Uint()), DecodeMembership(d), Credit{int(d.Int32()), int(d.Int32())}}
}
