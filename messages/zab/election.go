package zab

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/troupe-zk/troupe/messages/pack"
)

// Hello opens an election link. The side that accepted answers with its own, if
// it keeps the link.
type Hello struct {
	From   ServerID
	Speaks Protocol
}

func (*Hello) kind() kind { return kindHello }

func (m *Hello) encode(e *pack.Encoder) {
	e.Uint(greetingVersion)
	e.Int(int64(m.From))
	e.Uint(uint64(m.Speaks))
}

func (m *Hello) decode(d *pack.Decoder) {
	decodeVersion(d)
	if m.From = ServerID(d.Int()); extended(d) {
		m.Speaks = Protocol(d.Uint32())
	}
}

// Position says how good a member's history is.
type Position struct {
	// Epoch is the member's currentEpoch, which outranks the zxid.
	Epoch Epoch
	Zxid  Zxid
}

// Compare orders positions from worse to better.
func (p Position) Compare(q Position) int {
	return cmp.Or(cmp.Compare(p.Epoch, q.Epoch), cmp.Compare(p.Zxid, q.Zxid))
}

// Vote names a candidate, or NoServer.
type Vote struct {
	Leader ServerID
	Position
}

// Beats reports whether v is the better vote.
func (v Vote) Beats(w Vote) bool {
	return cmp.Or(v.Compare(w.Position), cmp.Compare(v.Leader, w.Leader)) > 0
}

func (v Vote) String() string {
	if v.Leader == NoServer {
		return "nobody"
	}
	return fmt.Sprintf("%d (epoch %d, zxid %v)", v.Leader, v.Epoch, v.Zxid)
}

// Round is an election's logical clock. It has nothing to do with epochs.
type Round uint64

// Notification is a member's whole view of an election, so a newer one
// replaces an older and duplicates are harmless.
type Notification struct {
	Role  Role
	Round Round
	Vote  Vote
	// Established says that the sender's leader has been established.
	Established bool
	// Abstains marks an observer or a damaged member, which only asks who leads.
	Abstains bool
	// HasHistory says that the sender has ever been synced, so that nobody
	// should found a new ensemble.
	HasHistory bool
	// Reply marks an answer, which is never answered in turn.
	Reply bool
	// Ensemble is the sender's id, if any, and Bound says that it will take no other.
	Ensemble EnsembleID
	Bound    bool
	Quorums  Quorums
	// Yields says that the sender has data from outside the ensemble, knows that,
	// and votes as if it had none.
	Yields bool
	Speaks Protocol
}

func (*Notification) kind() kind { return kindNotification }

func (m *Notification) encode(e *pack.Encoder) {
	e.Uint(uint64(m.Role))
	e.Uint(uint64(m.Round))
	e.Int(int64(m.Vote.Leader))
	e.Uint(uint64(m.Vote.Epoch))
	e.Uint(uint64(m.Vote.Zxid))
	e.Bool(m.Established)
	e.Bool(m.Abstains)
	e.Bool(m.HasHistory)
	e.Bool(m.Reply)
	e.Uint(uint64(m.Ensemble))
	e.Bool(m.Bound)
	EncodeMembership(e, m.Quorums.Active)
	EncodeMembership(e, m.Quorums.Pending)
	e.Bool(m.Yields)
	e.Uint(uint64(m.Speaks))
}

func (m *Notification) decode(d *pack.Decoder) {
	role := d.Uint()
	*m = Notification{
		Role: Role(role), Round: Round(d.Uint()),
		Vote:        Vote{ServerID(d.Int()), Position{Epoch(d.Uint32()), Zxid(d.Uint())}},
		Established: d.Bool(), Abstains: d.Bool(), HasHistory: d.Bool(), Reply: d.Bool(),
		Ensemble: EnsembleID(d.Uint()), Bound: d.Bool(),
		Quorums: Quorums{DecodeMembership(d), DecodeMembership(d)},
	}
	if extended(d) {
		m.Yields, m.Speaks = d.Bool(), Protocol(d.Uint32())
	}
	if role > uint64(Observing) || m.Quorums.Active == nil {
		d.Fail(errors.New("a notification with an unknown role or no membership"))
	}
}
