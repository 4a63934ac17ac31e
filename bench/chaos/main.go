// Command chaos runs real servers, with real clients, through faults. Run it
// inside a clone:
//
//	go run ./bench/chaos [-check faults] [-duration 30s] [-rounds 1] [-voters 3] [-observers 0] [-seed N]
//
// The check "faults" kills, pauses and partitions servers under load, and then
// checks what the clients saw:
//
//   - every acknowledged create is there, and no other;
//   - reads, writes and compare-and-sets are linearizable;
//   - the holders of a lock never overlap, by their fencing tokens;
//   - all members end with the same tree.
//
// The check "clients" stops, kills, freezes and unplugs the leader, and fails if
// Curator, kazoo or the Go client on another member notices.
//
// The check "calm" fails if there is an election under hardships that call for
// none. "calm-hog", "calm-far", "calm-link" and "calm-pause" each run one of those.
//
// The check "upgrade" takes an ensemble under load from the first release to this
// code, one member at a time, and fails if a write or a session is lost.
package main

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/signal"
	"slices"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

type check func(round, context.Context) error

func checks() map[string]check {
	all := map[string]check{
		"faults": round.checkFaults, "clients": round.checkClients, "upgrade": round.checkUpgrade,
		"calm": func(r round, ctx context.Context) error { return r.checkCalm(ctx, hardships...) },
	}
	for _, h := range hardships {
		all["calm-"+h.name] = func(r round, ctx context.Context) error { return r.checkCalm(ctx, h) }
	}
	return all
}

func main() {
	r := round{out: os.Stdout}
	names := strings.Join(slices.Sorted(maps.Keys(checks())), ", ")
	name := flag.String("check", "faults", "what to check: one of "+names)
	flag.DurationVar(&r.duration, "duration", 30*time.Second, "how long a round has faults, or each hardship lasts")
	flag.IntVar(&r.voters, "voters", 3, "voting members, 3 or more")
	flag.IntVar(&r.observers, "observers", 0, "observers")
	flag.Uint64Var(&r.seed, "seed", uint64(rand.Uint32()), "picks the faults; their timing against the load still varies")
	rounds := flag.Int("rounds", 1, "rounds, each on a new ensemble and with the next seed")
	flag.Parse()
	switch {
	case checks()[*name] == nil:
		fmt.Fprintln(os.Stderr, "chaos: -check takes one of", names)
		os.Exit(2)
	case r.voters < 3 || r.observers < 0 || r.duration <= 0 || *rounds < 1 || flag.NArg() > 0:
		fmt.Fprintln(os.Stderr, "chaos: it takes 3 or more voters, a positive duration, a round or more, and no arguments")
		os.Exit(2)
	}
	if err := runRounds(checks()[*name], r, *rounds); err != nil {
		fmt.Fprintln(os.Stderr, "chaos:", err)
		os.Exit(1)
	}
}

func runRounds(run check, r round, rounds int) (err error) {
	defer cluster.RemoveBinary()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	for range rounds {
		if r.dir, err = os.MkdirTemp("", "troupe-chaos"); err != nil {
			return err
		}
		if err := run(r, ctx); err != nil {
			return fmt.Errorf("seed %d: %w\nthe servers' logs and data are in %s", r.seed, err, r.dir)
		}
		if err := os.RemoveAll(r.dir); err != nil {
			return err
		}
		r.seed++
	}
	return nil
}
