package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/messages/zab"
)

// holdSetting keeps upgraded members to the released protocol and formats.
const holdSetting = "holdProtocolUpgrade"

// upgrade is an ensemble of three on its way from the released program to this one.
type upgrade struct {
	round
	*cluster.Cluster
	released string
	// overrides are the settings that each start gets on its command line.
	overrides map[string]string
	workloads []workload
	old       map[*cluster.Member]bool
	// mixedUnder has, for old and new, whether such a member has led one of the other kind.
	mixedUnder map[bool]bool
	// epochWithout is the epoch from while the last member to be restarted was away.
	epochWithout zab.Epoch
}

func (r round) checkUpgrade(ctx context.Context) (err error) {
	u := &upgrade{
		round: r, overrides: map[string]string{holdSetting: "true"}, old: map[*cluster.Member]bool{}, mixedUnder: map[bool]bool{},
		workloads: []workload{new(ledger), newRegisters(r.dir), new(keepers)},
	}
	if u.released, err = cluster.BuildCommit(cluster.ReleasedCommit, r.dir); err != nil {
		return err
	}
	// Small files make members sync from snapshots as well as from logs.
	u.Cluster, err = cluster.New(cluster.Options{Dir: r.dir, Voters: 3, Properties: u.overrides, Settings: map[string]string{"snapCount": "500", "preAllocSize": "64"}})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, u.Close()) }()
	for _, m := range u.Members {
		m.UseBinary(u.released)
		u.old[m] = true
	}
	if err := restore(ctx, u.Cluster); err != nil {
		return err
	}
	if err := r.underLoad(ctx, u.Cluster, u.workloads, u.roll); err != nil {
		return err
	}
	return u.expectRefusal(ctx)
}

func (u *upgrade) roll(ctx context.Context) error {
	leader, _, err := roles(ctx, u.Cluster)
	if err != nil {
		return err
	}
	followers := slices.DeleteFunc(slices.Clone(u.Members), func(m *cluster.Member) bool { return m == leader })
	for _, step := range []struct {
		member *cluster.Member
		end    func(*cluster.Member) error
		old    bool
	}{
		// An old leader has one new follower, and then two.
		{followers[0], (*cluster.Member).Stop, false},
		{followers[1], (*cluster.Member).Stop, false},
		// It hands over to a new member, and follows that as an old one.
		{leader, (*cluster.Member).Stop, true},
		// The new leaders crash in turn, so that the old member's log and vote count.
		{followers[0], (*cluster.Member).Kill, false},
		{followers[1], (*cluster.Member).Kill, false},
		// With all three new, the setting keeps the way back open.
		{leader, (*cluster.Member).Stop, false},
		{leader, (*cluster.Member).Stop, true},
		{leader, (*cluster.Member).Stop, false},
	} {
		if err := u.restart(ctx, step.member, step.end, step.old); err != nil {
			return err
		}
	}
	if !u.mixedUnder[true] || !u.mixedUnder[false] {
		return errors.New("old and new members have not each led the other kind")
	}
	delete(u.overrides, holdSetting)
	for _, m := range u.Members {
		if err := u.restart(ctx, m, (*cluster.Member).Stop, false); err != nil {
			return err
		}
	}
	return until(ctx, "the leader begins an epoch with the new protocol", func() bool {
		now, err := epoch(ctx, u.Cluster)
		return err == nil && now > u.epochWithout
	})
}

// restart lets the load go on both while the member is away and once it is back.
func (u *upgrade) restart(ctx context.Context, m *cluster.Member, end func(*cluster.Member) error, old bool) (err error) {
	if err := end(m); err != nil {
		return err
	}
	if err := awaitProgress(ctx, u.workloads); err != nil {
		return err
	}
	if u.epochWithout, err = epoch(ctx, u.Cluster); err != nil {
		return err
	}
	u.old[m] = old
	m.UseBinary(map[bool]string{true: u.released}[old])
	if err := restore(ctx, u.Cluster); err != nil {
		return err
	}
	leader, _, err := roles(ctx, u.Cluster)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(u.Members, func(other *cluster.Member) bool { return u.old[other] != u.old[leader] }) {
		u.mixedUnder[u.old[leader]] = true
	}
	age := map[bool]string{true: "old", false: "new"}
	fmt.Fprintf(u.out, "%v is back, %s; %v leads, %s\n", m, age[old], leader, age[u.old[leader]])
	return awaitProgress(ctx, u.workloads)
}

// expectRefusal shows that the new protocol is on: the released program then
// cannot take a member's place.
func (u *upgrade) expectRefusal(ctx context.Context) error {
	_, m, err := roles(ctx, u.Cluster)
	if err != nil {
		return err
	}
	m.UseBinary(u.released)
	if err := errors.Join(m.Stop(), m.Start()); err != nil {
		return err
	}
	if err := until(ctx, "the released program is refused", func() bool { return m.Crashed() != nil }); err != nil {
		return err
	}
	fmt.Fprintf(u.out, "the released program is now refused: %s\n", m.LogTail(1))
	m.UseBinary("")
	if err := m.Start(); err != nil {
		return err
	}
	_, err = agreedReplica(ctx, u.Cluster)
	return err
}
