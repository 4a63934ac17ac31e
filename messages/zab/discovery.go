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

	// Speaks is the newest protocol of the learner's release, and Protocol the one
	// that it has promised to use. Holds says that it is set to keep the ensemble
	// from moving on.
	Speaks, Protocol Protocol
	Holds            bool
	// SawHistory says that the learner has met another member that has history.
	SawHistory bool
	// Former is the ensemble that the learner's data has parted from, if any.
	Former EnsembleID
}

func (*LearnerInfo) kind() kind { return kindLearnerInfo }

func (m *LearnerInfo) encode(e *pack.Encoder) {
	e.Uint(greetingVersion)
	e.Int(int64(m.ID))
	e.Bool(m.Observer)
	e.Uint(uint64(m.AcceptedEpoch))
	e.Uint(uint64(m.ConfigVersion))
	e.Uint(uint64(m.Ensemble))
	e.Bool(m.Bound)
	e.Bool(m.Blank)
	e.Bool(m.Damaged)
	e.Bool(m.HasHistory)
	e.Uint(uint64(m.Speaks))
	e.Uint(uint64(m.Protocol))
	e.Bool(m.Holds)
	e.Bool(m.SawHistory)
	e.Uint(uint64(m.Former))
}

func (m *LearnerInfo) decode(d *pack.Decoder) {
	decodeVersion(d)
	*m = LearnerInfo{
		ID: ServerID(d.Int()), Observer: d.Bool(), AcceptedEpoch: Epoch(d.Uint32()), ConfigVersion: Zxid(d.Uint()),
		Ensemble: EnsembleID(d.Uint()), Bound: d.Bool(), Blank: d.Bool(), Damaged: d.Bool(), HasHistory: d.Bool(),
	}
	if extended(d) {
		m.Speaks, m.Protocol, m.Holds, m.SawHistory = Protocol(d.Uint32()), Protocol(d.Uint32()), d.Bool(), d.Bool()
		m.Former = EnsembleID(d.Uint())
	}
}

// LeaderInfo asks a learner to promise itself to an epoch.
type LeaderInfo struct {
	Epoch    Epoch
	Ensemble EnsembleID
	// Founder tells the learner that it helps to found the ensemble, and is to
	// store the id with its promise.
	Founder bool

	// Protocol is that of the epoch, and Speaks the newest of the leader's release.
	Speaks, Protocol Protocol
	Lineage          *Lineage
}

func (*LeaderInfo) kind() kind { return kindLeaderInfo }

func (m *LeaderInfo) encode(e *pack.Encoder) {
	e.Uint(uint64(m.Epoch))
	e.Uint(uint64(m.Ensemble))
	e.Bool(m.Founder)
	e.Uint(uint64(m.Speaks))
	e.Uint(uint64(m.Protocol))
	EncodeLineage(e, m.Lineage)
}

func (m *LeaderInfo) decode(d *pack.Decoder) {
	*m = LeaderInfo{Epoch: Epoch(d.Uint32()), Ensemble: EnsembleID(d.Uint()), Founder: d.Bool()}
	if extended(d) {
		m.Speaks, m.Protocol, m.Lineage = Protocol(d.Uint32()), Protocol(d.Uint32()), DecodeLineage(d)
	}
}

// AckEpoch is the promise.
type AckEpoch struct {
	// Counts is false if the learner had promised this epoch before, perhaps to
	// another candidate.
	Counts       bool
	CurrentEpoch Epoch
	// History starts at what the learner knows to be committed, below which it
	// will not cut.
	History History
	// WantsSnap says that the learner's state is not what its zxids suggest.
	WantsSnap bool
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
	e.Bool(m.WantsSnap)
}

func (m *AckEpoch) decode(d *pack.Decoder) {
	m.Counts, m.CurrentEpoch, m.History.Base = d.Bool(), Epoch(d.Uint32()), Zxid(d.Uint())
	for range d.Len() / 2 {
		m.History.Spans = append(m.History.Spans, Span{Zxid(d.Uint()), Zxid(d.Uint())})
	}
	m.WantsSnap = extended(d) && d.Bool()
}

// Refusal tells a learner why the leader hangs up.
type Refusal struct{ Reason string }

func (*Refusal) kind() kind               { return kindRefusal }
func (m *Refusal) encode(e *pack.Encoder) { e.String(m.Reason) }
func (m *Refusal) decode(d *pack.Decoder) { m.Reason = d.String() }
