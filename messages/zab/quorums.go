package zab

import "slices"

// Quorums are the memberships in force. While a change is pending, every
// decision needs a quorum of both.
type Quorums struct {
	Active *Membership
	// Pending is nil unless a change is logged and not yet known to be committed.
	Pending *Membership
}

// IsQuorum reports whether the servers for which has is true can decide.
func (q Quorums) IsQuorum(has func(ServerID) bool) bool {
	return q.Active.IsQuorum(has) && (q.Pending == nil || q.Pending.IsQuorum(has))
}

// IsVoter reports whether id has a vote in either membership.
func (q Quorums) IsVoter(id ServerID) bool {
	return q.Active.IsVoter(id) || q.Pending != nil && q.Pending.IsVoter(id)
}

// Voters lists the voters of both memberships in order.
func (q Quorums) Voters() []ServerID {
	ids := q.Active.Voters()
	if q.Pending != nil {
		ids = append(ids, q.Pending.Voters()...)
		slices.Sort(ids)
	}
	return slices.Compact(ids)
}

// All reports whether has is true for every voter that counts.
func (q Quorums) All(has func(ServerID) bool) bool {
	return !slices.ContainsFunc(q.Voters(), func(id ServerID) bool { return q.Counts(id) && !has(id) })
}

// Member looks up a server. A server moves to a new address only once that is
// active.
func (q Quorums) Member(id ServerID) (Member, bool) {
	member, ok := q.Active.Member(id)
	if !ok && q.Pending != nil {
		return q.Pending.Member(id)
	}
	return member, ok
}

// Counts reports whether id can make a difference to a quorum of either
// membership. A voter of weight 0 cannot, and so never leads.
func (q Quorums) Counts(id ServerID) bool {
	return q.Active.Counts(id) || q.Pending != nil && q.Pending.Counts(id)
}
