package leader

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

var z = zab.NewZxid

// history has the given ends of epochs, each of which counts from 1.
func history(base zab.Zxid, ends ...zab.Zxid) zab.History {
	h := zab.History{}
	for _, end := range ends {
		h.Spans = append(h.Spans, zab.Span{First: z(end.Epoch(), 1), Last: end})
	}
	return h.After(base)
}

func TestChooseSync(t *testing.T) {
	leader := history(z(1, 2), z(1, 4), z(3, 5))
	for name, c := range map[string]struct {
		learner zab.History
		want    Plan
	}{
		"level":                          {history(0, z(1, 4), z(3, 5)), Plan{Diff, z(3, 5)}},
		"behind":                         {history(0, z(1, 3)), Plan{Diff, z(1, 3)}},
		"at the leader's base":           {history(0, z(1, 2)), Plan{Diff, z(1, 2)}},
		"before the leader's base":       {history(0, z(1, 1)), Plan{Method: Snap}},
		"ahead":                          {history(0, z(1, 4), z(3, 7)), Plan{Trunc, z(3, 5)}},
		"inside the range, not a member": {history(0, z(1, 5)), Plan{Trunc, z(1, 4)}},
		"an epoch that the leader lacks": {history(0, z(1, 4), z(2, 9)), Plan{Trunc, z(1, 4)}},
		"lacks the place to cut":         {history(0, z(1, 3), z(2, 1)), Plan{Method: Snap}},
		"has applied past it":            {history(z(1, 5), z(1, 6)), Plan{Method: Snap}},
	} {
		if got := ChooseSync(leader, c.learner); got != c.want {
			t.Errorf("%s: got %v from %v", name, got.Method, got.From)
		}
	}
}

func membershipOf(ids ...zab.ServerID) *zab.Membership {
	m := new(zab.Membership)
	for _, id := range ids {
		m.Members = append(m.Members, zab.Member{ID: id})
	}
	return m
}

func TestProgressAgreesWithSorting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		marks := rapid.SliceOfN(rapid.Uint64Max(9), 1, 7).Draw(t, "marks")
		var progress Progress[uint64]
		var ids []zab.ServerID
		for i, at := range marks {
			ids = append(ids, zab.ServerID(i))
			progress.Raise(ids[i], at)
			progress.Raise(ids[i], at/2) // late and repeated messages count for nothing
		}
		progress.Raise(99, 100) // nor does a member without a vote
		slices.Sort(marks)
		if got, want := progress.Agreed(zab.Quorums{Active: membershipOf(ids...)}, 0), marks[(len(marks)-1)/2]; got != want {
			t.Fatalf("got %d, want %d", got, want)
		}
	})
}

func TestAStandaloneRunThatHoldsTheProtocolStoresNothingNew(t *testing.T) {
	for _, c := range []struct {
		hold     bool
		protocol zab.Protocol
		former   zab.EnsembleID
	}{{true, 0, 0}, {false, 0, 7}, {true, zab.FailoverProtocol, 7}} {
		start := &role.Start{Meta: store.Meta{Ensemble: 7, Bound: true}, Limits: contract.Limits{}.WithDefaults()}
		start.HoldProtocol, start.Meta.Protocol = c.hold, c.protocol
		want := store.Meta{Additions: store.Additions{Protocol: c.protocol, Former: c.former}}
		if got := standAlone(start, 0).parting().Meta; got != want {
			t.Errorf("%+v: it stores %+v", c, got)
		}
	}
}

func TestTheFurthestIsTheHighestIDOfThoseThatAreLevel(t *testing.T) {
	var progress Progress[uint64]
	for _, id := range []zab.ServerID{2, 5, 3, 9} {
		progress.Raise(id, 7)
	}
	progress.Raise(8, 6)
	expect.Equal(t, progress.Furthest(func(id zab.ServerID) bool { return id != 9 }), 5)
	expect.Equal(t, progress.Members(), []zab.ServerID{2, 3, 5, 8, 9})
}

func TestWhoRemembersAndWhoIsAsked(t *testing.T) {
	type info = zab.LearnerInfo
	start := &role.Start{Quorums: zab.Quorums{Active: membershipOf(1, 2, 3)}, Meta: store.Meta{Ensemble: 2, Additions: store.Additions{Served: membershipOf(1, 2, 4)}}}
	trust := newTrust(start, false)
	expect.Equal(t, [2]bool{trust.remembers(&info{}), trust.remembers(&info{Ensemble: 2, Damaged: true})}, [2]bool{true, false})
	trust.bound = true
	expect.Equal(t, trust.remembers(&info{Ensemble: 4}), false)
	expect.Equal(t, [3]bool{trust.asks(&info{ID: 4}), trust.asks(&info{ID: 5}), trust.asks(&info{ID: 2, Observer: true})}, [3]bool{true})
	start.TrustBlank = true
	expect.Equal(t, newTrust(start, false).asks(&info{ID: 4}), false)

	// All of today's voters are not everyone while they are no quorum of the earlier ones.
	trust.earlier = membershipOf(1, 4, 5)
	expect.Equal(t, trust.everyone(voters{1: &info{}, 2: &info{}, 3: &info{}}), false)
}

func TestALeaderTakesOnlySoManyUnlistedLearners(t *testing.T) {
	l := newLeadership(&role.Start{Self: 1, Quorums: zab.Quorums{Active: membershipOf(1, 2)}}, 0)
	vet := func(id zab.ServerID) bool {
		return l.vet(linkOpened{info: zab.LearnerInfo{ID: id}, verify: func(string) error { return nil }}) == nil
	}
	l.learners = make([]*learner, 2*zab.MaxMembers-1)
	expect.Equal(t, vet(7), true)
	l.learners = append(l.learners, nil)
	expect.Equal(t, [2]bool{vet(7), vet(2)}, [2]bool{false, true})
}
