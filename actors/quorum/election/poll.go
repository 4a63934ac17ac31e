package election

import (
	"maps"
	"slices"

	"github.com/troupe-zk/troupe/messages/zab"
)

// Standing is what a member brings to an election.
type Standing struct {
	Position zab.Position
	Quorums  zab.Quorums
	// Ensemble is the member's id, if any, and Bound says that it will take no other.
	Ensemble   zab.EnsembleID
	Bound      bool
	HasHistory bool
	// Abstains is set for an observer or a damaged member.
	Abstains, Observer bool
}

// Poll is one member's view of Fast Leader Election, with no clock and no I/O.
// It only nominates: safety comes from discovery and sync.
type Poll struct {
	self     zab.ServerID
	standing Standing

	role        zab.Role
	round       zab.Round
	vote        zab.Vote
	established bool

	// heard holds each sender's latest word since the last Look. Those of this
	// round are Apache's recvset, and the settled ones its outofelection.
	heard map[zab.ServerID]zab.Notification
	down  map[zab.ServerID]bool
}

// NewPoll makes a poll that waits for Look or Settle.
func NewPoll(self zab.ServerID) *Poll {
	return &Poll{self: self, heard: map[zab.ServerID]zab.Notification{}, down: map[zab.ServerID]bool{}}
}

// Look starts a new round with a vote for the member itself.
func (p *Poll) Look(standing Standing) {
	p.standing, p.role, p.established = standing, zab.Looking, false
	p.round++
	p.vote = p.firstVote()
	clear(p.heard)
}

func (p *Poll) firstVote() zab.Vote {
	if p.standing.Abstains || !p.standing.Quorums.IsVoter(p.self) {
		return zab.Vote{Leader: zab.NoServer}
	}
	return zab.Vote{Leader: p.self, Position: p.standing.Position}
}

// Notification is what the member tells others.
func (p *Poll) Notification() zab.Notification {
	return zab.Notification{
		Role: p.role, Round: p.round, Vote: p.vote, Established: p.established,
		Abstains: p.standing.Abstains, HasHistory: p.standing.HasHistory,
		Ensemble: p.standing.Ensemble, Bound: p.standing.Bound, Quorums: p.standing.Quorums,
	}
}

// Reaction says who must now hear the member's notification.
type Reaction uint8

// The reactions.
const (
	TellNobody Reaction = iota
	TellSender
	TellAll
)

// Hear takes in a notification.
func (p *Poll) Hear(from zab.ServerID, n zab.Notification) Reaction {
	delete(p.down, from)
	p.heard[from] = n

	answer := TellNobody
	if n.Role == zab.Looking && !n.Reply {
		answer = TellSender
	}
	// A leader that still gathers followers is canvassing like any candidate.
	canvassing := n.Role == zab.Looking || n.Role == zab.Leading && !n.Established
	if p.role != zab.Looking || p.standing.Abstains || !canvassing || !p.valid(from, n) {
		return answer
	}
	switch {
	// A joiner's empty vote raises nobody's round, so it takes theirs, even a lower one.
	case n.Round > p.round || p.vote.Leader == zab.NoServer:
		p.round, p.vote = n.Round, p.firstVote()
		if n.Vote.Beats(p.vote) || p.vote.Leader == zab.NoServer {
			p.vote = n.Vote
		}
		return TellAll
	case n.Round == p.round && n.Vote.Beats(p.vote):
		p.vote = n.Vote
		return TellAll
	case n.Round == p.round && n.Vote == p.vote:
		return TellNobody
	}
	return answer
}

// valid reports whether n is a vote by a voter for a voter. A change of
// membership that only the sender has logged counts too: its new voters may hold
// the best history, and nobody else could lead.
func (p *Poll) valid(from zab.ServerID, n zab.Notification) bool {
	theirs := zab.Quorums{Active: p.standing.Quorums.Active, Pending: n.Quorums.Pending}
	isVoter := func(id zab.ServerID) bool { return p.standing.Quorums.IsVoter(id) || theirs.IsVoter(id) }
	return !n.Abstains && isVoter(from) && isVoter(n.Vote.Leader)
}

// Lose notes that a member's link was reset or refused.
func (p *Poll) Lose(id zab.ServerID) {
	delete(p.heard, id)
	p.down[id] = true
}

// Regain notes that a member's link is up.
func (p *Poll) Regain(id zab.ServerID) { delete(p.down, id) }

// Verdict is how far an election has come.
type Verdict uint8

const (
	// Open means that no quorum agrees.
	Open Verdict = iota
	// Leaning means that a quorum agrees, but a better vote may yet come.
	Leaning
	// Decided means that there is nothing to wait for.
	Decided
)

// Count returns the state of the election, and the vote that leads it.
func (p *Poll) Count() (Verdict, zab.Vote, zab.Round) {
	if n, ok := p.sittingLeader(); ok {
		return Decided, n.Vote, n.Round
	}
	agrees := func(id zab.ServerID) bool {
		n, ok := p.heard[id]
		same := n.Vote == p.vote || n.Role != zab.Looking && n.Vote.Leader == p.vote.Leader
		return id == p.self || ok && !n.Abstains && n.Round == p.round && same
	}
	quorums := p.standing.Quorums
	switch {
	case p.vote.Leader == zab.NoServer || !quorums.IsQuorum(agrees):
		return Open, p.vote, p.round
	case quorums.All(func(id zab.ServerID) bool { return agrees(id) || p.down[id] || p.heard[id].Abstains }):
		return Decided, p.vote, p.round
	}
	return Leaning, p.vote, p.round
}

// sittingLeader finds a member that itself says it leads, and that either is
// established or is named by a quorum. Of several it takes the newest.
func (p *Poll) sittingLeader() (best zab.Notification, found bool) {
	for id, n := range p.heard {
		if n.Role != zab.Leading || n.Vote.Leader != id || found && !n.Vote.Beats(best.Vote) {
			continue
		}
		names := func(voter zab.ServerID) bool {
			word := p.heard[voter]
			return word.Role != zab.Looking && !word.Abstains && word.Vote.Leader == id
		}
		if _, known := p.Address(id); known && (n.Established || p.standing.Quorums.IsQuorum(names)) {
			best, found = n, true
		}
	}
	return best, found
}

// Address finds a member's line, if need be in a change that only others have
// logged.
func (p *Poll) Address(id zab.ServerID) (zab.Member, bool) {
	member, ok := p.standing.Quorums.Member(id)
	for _, from := range slices.Sorted(maps.Keys(p.heard)) {
		if pending := p.heard[from].Quorums.Pending; !ok && pending != nil {
			member, ok = pending.Member(id)
		}
	}
	return member, ok
}

// SawHistory reports whether any member heard from has ever been synced.
func (p *Poll) SawHistory() bool {
	for _, n := range p.heard {
		if n.HasHistory {
			return true
		}
	}
	return false
}

// Settle ends the election.
func (p *Poll) Settle(vote zab.Vote, round zab.Round) {
	p.vote, p.round, p.role = vote, round, zab.Following
	if vote.Leader == p.self {
		p.role = zab.Leading
	} else if p.standing.Abstains {
		p.role = zab.Observing
	}
}

// Establish notes that the member is synced, so that its notification names the new
// epoch rather than the vote that won.
func (p *Poll) Establish(epoch zab.Epoch, ensemble zab.EnsembleID) {
	p.established, p.vote.Epoch = true, epoch
	p.standing.Ensemble, p.standing.Bound, p.standing.HasHistory = ensemble, true, true
}

// Hopeless reports whether a nominee that is not yet established never will be,
// so that waiting out initLimit would be a waste.
func (p *Poll) Hopeless() bool {
	if p.role == zab.Looking || p.established {
		return false
	}
	if p.role != zab.Leading {
		return p.against(p.vote.Leader)
	}
	return !p.standing.Quorums.IsQuorum(func(id zab.ServerID) bool { return id == p.self || !p.against(id) })
}

// against reports whether a member is known not to come round to the nominee.
func (p *Poll) against(id zab.ServerID) bool {
	n, ok := p.heard[id]
	switch {
	case !ok:
		return p.down[id]
	case n.Round < p.round:
		return false
	case n.Role != zab.Looking:
		return n.Vote.Leader != p.vote.Leader
	}
	return n.Round > p.round || n.Vote.Leader != p.vote.Leader && n.Vote.Beats(p.vote)
}
