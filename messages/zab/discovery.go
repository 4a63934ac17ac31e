package zab

import "github.com/troupe-zk/troupe/messages/pack"

// LearnerInfo opens a link to the leader: FOLLOWERINFO, or OBSERVERINFO.
type LearnerInfo struct {
	ID            ServerID
	Observer      bool
	AcceptedEpoch Epoch
	ConfigVersion Zxid
	// Ensemble is the learner's id, and Bound says that it will take no other. A
	// blank learner has one only if it helped to found that ensemble.
	Ensemble EnsembleID
	Bound    bool
	// Blank and Damaged say that the learner may have lost what it acknowledged.
	Blank, Damaged bool
	HasHistory     bool
}

func (*LearnerInfo) kind() kind { return kindLearnerInfo }

func (m *LearnerInfo) encode(e *pack.Encoder) {
	e.Uint(ProtocolVersion)
	e.Int(int64(m.ID))
	e.Bool(m.Observer)
	e.Uint(uint64(m.AcceptedEpoch))
	e.Uint(uint64(m.ConfigVersion))
	e.Uint(uint64(m.Ensemble))
	e.Bool(m.Bound)
	e.Bool(m.Blank)
	e.Bool(m.Damaged)
	e.Bool(m.HasHistory)
}

func (m *LearnerInfo) decode(d *pack.Decoder) {
	decodeVersion(d)
	*m = LearnerInfo{
		ID: ServerID(d.Int()), Observer: d.Bool(), AcceptedEpoch: Epoch(d.Uint32()), ConfigVersion: Zxid(d.Uint()),
		Ensemble: EnsembleID(d.Uint()), Bound: d.Bool(), Blank: d.Bool(), Damaged: d.Bool(), HasHistory: d.Bool(),
	}
}

// LeaderInfo asks a learner to promise itself to an epoch.
type LeaderInfo struct {
	Epoch    Epoch
	Ensemble EnsembleID
	// Founder tells the learner that it helps to found the ensemble, and is to
	// store the id with its promise.
	Founder bool
}

func (*LeaderInfo) kind() kind { return kindLeaderInfo }

func (m *LeaderInfo) encode(e *pack.Encoder) {
	e.Uint(uint64(m.Epoch))
	e.Uint(uint64(m.Ensemble))
	e.Bool(m.Founder)
}

func (m *LeaderInfo) decode(d *pack.Decoder) {
	*m = LeaderInfo{Epoch(d.Uint32()), EnsembleID(d.Uint()), d.Bool()}
}

// AckEpoch is the promise.
type AckEpoch struct {
	// Counts is false if the learner had promised this epoch before, perhaps to
	// another candidate.
	Counts       bool
	CurrentEpoch Epoch
	// History starts at what the learner has applied, below which it cannot cut.
	History History
}

// Position is how good the learner's history is.
func (m *AckEpoch) Position() Position { return Position{m.CurrentEpoch, m.History.Last()} }

func (*AckEpoch) kind() kind { return kindAckEpoch }

func (m *AckEpoch) encode(e *pack.Encoder) {
	e.Bool(m.Counts)
	e.Uint(uint64(m.CurrentEpoch))
	e.Uint(uint64(m.History.Base))
	e.Len(2 * len(m.History.Spans))
	for _, span := range m.History.Spans {
		e.Uint(uint64(span.First))
		e.Uint(uint64(span.Last))
	}
}

func (m *AckEpoch) decode(d *pack.Decoder) {
	m.Counts, m.CurrentEpoch, m.History.Base = d.Bool(), Epoch(d.Uint32()), Zxid(d.Uint())
	for range d.Len() / 2 {
		m.History.Spans = append(m.History.Spans, Span{Zxid(d.Uint()), Zxid(d.Uint())})
	}
}

// Refusal tells a learner why the leader hangs up.
type Refusal struct{ Reason string }

func (*Refusal) kind() kind               { return kindRefusal }
func (m *Refusal) encode(e *pack.Encoder) { e.String(m.Reason) }
func (m *Refusal) decode(d *pack.Decoder) { m.Reason = d.String() }
