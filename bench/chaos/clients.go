package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troupe-zk/troupe/bench/cluster"
)

// A witness is a client that should not notice the loss of the leader.
type witness interface {
	fmt.Stringer
	// attend opens a session on one member, takes the lead among its like or else
	// makes an ephemeral node, and sets a watch. Then it counts up the version of
	// the node at path, one write after another, and never tries a write again.
	attend(ctx context.Context, addr, path string) error
	// testify ends that after one more write. It returns the number of writes, or
	// the first change of state, error, or lost node or watch.
	testify(ctx context.Context) (writes int, err error)
}

// leaderFault takes the leader away.
type leaderFault struct {
	name  string
	cause func(*cluster.Member) error
}

func leaderFaults(c *cluster.Cluster) []leaderFault {
	return []leaderFault{
		{"stopped", (*cluster.Member).Stop},
		{"killed", (*cluster.Member).Kill},
		{"frozen", (*cluster.Member).Pause},
		{"unplugged", func(m *cluster.Member) error { return c.Partition(m) }},
	}
}

func (r round) checkClients(ctx context.Context) error {
	return r.withWitnesses(ctx, func(c *cluster.Cluster, witnesses []witness) error {
		for _, f := range leaderFaults(c) {
			leader, follower, err := roles(ctx, c)
			if err != nil {
				return err
			}
			if err := r.observe(ctx, c, witnesses, follower, leader, f); err != nil {
				return fmt.Errorf("the leader was %s: %w", f.name, err)
			}
		}
		return nil
	})
}

func (r round) withWitnesses(ctx context.Context, f func(*cluster.Cluster, []witness) error) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	programs, err := startPrograms(ctx, r.dir)
	if err != nil {
		return err
	}
	c, err := r.start(ctx, cluster.Options{Dir: r.dir, Proxied: true, Settings: usualSettings})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	return f(c, append(programs, new(goWitness)))
}

// observe keeps the witnesses on one member while the leader goes, and comes back as a follower.
func (r round) observe(ctx context.Context, c *cluster.Cluster, witnesses []witness, on, leader *cluster.Member, f leaderFault) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var attending errgroup.Group
	for _, w := range witnesses {
		attending.Go(func() error { return w.attend(ctx, on.Addr, fmt.Sprintf("/%v-%s", w, f.name)) })
	}
	if err := attending.Wait(); err != nil {
		return err
	}
	began := time.Now()
	if err := f.cause(leader); err != nil {
		return err
	}
	if err := until(ctx, "another member leads", func() bool { return anotherLeads(ctx, c, leader) }); err != nil {
		return err
	}
	took := time.Since(began)
	if err := restore(ctx, c); err != nil {
		return err
	}
	if err := until(ctx, "the old leader follows", func() bool { return hasMode(ctx, leader, cluster.Follower) }); err != nil {
		return err
	}
	var failures error
	for _, w := range witnesses {
		if writes, err := w.testify(ctx); err != nil {
			failures = errors.Join(failures, fmt.Errorf("%v noticed: %w", w, err))
		} else {
			fmt.Fprintf(r.out, "the leader was %s, and replaced within %v: %v noticed nothing in %d writes\n", f.name, took.Round(time.Millisecond), w, writes)
		}
	}
	return failures
}

func anotherLeads(ctx context.Context, c *cluster.Cluster, old *cluster.Member) bool {
	for _, m := range c.Members {
		if m != old && hasMode(ctx, m, cluster.Leader) {
			return true
		}
	}
	return false
}

func hasMode(ctx context.Context, m *cluster.Member, mode string) bool {
	status, err := m.Status(ctx)
	return err == nil && status.Mode == mode
}
