package zab

import (
	"time"

	"github.com/troupe-zk/troupe/messages/pack"
)

// Heartbeat says that its sender is the established leader of Epoch, and that
// its role is running. It travels on the election links, where no record can
// be ahead of it.
type Heartbeat struct{ Epoch Epoch }

func (*Heartbeat) kind() kind               { return kindHeartbeat }
func (m *Heartbeat) encode(e *pack.Encoder) { e.Uint(uint64(m.Epoch)) }
func (m *Heartbeat) decode(d *pack.Decoder) { m.Epoch = Epoch(d.Uint32()) }

// Probe asks a member whether it has lost a leader.
type Probe struct {
	Leader ServerID
	// Epoch is zero for a nominee that is not known to be established.
	Epoch Epoch
	// Sent is a reading of the sender's own clock, by which it tells the age of
	// the reply.
	Sent time.Duration
}

func (*Probe) kind() kind { return kindProbe }

func (m *Probe) encode(e *pack.Encoder) {
	e.Int(int64(m.Leader))
	e.Uint(uint64(m.Epoch))
	e.Int(int64(m.Sent))
}

func (m *Probe) decode(d *pack.Decoder) {
	*m = Probe{ServerID(d.Int()), Epoch(d.Uint32()), time.Duration(d.Int())}
}

// ProbeReply answers the Probe that it repeats.
type ProbeReply struct {
	Probe Probe
	Lost  bool
}

func (*ProbeReply) kind() kind { return kindProbeReply }

func (m *ProbeReply) encode(e *pack.Encoder) {
	m.Probe.encode(e)
	e.Bool(m.Lost)
}

func (m *ProbeReply) decode(d *pack.Decoder) {
	m.Probe.decode(d)
	m.Lost = d.Bool()
}
