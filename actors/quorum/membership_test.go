package quorum

import (
	"testing"

	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

func lines(version zab.Zxid, host string, voters ...zab.ServerID) *zab.Membership {
	m := &zab.Membership{Version: version}
	for _, id := range voters {
		m.Members = append(m.Members, zab.Member{ID: id, Host: host})
	}
	return m
}

func TestTheFileCountsUnlessAReconfigCameSince(t *testing.T) {
	file, moved := lines(0, "old", 1, 2, 3), lines(0, "new", 1, 2, 3)
	adopted, changed := lines(zab.NewZxid(1, 0), "old", 1, 2, 3), lines(zab.NewZxid(1, 9), "old", 1, 2, 3, 4)
	for name, c := range map[string]struct {
		file, stored   *zab.Membership
		known          zab.LinesSum
		reconfig, want bool
	}{
		"nothing stored":                       {file: moved, reconfig: true},
		"the same lines":                       {file: file, stored: adopted},
		"reconfig on and never used":           {file: moved, stored: adopted, reconfig: true, want: true},
		"as new as the stored one":             {file: lines(zab.NewZxid(1, 0), "new", 1, 2), stored: adopted},
		"reconfig turned off":                  {file: moved, stored: changed, want: true},
		"a read-only file":                     {file: file, stored: changed, known: file.Sum(), reconfig: true},
		"stored by the first release":          {file: moved, stored: changed, reconfig: true},
		"rewritten after the reconfig":         {file: moved, stored: changed, known: file.Sum(), reconfig: true, want: true},
		"a crash before the file was replaced": {file: lines(zab.NewZxid(1, 5), "old", 1, 2), stored: changed, known: file.Sum(), reconfig: true},
	} {
		if got := fileOverrules(c.file, store.Meta{Config: c.stored, Additions: store.Additions{File: c.known}}, c.reconfig); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestOnlyTheLastLoggedChangeIsPending(t *testing.T) {
	first, second := lines(5, "", 1, 2), lines(9, "", 1, 2, 3)
	p := &peerActor{membership: newMembership(lines(0, "", 1))}
	expect.Equal(t, p.quorumsOnDisk(nil, []*zab.Membership{first, second}), zab.Quorums{Active: first, Pending: second})
	expect.Equal(t, p.quorumsOnDisk(second, []*zab.Membership{first, second}), zab.Quorums{Active: second})
	p.overruled = second.Version
	expect.Equal(t, p.quorumsOnDisk(second, []*zab.Membership{first, second}), zab.Quorums{Active: p.config})
}

func TestASoleVoterPartsFromItsEnsemble(t *testing.T) {
	alone, three, observed := lines(0, "", 1), lines(0, "", 1, 2, 3), lines(0, "", 1, 2)
	observed.Members[1].Observer = true
	for name, c := range map[string]struct {
		served, file       *zab.Membership
		former, wantFormer zab.EnsembleID
	}{
		"unchanged":                     {served: three, file: three},
		"cut down to itself":            {served: three, file: alone, wantFormer: 2},
		"another stays as an observer":  {served: three, file: observed},
		"cut down among new company":    {served: three, file: lines(0, "", 1, 4)},
		"an ensemble of one grows":      {served: alone, file: three},
		"the cut is undone after a run": {served: alone, file: three, former: 4, wantFormer: 4},
	} {
		start := &role.Start{
			Self: 1, Quorums: zab.Quorums{Active: c.file},
			Meta: store.Meta{Ensemble: 2, Bound: true, Additions: store.Additions{Served: c.served, Former: c.former}},
		}
		meta, changed := reidentify(start)
		if changed != (c.wantFormer != 0) || changed && (meta.Former != c.wantFormer || meta.Bound || meta.Ensemble != 0) {
			t.Errorf("%s: got %v, %+v", name, changed, meta)
		}
	}
}

func TestATemplateThatRestoresTheFirstFileIsNoEdit(t *testing.T) {
	first := lines(0, "host", 1)
	meta := store.Meta{Additions: store.Additions{Protocol: zab.NewestProtocol}}
	for _, file := range []*zab.Membership{first, lines(zab.NewZxid(1, 5), "host", 1, 2)} {
		start := role.Start{File: writtenByHand(file, meta)}
		meta = start.Activated(meta, lines(file.Version+zab.NewZxid(1, 5), "host", 1, 2, 3))
	}
	expect.Equal(t, fileOverrules(first, meta, true), false)
	expect.Equal(t, fileOverrules(lines(0, "elsewhere", 1), meta, true), true)
}
