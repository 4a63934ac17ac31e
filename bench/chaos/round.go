package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

const (
	tick = 100 * time.Millisecond
	// patience bounds each wait for servers that have no fault left.
	patience = 2 * time.Minute
	// sessionsPerWorkload is enough for each workload to contend with itself.
	sessionsPerWorkload = 4
)

// A workload is load that can be checked afterwards.
type workload interface {
	// work runs one session until ctx is done. It rides out faults, and returns
	// only an error that no fault can excuse.
	work(ctx context.Context, servers []string, worker int) error
	// progress counts the operations that have succeeded.
	progress() int
	// check judges what the sessions saw, given the tree as it ended, and sums it up.
	check(final replica) (string, error)
}

// round is one ensemble's life.
type round struct {
	dir               string
	voters, observers int
	duration          time.Duration
	seed              uint64
	out               io.Writer
}

// usualSettings are those of Apache's sample zoo.cfg.
var usualSettings = map[string]string{"tickTime": "2000", "initLimit": "10", "syncLimit": "5"}

// start returns an ensemble of the round's size that serves. The caller must Close it.
func (r round) start(ctx context.Context, options cluster.Options) (*cluster.Cluster, error) {
	options.Voters, options.Observers = r.voters, r.observers
	c, err := cluster.New(options)
	if err != nil {
		return nil, err
	}
	if err := restore(ctx, c); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (r round) checkFaults(ctx context.Context) (err error) {
	// Small files make members sync from snapshots as well as from logs.
	c, err := r.start(ctx, cluster.Options{Dir: r.dir, Proxied: true, Settings: map[string]string{
		"tickTime": fmt.Sprint(tick.Milliseconds()), "syncLimit": "8", "initLimit": "30", "snapCount": "500", "preAllocSize": "64",
	}})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	fmt.Fprintf(r.out, "seed %d: %d voters, %d observers\n", r.seed, r.voters, r.observers)
	n := nemesis{Cluster: c, Rand: rand.New(rand.NewPCG(r.seed, 0)), voters: r.voters, out: r.out}
	workloads := []workload{new(ledger), newRegisters(r.dir), new(locking)}
	return r.underLoad(ctx, c, workloads, func(ctx context.Context) error { return n.run(ctx, r.duration) })
}

// underLoad runs the workloads while trouble lasts, and then checks them and the members' trees.
func (r round) underLoad(ctx context.Context, c *cluster.Cluster, workloads []workload, trouble func(context.Context) error) error {
	if err := createRoots(c.Addrs()); err != nil {
		return err
	}
	if err := torment(ctx, c, workloads, trouble); err != nil {
		return err
	}
	final, err := agreedReplica(ctx, c)
	if err != nil {
		return err
	}
	fmt.Fprintf(r.out, "replicas: %d are identical, with %d nodes\n", len(c.Members), len(final))
	for _, w := range workloads {
		summary, failure := w.check(final)
		if err = errors.Join(err, failure); failure == nil {
			fmt.Fprintln(r.out, summary)
		}
	}
	return err
}

// torment runs the workloads before the trouble, during it, and until each moves again.
func torment(ctx context.Context, c *cluster.Cluster, workloads []workload, trouble func(context.Context) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer fail(nil)
	for _, w := range workloads {
		for worker := range sessionsPerWorkload {
			workers.Go(func() {
				if err := w.work(ctx, c.Addrs(), worker); err != nil {
					fail(err)
				}
			})
		}
	}
	if err := awaitProgress(ctx, workloads); err != nil {
		return err
	}
	if err := trouble(ctx); err != nil {
		return errors.Join(context.Cause(ctx), err)
	}
	return awaitProgress(ctx, workloads)
}

func awaitProgress(ctx context.Context, workloads []workload) error {
	for _, w := range workloads {
		before := w.progress()
		if err := until(ctx, fmt.Sprintf("%T moves on", w), func() bool { return w.progress() != before }); err != nil {
			return err
		}
	}
	return nil
}

func until(ctx context.Context, what string, holds func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for !holds() && ctx.Err() == nil {
		sleep(ctx, tick/10)
	}
	if ctx.Err() != nil {
		return fmt.Errorf("gave up waiting until %s: %w", what, context.Cause(ctx))
	}
	return nil
}

// roles finds the leader, and a voter that follows it.
func roles(ctx context.Context, c *cluster.Cluster) (leader, follower *cluster.Member, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if leader, err = c.Leader(ctx); leader == c.Members[0] {
		return leader, c.Members[1], nil
	}
	return leader, c.Members[0], err
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
