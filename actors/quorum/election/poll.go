package election

import (
	"maps"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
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
	Protocol           zab.Protocol
	contract.Policy
	// FailedToJoin, unless nil, is the leader that the member has just failed to join.
	FailedToJoin *zab.ServerID
	// Unreachable says that it could not even be dialled. It may well have dialled the
	// others for the election, and would win that again and again.
	Unreachable bool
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
	// holdings has each member that last said that it has history, with the ensemble that
	// it is bound to, if any. No new round and no lost link clears it, since the data is
	// still there when its member falls silent.
	holdings map[zab.ServerID]zab.EnsembleID
	// foreign holds the members that are bound to another ensemble than this one is.
	foreign map[zab.ServerID]bool
	// yields says that this member's history is from outside an established ensemble.
	yields bool
}

// NewPoll makes a poll that waits for Look or Settle.
func NewPoll(self zab.ServerID) *Poll {
	return &Poll{
		self: self, heard: map[zab.ServerID]zab.Notification{}, down: map[zab.ServerID]bool{},
		holdings: map[zab.ServerID]zab.EnsembleID{}, foreign: map[zab.ServerID]bool{},
	}
}

// Look starts a new round with a vote for the member itself.
func (p *Poll) Look(standing Standing) {
	p.standing, p.role, p.established = standing, zab.Looking, false
	p.round++
	p.yields = p.mustYield()
	p.vote = p.firstVote()
	clear(p.heard)
}

// mustYield reports whether a listed member is bound to an ensemble that this one's
// history is no part of. That history may have higher zxids, and must not lead.
func (p *Poll) mustYield() bool { return len(p.yieldsTo()) > 0 }

// yieldsTo lists those members.
func (p *Poll) yieldsTo() (ids []zab.ServerID) {
	s := &p.standing
	for id, theirs := range p.holdings {
		if _, listed := s.Quorums.Member(id); listed && !s.Bound && s.HasHistory && theirs != 0 && theirs != s.Ensemble {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

func (p *Poll) firstVote() zab.Vote {
	if p.standing.Abstains || p.yields || !p.standing.Quorums.Counts(p.self) {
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
		Yields: p.yields, Speaks: zab.NewestProtocol,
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
	delete(p.foreign, from)
	p.heard[from] = n
	p.noteHolding(from, n)
	if yields := p.mustYield(); yields != p.yields && p.role == zab.Looking {
		// Its vote so far is void. A new round has the others drop it too.
		p.yields, p.round = yields, max(p.round, n.Round)+1
		p.vote = p.firstVote()
		return TellAll
	}

	answer := TellNobody
	if n.Role == zab.Looking && !n.Reply {
		answer = TellSender
	}
	// A leader that still gathers followers is canvassing like any candidate.
	canvassing := n.Role == zab.Looking || n.Role == zab.Leading && !n.Established
	shunned := p.standing.Unreachable && p.standing.FailedToJoin != nil && *p.standing.FailedToJoin == n.Vote.Leader
	if p.role != zab.Looking || p.standing.Abstains || !canvassing || shunned || !p.valid(from, n) {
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

func (p *Poll) noteHolding(from zab.ServerID, n zab.Notification) {
	switch {
	case !n.HasHistory:
		delete(p.holdings, from)
	case len(p.holdings) >= 2*zab.MaxMembers:
	case n.Bound:
		p.holdings[from] = n.Ensemble
	default:
		p.holdings[from] = 0
	}
}

// valid reports whether n is a vote by a voter for a voter. A change of
// membership that only the sender has logged counts too: its new voters may hold
// the best history, and nobody else could lead.
//
// The candidate may have weight 0. Only in the first release does such a voter vote for
// itself, but that release's members then back it, and would agree on nobody else.
func (p *Poll) valid(from zab.ServerID, n zab.Notification) bool {
	theirs := zab.Quorums{Active: p.standing.Quorums.Active, Pending: n.Quorums.Pending}
	counts := func(id zab.ServerID) bool { return p.standing.Quorums.Counts(id) || theirs.Counts(id) }
	forVoter := p.standing.Quorums.IsVoter(n.Vote.Leader) || theirs.IsVoter(n.Vote.Leader)
	return !n.Abstains && counts(from) && forVoter && (!p.yields || n.Vote.Leader != p.self)
}

// Lose notes that a member's link was reset or refused.
func (p *Poll) Lose(id zab.ServerID) {
	delete(p.heard, id)
	p.down[id] = true
}

// Reject is Lose for a member that belongs to another ensemble.
func (p *Poll) Reject(id zab.ServerID) {
	p.Lose(id)
	if _, listed := p.standing.Quorums.Member(id); listed {
		p.foreign[id] = true
	}
}

// Reach notes that a member's port has accepted a connection. That is no sign of life,
// since the kernel does it for a frozen process too, but see unanswered.
func (p *Poll) Reach(id zab.ServerID) {
	if !p.standing.HasHistory {
		delete(p.down, id)
	}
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
	case p.vote.Leader == zab.NoServer || !quorums.IsQuorum(agrees) || len(p.unanswered()) > 0:
		return Open, p.vote, p.round
	case quorums.All(func(id zab.ServerID) bool { return agrees(id) || p.down[id] || p.heard[id].Abstains }):
		return Decided, p.vote, p.round
	}
	return Leaning, p.vote, p.round
}

// awaited lists the members whose word the election wants.
func (p *Poll) awaited() []zab.ServerID { return linked(p.standing.Quorums, !p.standing.HasHistory) }

// linked lists the voters, and with observers set the other members too.
func linked(quorums zab.Quorums, observers bool) []zab.ServerID {
	ids := quorums.Voters()
	for _, member := range quorums.Active.Members {
		if observers && !slices.Contains(ids, member.ID) {
			ids = append(ids, member.ID)
		}
	}
	return ids
}

// unanswered lists the members that keep this one from helping to found an ensemble.
//
// Members with empty directories may be new, or may have lost their disks. In that case
// a survivor holds the only copy, and an empty ensemble would shut it out and serve
// clients nothing. So until history is known of, they wait for the word of every member
// that is not known to be down, however slow it is.
func (p *Poll) unanswered() (ids []zab.ServerID) {
	if p.standing.HasHistory || p.standing.TrustBlank || p.SawHistory() {
		return nil
	}
	for _, id := range p.awaited() {
		if _, heard := p.heard[id]; !heard && !p.down[id] && id != p.self {
			ids = append(ids, id)
		}
	}
	return ids
}

// sittingLeader finds a member that itself says it leads, and that either is
// established or is named by a quorum. Of several it takes the newest.
func (p *Poll) sittingLeader() (best zab.Notification, found bool) {
	for id, n := range p.heard {
		if n.Role != zab.Leading || n.Vote.Leader != id || found && !n.Vote.Beats(best.Vote) {
			continue
		}
		// Members whose lines differ may never agree on a candidate, and yet a nominee
		// needs a quorum of the earlier lines too. So this member makes up the number.
		lends := !n.Established && !p.standing.Abstains && !n.Quorums.Active.SameQuorums(p.standing.Quorums.Active)
		names := func(voter zab.ServerID) bool {
			if voter == p.self {
				return lends
			}
			word := p.heard[voter]
			return word.Role != zab.Looking && !word.Abstains && word.Vote.Leader == id
		}
		// One that could not be joined may be broken in a way that it does not see.
		believed := n.Established && (p.standing.FailedToJoin == nil || *p.standing.FailedToJoin != id)
		if _, known := p.Address(id); known && (believed || p.standing.Quorums.IsQuorum(names)) {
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
	if !ok {
		return p.unlistedLeader(id)
	}
	return member, ok
}

// unlistedLeader finds the line of a leader or nominee that this member's file does
// not list, as while server lines are being changed one member at a time. Electing a
// second leader beside it would be far worse than following it. Nobody has checked a
// stranger's certificate against a line, so a listed voter has to bear it out.
func (p *Poll) unlistedLeader(id zab.ServerID) (zab.Member, bool) {
	n := p.heard[id]
	follows := func(voter zab.ServerID) bool {
		word := p.heard[voter]
		return word.Role != zab.Looking && word.Vote.Leader == id && word.Established == n.Established
	}
	if n.Role == zab.Leading && slices.ContainsFunc(p.standing.Quorums.Voters(), follows) {
		member, ok := n.Quorums.Member(id)
		return member, ok && !member.Wildcard()
	}
	return zab.Member{}, false
}

// SawHistory reports whether any other member is known to have history.
func (p *Poll) SawHistory() bool { return len(p.holdings) > 0 }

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
func (p *Poll) Establish(epoch zab.Epoch, ensemble zab.EnsembleID, protocol zab.Protocol) {
	p.established, p.vote.Epoch = true, epoch
	p.standing.Ensemble, p.standing.Bound, p.standing.HasHistory = ensemble, true, true
	p.standing.Protocol, p.yields = protocol, false
}

// Superseded reports whether a member has just shown that this one's leader has been
// succeeded. Otherwise an observer, a straggler or the old leader itself would wait out
// syncLimit while its clients' sessions ran out.
func (p *Poll) Superseded(from zab.ServerID) bool {
	n := p.heard[from]
	_, listed := p.standing.Quorums.Member(from)
	return p.established && listed && n.Established && n.Vote.Epoch > p.vote.Epoch && n.Vote.Leader != p.vote.Leader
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
	return p.mustYield() || !p.standing.Quorums.IsQuorum(func(id zab.ServerID) bool { return id == p.self || !p.against(id) })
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
