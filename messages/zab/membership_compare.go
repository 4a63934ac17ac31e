package zab

import (
	"hash/fnv"
	"net/netip"
	"slices"
)

// Counts reports whether id is a voter whose vote has any weight.
func (m *Membership) Counts(id ServerID) bool {
	member, ok := m.Member(id)
	return ok && !member.Observer && (!m.Grouped || member.Weight > 0)
}

// Reconfigured reports whether a reconfig made the membership. Any other came
// from a file: its version is zero, or (epoch, 0) once a leader has adopted it.
func (m *Membership) Reconfigured() bool { return m.Version.Counter() != 0 }

// SameQuorums reports whether the same sets of servers are quorums of both.
func (m *Membership) SameQuorums(other *Membership) bool {
	voters := m.Voters()
	return m.Grouped == other.Grouped && slices.Equal(voters, other.Voters()) && !slices.ContainsFunc(voters, func(id ServerID) bool {
		ours, _ := m.Member(id)
		theirs, _ := other.Member(id)
		return m.Grouped && (ours.Group != theirs.Group || ours.Weight != theirs.Weight)
	})
}

// LinesSum is a checksum of a membership's lines. It is never zero.
type LinesSum uint64

// Sum is equal for memberships that differ at most in their versions.
func (m *Membership) Sum() LinesSum {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(m.Lines())) // it never fails
	return LinesSum(hash.Sum64() | 1)
}

// Wildcard reports whether the line gives 0.0.0.0 or :: as its host. That tells
// the member itself where to listen, and tells nobody else where to find it.
func (m Member) Wildcard() bool {
	addr, err := netip.ParseAddr(m.Host)
	return err == nil && addr.IsUnspecified()
}

// HasWildcard reports whether any line is a Wildcard. Such a membership is good
// only for the member whose file it is in, and must not be handed to others.
func (m *Membership) HasWildcard() bool { return slices.ContainsFunc(m.Members, Member.Wildcard) }
