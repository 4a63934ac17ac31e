// Command chaos runs real servers under load while it kills, pauses and
// partitions them, and then checks what the clients saw:
//
//   - every acknowledged create is there, and no other;
//   - reads, writes and compare-and-sets are linearizable;
//   - the holders of a lock never overlap, by their fencing tokens;
//   - all members end with the same tree.
//
// Run it inside a clone:
//
//	go run ./bench/chaos [-duration 30s] [-rounds 1] [-voters 3] [-observers 0] [-seed N]
package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

func main() {
	r := round{out: os.Stdout}
	flag.DurationVar(&r.duration, "duration", 30*time.Second, "how long each round has faults")
	flag.IntVar(&r.voters, "voters", 3, "voting members, 3 or more")
	flag.IntVar(&r.observers, "observers", 0, "observers")
	flag.Uint64Var(&r.seed, "seed", uint64(rand.Uint32()), "picks the faults; their timing against the load still varies")
	rounds := flag.Int("rounds", 1, "rounds, each on a new ensemble and with the next seed")
	flag.Parse()
	if r.voters < 3 || r.observers < 0 || r.duration <= 0 || *rounds < 1 || flag.NArg() > 0 {
		fmt.Fprintln(os.Stderr, "chaos: it takes 3 or more voters, a positive duration, a round or more, and no arguments")
		os.Exit(2)
	}
	if err := runRounds(r, *rounds); err != nil {
		fmt.Fprintln(os.Stderr, "chaos:", err)
		os.Exit(1)
	}
}

func runRounds(r round, rounds int) (err error) {
	defer cluster.RemoveBinary()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	for range rounds {
		if r.dir, err = os.MkdirTemp("", "troupe-chaos"); err != nil {
			return err
		}
		if err := r.run(ctx); err != nil {
			return fmt.Errorf("seed %d: %w\nthe servers' logs and data are in %s", r.seed, err, r.dir)
		}
		if err := os.RemoveAll(r.dir); err != nil {
			return err
		}
		r.seed++
	}
	return nil
}
