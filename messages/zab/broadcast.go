package zab

import "github.com/troupe-zk/troupe/messages/pack"

// Proposal is the next records of the leader's history.
type Proposal struct{ Records []Record }

func (*Proposal) kind() kind               { return kindProposal }
func (m *Proposal) encode(e *pack.Encoder) { EncodeRecords(e, m.Records) }
func (m *Proposal) decode(d *pack.Decoder) { m.Records = DecodeRecords(d) }

// Ack says that the sender's log is durable through Zxid.
type Ack struct{ Zxid Zxid }

func (*Ack) kind() kind               { return kindAck }
func (m *Ack) encode(e *pack.Encoder) { e.Uint(uint64(m.Zxid)) }
func (m *Ack) decode(d *pack.Decoder) { m.Zxid = Zxid(d.Uint()) }

// Commit says that all through Zxid is committed.
type Commit struct {
	Zxid Zxid
	// Activate, if set, is the membership that this puts in force:
	// COMMITANDACTIVATE.
	Activate *Membership
}

func (*Commit) kind() kind { return kindCommit }

func (m *Commit) encode(e *pack.Encoder) {
	e.Uint(uint64(m.Zxid))
	EncodeMembership(e, m.Activate)
}

func (m *Commit) decode(d *pack.Decoder) { *m = Commit{Zxid(d.Uint()), DecodeMembership(d)} }

// Inform gives an observer the next records together with their commit.
type Inform struct {
	Records []Record
	Commit  Commit
}

func (*Inform) kind() kind { return kindInform }

func (m *Inform) encode(e *pack.Encoder) {
	EncodeRecords(e, m.Records)
	m.Commit.encode(e)
}

func (m *Inform) decode(d *pack.Decoder) {
	m.Records = DecodeRecords(d)
	m.Commit.decode(d)
}

// PingNumber counts a leader's pings, so that an answer proves that its sender
// still followed after a given moment.
type PingNumber uint64

// Ping asks for a Pong.
type Ping struct {
	Number PingNumber
	// Waiting says why a leader that is not established cannot go on, for the
	// learner to show to its operator.
	Waiting string
}

func (*Ping) kind() kind { return kindPing }

func (m *Ping) encode(e *pack.Encoder) {
	e.Uint(uint64(m.Number))
	e.String(m.Waiting)
}

func (m *Ping) decode(d *pack.Decoder) {
	if m.Number = PingNumber(d.Uint()); extended(d) {
		m.Waiting = d.String()
	}
}

// Pong answers a Ping, and says how far the learner has applied.
type Pong struct {
	Number  PingNumber
	Applied Zxid
}

func (*Pong) kind() kind { return kindPong }

func (m *Pong) encode(e *pack.Encoder) {
	e.Uint(uint64(m.Number))
	e.Uint(uint64(m.Applied))
}

func (m *Pong) decode(d *pack.Decoder) { *m = Pong{PingNumber(d.Uint()), Zxid(d.Uint())} }

// Request carries what a learner's service has for the leader's.
type Request struct{ Body []byte }

func (*Request) kind() kind               { return kindRequest }
func (m *Request) encode(e *pack.Encoder) { e.Bytes(m.Body) }
func (m *Request) decode(d *pack.Decoder) { m.Body = d.Bytes() }

// Notice carries what the leader's service has for a learner's, to be handed
// over behind the record After.
type Notice struct {
	After Zxid
	Body  []byte
	// Urgent has it handed over at once instead.
	Urgent bool
}

func (*Notice) kind() kind { return kindNotice }

func (m *Notice) encode(e *pack.Encoder) {
	e.Uint(uint64(m.After))
	e.Bytes(m.Body)
	e.Bool(m.Urgent)
}

func (m *Notice) decode(d *pack.Decoder) {
	*m = Notice{After: Zxid(d.Uint()), Body: d.Bytes()}
	m.Urgent = extended(d) && d.Bool()
}

// Handover is a leader's last message. It names who should lead next without a
// vote, or NoServer.
type Handover struct{ Successor ServerID }

func (*Handover) kind() kind               { return kindHandover }
func (m *Handover) encode(e *pack.Encoder) { e.Int(int64(m.Successor)) }
func (m *Handover) decode(d *pack.Decoder) { m.Successor = ServerID(d.Int()) }

// Goodbye is a learner's last message when it leaves on purpose, so that its
// leader raises no alarm.
type Goodbye struct{}

func (*Goodbye) kind() kind           { return kindGoodbye }
func (*Goodbye) encode(*pack.Encoder) {}
func (*Goodbye) decode(*pack.Decoder) {}

// Diverged tells a learner that its state differs from a quorum's. It is to stop
// serving, and to come back for a SNAP.
type Diverged struct{}

func (*Diverged) kind() kind           { return kindDiverged }
func (*Diverged) encode(*pack.Encoder) {}
func (*Diverged) decode(*pack.Decoder) {}
