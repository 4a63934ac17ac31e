// Command versus measures Troupe beside Apache ZooKeeper: real processes on this
// machine, started from the same zoo.cfg and measured in turns. With -growth it
// measures Troupe alone, at a usual size and at ten times that. It needs Linux,
// where it reads the servers' memory, CPU time and open files.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	cluster.RemoveBinary()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "versus:", err)
		os.Exit(1)
	}
}

// bench is one invocation's settings.
type bench struct {
	rows, only            string
	rounds, threads       int
	duration, warmup      time.Duration
	scale                 float64
	growth, list          bool
	markdown              bool
	svg, profiles, parent string

	kinds    []cluster.Kind
	progress io.Writer
}

func parseFlags(args []string, progress io.Writer) (*bench, error) {
	b := &bench{progress: progress}
	flags := flag.NewFlagSet("versus", flag.ContinueOnError)
	flags.SetOutput(progress)
	flags.StringVar(&b.rows, "rows", "*", "rows to measure: `names` from -list with commas between, where * matches anything")
	flags.BoolVar(&b.list, "list", false, "list the rows, and measure nothing")
	flags.StringVar(&b.only, "only", "", "measure one `side`: troupe or apache")
	flags.BoolVar(&b.growth, "growth", false, "measure how Troupe's costs grow, and not Apache")
	flags.IntVar(&b.rounds, "rounds", 3, "measurements of each row on each side")
	flags.DurationVar(&b.duration, "duration", 3*time.Second, "length of one measurement")
	flags.DurationVar(&b.warmup, "warmup", 15*time.Second, "load to warm each JVM with; Troupe's processes get a tenth")
	flags.Float64Var(&b.scale, "scale", 1, "multiply the numbers of nodes, and all sizes of -growth, by this")
	flags.IntVar(&b.threads, "threads", max(1, runtime.NumCPU()/2), "threads that make the load")
	flags.BoolVar(&b.markdown, "markdown", false, "print Markdown tables")
	flags.StringVar(&b.svg, "svg", "", "draw the chart into this `file`; the README shows docs/versus.svg")
	flags.StringVar(&b.profiles, "profile", "", "save CPU profiles of Troupe in this `directory`, from an extra round of each row of load")
	flags.StringVar(&b.parent, "dir", os.TempDir(), "keep the servers' files under this `directory`, whose disk decides the cost of fsync")
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	b.kinds = map[string][]cluster.Kind{
		"": {cluster.Apache, cluster.Troupe}, "apache": {cluster.Apache}, "troupe": {cluster.Troupe},
	}[strings.ToLower(b.only)]
	switch {
	case flags.NArg() > 0:
		return nil, fmt.Errorf("%q is not a flag: pick rows with -rows", flags.Arg(0))
	case b.kinds == nil:
		return nil, fmt.Errorf("-only takes troupe or apache, not %q", b.only)
	case b.rounds < 1 || b.duration <= 0 || b.threads < 1 || b.warmup < 0:
		return nil, errors.New("-rounds, -duration and -threads must be above zero, and -warmup not below it")
	case !(b.scale > 0 && b.scale <= 100):
		return nil, fmt.Errorf("-scale must be above 0 and at most 100, not %v", b.scale)
	case b.svg != "" && (b.growth || b.only != ""):
		return nil, errors.New("-svg draws both sides, so it cannot go with -only or -growth")
	case (b.growth || b.profiles != "") && !slices.Contains(b.kinds, cluster.Troupe):
		return nil, errors.New("-growth and -profile are about Troupe, so they cannot go with -only apache")
	}
	if b.growth {
		b.kinds = []cluster.Kind{cluster.Troupe}
	}
	return b, nil
}

// row is what -rows selects.
type row struct{ name, about string }

// trial measures rows that share their servers.
type trial struct {
	rows []row
	run  func(ctx context.Context, t *table) error
	// table is shared by the trials whose figures belong together.
	table *table
}

func run(ctx context.Context, args []string, out, progress io.Writer) error {
	b, err := parseFlags(args, progress)
	if err != nil {
		return err
	}
	trials := b.comparisons()
	if b.growth {
		trials = b.growths()
	}
	if b.list {
		for _, t := range trials {
			for _, r := range t.rows {
				fmt.Fprintf(out, "%-16s %s\n", r.name, r.about)
			}
		}
		return nil
	}
	if trials, err = b.selected(trials); err != nil {
		return err
	}
	if err := b.prepare(); err != nil {
		return err
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(b.threads))

	// A trial that fails costs only its own rows.
	var failures []error
	var tables []*table
	for _, t := range trials {
		tables = append(tables, t.table)
		if err := t.run(ctx, t.table); ctx.Err() != nil {
			failures = append(failures, errors.New("interrupted"))
			break
		} else if err != nil {
			fmt.Fprintln(progress, "failed:", err)
			failures = append(failures, err)
		}
	}
	fmt.Fprintln(out, b.conditions())
	for _, t := range slices.Compact(tables) {
		t.write(out, b.markdown)
	}
	if b.svg != "" && len(failures) == 0 {
		return writeChart(b.svg, tables[0])
	}
	return errors.Join(failures...)
}

func (b *bench) wants(r row) bool {
	return slices.ContainsFunc(strings.Split(b.rows, ","), r.matches)
}

func (r row) matches(pattern string) bool {
	ok, _ := path.Match(pattern, r.name) // a bad pattern matches nothing, which is reported
	return ok
}

func (b *bench) selected(trials []trial) ([]trial, error) {
	for pattern := range strings.SplitSeq(b.rows, ",") {
		matches := func(r row) bool { return r.matches(pattern) }
		if !slices.ContainsFunc(trials, func(t trial) bool { return slices.ContainsFunc(t.rows, matches) }) {
			return nil, fmt.Errorf("no row is called %q: -list shows the names", pattern)
		}
	}
	return slices.DeleteFunc(trials, func(t trial) bool { return !slices.ContainsFunc(t.rows, b.wants) }), nil
}

// prepare finds what is missing before any time is spent, and keeps the build of
// Troupe out of the measurements.
func (b *bench) prepare() error {
	if _, err := cpuTime(os.Getpid()); err != nil {
		return err
	}
	if slices.Contains(b.kinds, cluster.Apache) {
		if _, err := cluster.ApacheClasspath(); err != nil {
			return fmt.Errorf("%w; or pass -only troupe", err)
		}
	}
	if b.svg != "" {
		if _, err := os.Stat(path.Dir(b.svg)); err != nil {
			return fmt.Errorf("-svg: %w", err)
		}
	}
	if b.profiles != "" {
		if err := os.MkdirAll(b.profiles, 0o750); err != nil {
			return fmt.Errorf("-profile: %w", err)
		}
	}
	if slices.Contains(b.kinds, cluster.Troupe) {
		_, err := cluster.TroupeBinary()
		return err
	}
	return nil
}

func (b *bench) conditions() string {
	text := fmt.Sprintf("%d cores (%s) shared by servers and load, loopback, fsync on, %d-byte values.\nRounds: %d of %v each. Figures are medians; ± is half the range.",
		runtime.NumCPU(), processorName(), valueSize, b.rounds, b.duration)
	if b.scale != 1 {
		text += fmt.Sprintf(" Sizes are scaled by %v.", b.scale)
	}
	return text
}

func (b *bench) scaled(n int) int { return max(1, int(float64(n)*b.scale)) }
