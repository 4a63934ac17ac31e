// Command floor measures the least that a blocking request can cost on this
// machine. It runs three processes that make the socket hops and the fsyncs of a
// ZooKeeper ensemble and do nothing else, under the load that bench/versus uses.
// They have no tree, sessions, checksums, elections or recovery.
//
//	go run ./bench/floor [-duration 3s] [-rounds 3] [-dir DIR]
package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/troupe-zk/troupe/bench/load"
)

// memberVariable makes the program a member. It holds the directory for the log,
// and the arguments are the leader's address for members, or none for the leader.
const memberVariable = "TROUPE_FLOOR_MEMBER"

var rows = []struct {
	about       string
	sessions    int
	readPercent float64
}{
	{"1 × 1 on a follower, writes", 1, 0},
	{"1 × 1 on a follower, reads", 1, 100},
	{"16 × 1 in flight, 90% reads", 16, 90},
	{"256 × 1 in flight, writes", 256, 0},
	{"256 × 1 in flight, reads", 256, 100},
}

func main() {
	if dir := os.Getenv(memberVariable); dir != "" {
		runMember(dir, strings.Join(os.Args[1:], ""))
	}
	duration := flag.Duration("duration", 3*time.Second, "length of one measurement")
	rounds := flag.Int("rounds", 3, "measurements of each row, of which the median is shown")
	parent := flag.String("dir", os.TempDir(), "keep the logs under this `directory`, whose disk decides the cost of fsync")
	flag.Parse()
	if *duration <= 0 || *rounds < 1 || flag.NArg() > 0 {
		exitOn(errors.New("it takes a positive duration, a round or more, and no arguments"))
	}
	runtime.GOMAXPROCS(max(1, runtime.NumCPU()/2)) // as bench/versus makes its load
	exitOn(measure(os.Stdout, *parent, *rounds, *duration))
}

func exitOn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "floor:", err)
		os.Exit(1)
	}
}

func measure(out io.Writer, parent string, rounds int, duration time.Duration) error {
	var servers []string
	var leader string
	for range members {
		clients, peers, stop, err := startMember(parent, leader)
		if err != nil {
			return err
		}
		defer stop()
		// The leader ends up last, so that a lone session is on a follower.
		servers, leader = slices.Insert(servers, 0, clients), cmp.Or(leader, peers)
	}
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "Work on 3 servers\tRate\tp50\tp99")
	for _, row := range rows {
		run, err := load.Start(load.Options{Servers: servers, Sessions: row.sessions, InFlight: 1, ReadPercent: row.readPercent, ValueSize: 100, Prefix: load.DefaultPrefix})
		if err != nil {
			return err
		}
		samples := make([]*load.Sample, rounds)
		_, err = run.Take(context.Background(), duration/6)
		for i := 0; i < rounds && err == nil; i++ {
			samples[i], err = run.Take(context.Background(), duration)
		}
		if err = cmp.Or(err, run.Stop()); err != nil {
			return err
		}
		slices.SortFunc(samples, func(a, b *load.Sample) int { return cmp.Compare(a.Rate(), b.Rate()) })
		median := samples[rounds/2]
		fmt.Fprintf(table, "%s\t%s/s\t%s\t%s\n", row.about, load.Figure(median.Rate()), load.Span(median.Latency(50)), load.Span(median.Latency(99)))
	}
	return table.Flush()
}

// startMember returns a member's two addresses. The member ends with its input.
func startMember(dir, leader string) (clients, peers string, stop func(), err error) {
	self, err := os.Executable()
	if err != nil {
		return "", "", nil, err
	}
	cmd := exec.Command(self, leader)
	cmd.Env, cmd.Stderr = append(os.Environ(), memberVariable+"="+dir), os.Stderr
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := cmp.Or(inErr, outErr, cmd.Start()); err != nil {
		return "", "", nil, err
	}
	stop = func() { _, _ = in.Close(), cmd.Wait() } // it has said what went wrong
	if _, err := fmt.Fscanln(bufio.NewReader(out), &clients, &peers); err != nil {
		stop()
		return "", "", nil, fmt.Errorf("a member did not start: %w", err)
	}
	return clients, peers, stop, nil
}
