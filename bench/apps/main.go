// Command apps measures what the loss of a leader costs real applications, on
// Troupe and on Apache ZooKeeper. It takes far too long for CI. Run it inside a clone:
//
//	sudo apt-get install maven default-jdk-headless clickhouse-server patroni postgresql python3-kazoo
//	go run ./bench/apps [-apps kafka,clickhouse,patroni] [-only troupe] [-watch 30s]
//
// Each application keeps its default timeouts, and does one small piece of work
// after another. It is connected to two observers of three voters, so that its own
// member is never the leader. In the last fault that member is frozen itself. The
// command fails if work that was acknowledged is lost.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/load"
)

// An application is a real program that depends on ZooKeeper.
type application interface {
	// start runs its processes. It does not wait for them.
	start(ctx context.Context, s *site) error
	// prepare makes what work needs. It is called until it succeeds.
	prepare(ctx context.Context) error
	// work does piece n, counting from 0. After a failure it is asked for the same piece.
	work(ctx context.Context, n int) error
	// count returns how many pieces it has kept.
	count(ctx context.Context) (int, error)
}

var applications = map[string]func() application{
	"kafka":      func() application { return new(kafka) },
	"clickhouse": func() application { return new(clickHouse) },
	"patroni":    func() application { return new(patroni) },
}

func main() {
	names := flag.String("apps", "kafka,clickhouse,patroni", "the applications to run")
	only := flag.String("only", "", "run on one `side`: troupe or apache")
	watch := flag.Duration("watch", 30*time.Second, "the least time for which each fault lasts; Patroni needs 20s to show harm")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, strings.Split(*names, ","), *only, *watch, os.Stdout)
	stop()
	cluster.RemoveBinary()
	if err != nil {
		fmt.Fprintln(os.Stderr, "apps:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, names []string, only string, watch time.Duration, out io.Writer) (err error) {
	kinds := map[string][]cluster.Kind{"": {cluster.Apache, cluster.Troupe}, "apache": {cluster.Apache}, "troupe": {cluster.Troupe}}[only]
	if kinds == nil {
		return fmt.Errorf("-only takes troupe or apache, not %q", only)
	}
	for _, name := range names {
		if applications[name] == nil {
			return fmt.Errorf("-apps takes kafka, clickhouse and patroni, not %q", name)
		}
	}
	fmt.Fprint(out, "| Application | Servers | Fault | Longest pause | Failed attempts |\n|---|---|---|--:|--:|\n")
	for _, name := range names {
		for _, kind := range kinds {
			t := trial{app: applications[name](), watch: watch, report: func(fault string, c cost) {
				fmt.Fprintf(out, "| %s | %v | %s | %s | %d |\n", name, kind, fault, load.Span(c.pause), c.failures)
			}}
			if failure := t.run(ctx, kind); failure != nil {
				err = errors.Join(err, fmt.Errorf("%s on %v: %w", name, kind, failure))
			}
			if ctx.Err() != nil {
				return err
			}
		}
	}
	return err
}
