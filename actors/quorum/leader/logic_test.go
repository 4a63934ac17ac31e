package leader

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/troupe-zk/troupe/messages/zab"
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

func voters(ids ...zab.ServerID) *zab.Membership {
	m := new(zab.Membership)
	for _, id := range ids {
		m.Members = append(m.Members, zab.Member{ID: id})
	}
	return m
}

func TestTallyAgreesWithSorting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		marks := rapid.SliceOfN(rapid.Uint64Max(9), 1, 7).Draw(t, "marks")
		var tally Progress[uint64]
		var ids []zab.ServerID
		for i, at := range marks {
			ids = append(ids, zab.ServerID(i))
			tally.Raise(ids[i], at)
			tally.Raise(ids[i], at/2) // late and repeated messages count for nothing
		}
		tally.Raise(99, 100) // nor does a member without a vote
		slices.Sort(marks)
		if got, want := tally.Agreed(zab.Quorums{Active: voters(ids...)}, 0), marks[(len(marks)-1)/2]; got != want {
			t.Fatalf("got %d, want %d", got, want)
		}
	})
}

func TestDiscovery(t *testing.T) {
	old := func(id zab.ServerID, accepted zab.Epoch) zab.LearnerInfo {
		return zab.LearnerInfo{ID: id, AcceptedEpoch: accepted, Ensemble: 7, HasHistory: true}
	}
	blank := func(id zab.ServerID) zab.LearnerInfo { return zab.LearnerInfo{ID: id, Blank: true} }
	type infos = []zab.LearnerInfo
	for name, c := range map[string]struct {
		infos             infos
		sawHistory, trust bool
		epoch             zab.Epoch // zero: must wait
		founding          bool
	}{
		"alone":                         {infos: infos{old(1, 4)}},
		"above every promise":           {infos: infos{old(1, 4), old(2, 9)}, epoch: 10},
		"one member twice":              {infos: infos{old(1, 4), old(1, 4)}},
		"an observer":                   {infos: infos{old(1, 4), {ID: 2, Observer: true}}},
		"a damaged voter":               {infos: infos{old(1, 4), {ID: 2, Damaged: true}}, trust: true},
		"a blank voter":                 {infos: infos{old(1, 4), blank(2)}},
		"a blank voter, overridden":     {infos: infos{old(1, 4), blank(2)}, trust: true, epoch: 5},
		"a blank voter and the rest":    {infos: infos{old(1, 4), blank(2), blank(3)}, epoch: 5},
		"a founder that never synced":   {infos: infos{old(1, 1), {ID: 2, Blank: true, Ensemble: 7}}, epoch: 2},
		"other data in a voter's place": {infos: infos{{ID: 1, Ensemble: 7, Bound: true, HasHistory: true}, {ID: 2, HasHistory: true}}},
		"imported members":              {infos: infos{{ID: 1, AcceptedEpoch: 3, HasHistory: true}, {ID: 2, HasHistory: true}}, epoch: 4},
		"founding":                      {infos: infos{blank(1), blank(2)}, epoch: 1, founding: true},
		"founding beside a history":     {infos: infos{blank(1), blank(2)}, sawHistory: true},
	} {
		d := NewDiscovery(zab.Quorums{Active: voters(1, 2, 3)}, c.infos[0], c.sawHistory, c.trust)
		for _, info := range c.infos[1:] {
			d.Hear(info)
		}
		epoch, founding, ok := d.Choose()
		if epoch != c.epoch || founding != c.founding || ok != (c.epoch > 0) {
			t.Errorf("%s: got epoch %d, founding %v", name, epoch, founding)
		}
		if founding {
			d.Found(8)
		}
		for _, info := range c.infos {
			if d.Passed() {
				t.Errorf("%s: passed without the promise of %d", name, info.ID)
			}
			d.Promise(info.ID)
		}
		if d.Passed() != ok {
			t.Errorf("%s: passed is %v", name, d.Passed())
		}
	}
}
