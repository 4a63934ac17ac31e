// Command overload drives the limits on clients all at once against three real
// servers under a memory limit, and kills one of them after each round. For each
// round it prints what the servers use and how a well-behaved client fares. Memory,
// descriptors and disk should level off. It needs Linux, and runs inside a clone:
//
//	go run ./bench/overload [-rounds 3] [-round 1m] [-herd 2000] [-memory 512]
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

type options struct {
	rounds, herd, memoryMiB int
	round                   time.Duration
}

func main() {
	var o options
	flag.IntVar(&o.rounds, "rounds", 3, "rounds, each of which ends with the kill and restart of one member")
	flag.DurationVar(&o.round, "round", time.Minute, "how long a round lasts")
	flag.IntVar(&o.herd, "herd", 2000, "clients that list a node of 40,000 children whenever it changes")
	flag.IntVar(&o.memoryMiB, "memory", 512, "each server's memoryLimitInMb")
	flag.Parse()
	if o.rounds < 1 || o.round <= 0 || o.herd < 0 || o.memoryMiB < 1 || flag.NArg() > 0 {
		fmt.Fprintln(os.Stderr, "overload: it takes a round or more, of a positive length, a positive memory limit, and no arguments")
		os.Exit(2)
	}
	if err := inTemporaryDir(o); err != nil {
		fmt.Fprintln(os.Stderr, "overload:", err)
		os.Exit(1)
	}
}

func inTemporaryDir(o options) error {
	defer cluster.RemoveBinary()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	dir, err := os.MkdirTemp("", "troupe-overload")
	if err != nil {
		return err
	}
	if err := run(ctx, o, dir, os.Stdout); err != nil {
		return fmt.Errorf("%w\nthe servers' logs and data are in %s", err, dir)
	}
	return os.RemoveAll(dir)
}

func run(ctx context.Context, o options, dir string, out io.Writer) error {
	servers, err := cluster.Start(ctx, cluster.Options{Dir: dir, Voters: 3, Settings: map[string]string{
		"tickTime": "2000", "maxClientCnxns": "0", "memoryLimitInMb": strconv.Itoa(o.memoryMiB),
	}})
	if err != nil {
		return err
	}
	defer servers.Close()
	if err := plant(servers.Addrs()[0]); err != nil {
		return fmt.Errorf("making the nodes: %w", err)
	}
	var clients sync.WaitGroup
	defer clients.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watcher, err := newBystander(ctx, servers.ConnectString())
	if err != nil {
		return err
	}
	clients.Go(func() { watcher.run(ctx) })
	for _, kind := range heavyClients(o.herd) {
		for range kind.count {
			clients.Go(func() { kind.repeat(ctx, servers.Addrs()) })
		}
	}

	fmt.Fprintln(out, heading)
	for round := range o.rounds {
		if !pause(ctx, o.round) {
			return ctx.Err()
		}
		if err := report(out, round+1, o, servers, watcher); err != nil {
			return err
		}
		victim := servers.Members[round%len(servers.Members)]
		if err := victim.Kill(); err != nil {
			return err
		}
		if err := victim.Start(); err != nil {
			return err
		}
	}
	return nil
}

// pause reports false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
