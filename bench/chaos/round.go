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

func (r round) run(ctx context.Context) (err error) {
	c, err := cluster.New(cluster.Options{
		Dir: r.dir, Voters: r.voters, Observers: r.observers, Proxied: true,
		// Small files make members sync from snapshots as well as from logs.
		Settings: map[string]string{
			"tickTime": fmt.Sprint(tick.Milliseconds()), "syncLimit": "8", "initLimit": "30", "snapCount": "500", "preAllocSize": "64",
		},
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	if err := restore(ctx, c); err != nil {
		return err
	}
	if err := createRoots(c.Addrs()); err != nil {
		return err
	}
	fmt.Fprintf(r.out, "seed %d: %d voters, %d observers\n", r.seed, r.voters, r.observers)
	workloads := []workload{new(ledger), newRegisters(r.dir), new(locking)}
	if err := r.torment(ctx, c, workloads); err != nil {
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

// torment runs the workloads under faults, and then until each moves again.
func (r round) torment(ctx context.Context, c *cluster.Cluster, workloads []workload) error {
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
	n := nemesis{Cluster: c, Rand: rand.New(rand.NewPCG(r.seed, 0)), voters: r.voters, out: r.out}
	if err := n.run(ctx, r.duration); err != nil {
		return errors.Join(context.Cause(ctx), err)
	}
	return awaitProgress(ctx, workloads)
}

func awaitProgress(ctx context.Context, workloads []workload) error {
	for _, w := range workloads {
		ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("the faults are over, but %T is stuck", w))
		for before := w.progress(); w.progress() == before && ctx.Err() == nil; {
			sleep(ctx, tick)
		}
		err := context.Cause(ctx)
		if cancel(); err != nil {
			return err
		}
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
