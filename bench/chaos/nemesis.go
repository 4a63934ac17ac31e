package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

// longestFault outlasts syncLimit and a lock's session. Many faults are shorter than both.
const longestFault = 25 * tick

// nemesis causes one fault after another.
type nemesis struct {
	*cluster.Cluster
	*rand.Rand
	voters int
	out    io.Writer
}

type fault struct {
	name  string
	cause func(victims []*cluster.Member) error
}

func toEach(do func(*cluster.Member) error) func([]*cluster.Member) error {
	return func(victims []*cluster.Member) (err error) {
		for _, m := range victims {
			err = errors.Join(err, do(m))
		}
		return err
	}
}

func (n nemesis) faults() []fault {
	return []fault{
		{"kill -9", toEach((*cluster.Member).Kill)},
		{"SIGSTOP", toEach((*cluster.Member).Pause)},
		{"partition", func(victims []*cluster.Member) error { return n.Partition(victims...) }},
		{"SIGTERM", toEach((*cluster.Member).Stop)},
		{"reset the links of", toEach(func(m *cluster.Member) error { n.ResetLinks(m); return nil })},
		// What they have logged alone must not outlive a later leader's history.
		{"partition, then kill -9", func(victims []*cluster.Member) error {
			err := n.Partition(victims...)
			time.Sleep(tick)
			return errors.Join(err, toEach((*cluster.Member).Kill)(victims))
		}},
	}
}

// run goes through all faults in shuffled turns, so that a short round has each.
func (n nemesis) run(ctx context.Context, duration time.Duration) error {
	for begun := time.Now(); time.Since(begun) < duration; {
		faults := n.faults()
		for _, i := range n.Perm(len(faults)) {
			sleep(ctx, n.upTo(longestFault/2))
			if err := n.strike(ctx, faults[i], time.Since(begun)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (n nemesis) upTo(d time.Duration) time.Duration { return time.Duration(n.Int64N(int64(d))) }

func (n nemesis) strike(ctx context.Context, f fault, at time.Duration) error {
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	leader, err := n.Leader(waiting)
	if err != nil {
		return err
	}
	victims, length := n.victims(leader), n.upTo(longestFault)
	fmt.Fprintf(n.out, "%5.1fs %s %v for %.1fs; %v leads\n", at.Seconds(), f.name, victims, length.Seconds(), leader)
	if err := f.cause(victims); err != nil {
		return err
	}
	sleep(ctx, length)
	return restore(ctx, n.Cluster)
}

// victims is mostly a minority with the leader in it, and sometimes any number.
func (n nemesis) victims(leader *cluster.Member) []*cluster.Member {
	members := slices.Clone(n.Members)
	n.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	if at := slices.Index(members, leader); n.IntN(3) > 0 {
		members[0], members[at] = leader, members[0]
	}
	most := (n.voters - 1) / 2
	if n.IntN(3) == 0 {
		most = len(members)
	}
	return members[:1+n.IntN(most)]
}

// restore ends all faults and waits for every member. One that exited unasked is an error.
func restore(ctx context.Context, c *cluster.Cluster) error {
	c.Heal()
	for _, m := range c.Members {
		if err := m.Crashed(); err != nil {
			return err
		}
		if err := errors.Join(m.Start(), m.Resume()); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return c.AwaitServing(ctx)
}
