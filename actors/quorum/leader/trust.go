package leader

import (
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/messages/zab"
)

// trust says whose word counts when a leader sets out to establish an epoch.
//
// Zab's safety rests on one fact: any two quorums share a voter, and that voter
// remembers what it promised and acknowledged. Operators can make that false in two
// ways. They can take a voter's memory away, and they can change what a quorum is.
type trust struct {
	quorums zab.Quorums
	// earlier is the membership under which the leader's history was last served, if
	// its server lines have since been edited to make other quorums.
	earlier *zab.Membership
	// ensemble is the leader's id, if it has one, and bound says that an established
	// leader has confirmed it.
	ensemble zab.EnsembleID
	bound    bool
	// override is trustBlankVoters.
	override bool
	// sawHistory says that some member is known to have history, even one that is
	// absent now or has no vote.
	sawHistory bool
}

func newTrust(start *role.Start, sawHistory bool) *trust {
	t := &trust{
		quorums: start.Quorums, ensemble: start.Meta.Ensemble, bound: start.Meta.Bound,
		override: start.TrustBlank, sawHistory: sawHistory || start.HasHistory(),
	}
	if !t.override {
		t.earlier = start.Edited()
	}
	return t
}

// remembers reports whether a member still has all that it ever acknowledged to this
// ensemble. Say that A and B committed a write while C lagged, and B was then wiped.
// If B counted, B and C would be a quorum that has never heard of the write, and
// their leader would cut it from A. So a member counts only in these cases:
//
//   - It has the ensemble's id. It stored that with a sync or as a founder, and
//     a wipe would have taken the id along with the rest.
//   - No leader is known ever to have been established, and it has data from an
//     import, a restore or a standalone run. Nothing was acknowledged by this
//     ensemble, so nothing can have been forgotten. Beside a bound leader the same
//     data stands where the member's own may have been, and is as good as none.
//   - The operator has said to go on without what only the absent members hold.
//
// A damaged member cannot read its history, so nothing makes it count.
func (t *trust) remembers(info *zab.LearnerInfo) bool {
	switch {
	case info.Damaged:
		return false
	case info.Ensemble != 0 && info.Ensemble == t.ensemble:
		return true
	case !t.bound && !info.Blank:
		return true
	}
	return t.override
}

// voters are the reports of the members that take part in a step, by id.
type voters map[zab.ServerID]*zab.LearnerInfo

func (v voters) has(id zab.ServerID) bool { return v[id] != nil }

// asks reports whether a member's promise can matter.
func (t *trust) asks(info *zab.LearnerInfo) bool {
	return !info.Observer && (t.quorums.Counts(info.ID) || t.earlier != nil && t.earlier.Counts(info.ID))
}

// isQuorum also asks for a quorum of the earlier membership. Five members that are
// cut down to three by editing their files have quorums, {1,2} and {3,4,5}, that
// share nobody. Without this rule each could take writes that the other never sees.
func (t *trust) isQuorum(has func(zab.ServerID) bool) bool {
	return t.quorums.IsQuorum(has) && (t.earlier == nil || t.earlier.IsQuorum(has))
}

// enough reports whether some members can speak for the ensemble. A quorum that
// remembers can. So can all the voters together, since then whatever is left of the
// history is among them; unless none of them has any, and an observer has.
func (t *trust) enough(present voters) bool {
	if t.isQuorum(func(id zab.ServerID) bool { return present.has(id) && t.remembers(present[id]) }) {
		return true
	}
	return t.everyone(present) && slices.ContainsFunc(t.quorums.Voters(), func(id zab.ServerID) bool {
		return present.has(id) && present[id].HasHistory
	})
}

func (t *trust) everyone(present voters) bool {
	return t.quorums.All(present.has) && t.isQuorum(present.has)
}

// mayFound reports whether some members may begin a new, empty ensemble.
func (t *trust) mayFound(present voters) bool { return !t.sawHistory && t.isQuorum(present.has) }

// explain tells an operator why the members that are present are not enough, and
// what to do.
func (t *trust) explain(present voters) string {
	var here, absent, forgetful []zab.ServerID
	for _, id := range t.quorums.Voters() {
		if !present.has(id) {
			absent = append(absent, id)
		} else if here = append(here, id); !t.remembers(present[id]) {
			forgetful = append(forgetful, id)
		}
	}
	const orGoOn = "or set trustBlankVoters=true on those that run, to go on without any write that only the others hold"
	switch {
	case !t.quorums.IsQuorum(present.has):
		return fmt.Sprintf("of the voters %v only %v have joined the elected leader, which is no quorum; check that the others run and can reach its peer port",
			t.quorums.Voters(), here)
	case !t.isQuorum(present.has):
		return fmt.Sprintf("the server lines have changed, and the members that are present are no quorum of the earlier voters %v; start more of those as voters, %s",
			t.earlier.Voters(), orGoOn)
	case len(absent) == 0:
		return "no voter has any data, but an observer or an unlisted server has; stop that server, run `troupe data recover` on its directory and give that " +
			"directory to a voter, or set trustBlankVoters=true to begin empty"
	}
	return fmt.Sprintf("voters %v have none of this ensemble's data, so writes may survive only on the absent voters %v; start those, %s", forgetful, absent, orGoOn)
}
