package cli

import (
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/troupe-zk/troupe/bench/load"
	"github.com/troupe-zk/troupe/bench/mailbox"
	"github.com/troupe-zk/troupe/netio/sasl"
)

func benchCommands() []*cobra.Command {
	bench := &cobra.Command{
		Use:   "bench",
		Short: "Measure mailboxes, or any ZooKeeper server",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	bench.AddCommand(benchLoadCommand(), benchMailboxCommand())
	return []*cobra.Command{bench}
}

type loadFlags struct {
	load.Options
	access           accessFlags
	servers          string
	duration, warmup time.Duration
	threads          int
	ping, json       bool
}

func benchLoadCommand() *cobra.Command {
	var f loadFlags
	cmd := &cobra.Command{
		Use:   "load",
		Short: "Put load on any ZooKeeper server, and print throughput and latency",
		Long: `Put load on any ZooKeeper server, and print throughput and latency.

Each session reads and writes an ephemeral node of its own, so nothing is left
behind. Every reply is checked for its order, its version and its value, and a
wrong one ends the run. A session sends a new request for each reply, so more in
flight means more latency. Ctrl-C ends the run early and prints the figures.

A session whose socket breaks, as at an election, goes on at the next server, after
a check that no acknowledged write is missing. A run that fails still prints what
it has measured. Servers take 60 connections from one address unless
maxClientCnxns says otherwise.`,
		Example: `  troupe bench load --reads 100
  troupe bench load --server 127.0.0.1:2181,127.0.0.1:2182 --sessions 1 --in-flight 1 --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.servers, "server", cmp.Or(os.Getenv("TROUPE_SERVER"), "127.0.0.1:2181"), "servers that get the sessions in turn: `HOST:PORT,...[/chroot]`, or $TROUPE_SERVER")
	flags.IntVar(&f.Sessions, "sessions", 32, "sessions, each on its own connection")
	flags.IntVar(&f.InFlight, "in-flight", 64, "requests that each session keeps under way")
	flags.Float64Var(&f.ReadPercent, "reads", 90, "`percent` of requests that are reads")
	flags.IntVar(&f.ValueSize, "size", 100, "`bytes` in a value")
	flags.DurationVar(&f.duration, "duration", 10*time.Second, "how long to measure")
	flags.DurationVar(&f.warmup, "warmup", time.Second, "how long to run before measuring")
	flags.IntVar(&f.threads, "threads", max(1, runtime.GOMAXPROCS(0)/2), "threads that make the load")
	flags.BoolVar(&f.ping, "ping", false, "also ping each server every few milliseconds, without which Apache 3.8.0 can stall")
	flags.BoolVar(&f.json, "json", false, "print the result as JSON")
	f.access.addPasswordsAndTLS(cmd)
	return cmd
}

func (f *loadFlags) resolve() error {
	switch {
	case f.duration <= 0:
		return fmt.Errorf("--duration must be above zero, not %v", f.duration)
	case f.warmup < 0:
		return fmt.Errorf("--warmup must not be negative, as %v is", f.warmup)
	case f.threads < 1 || f.threads > runtime.NumCPU():
		return fmt.Errorf("--threads must be from 1 to %d, not %d", runtime.NumCPU(), f.threads)
	}
	hosts, root, _ := strings.Cut(f.servers, "/")
	f.Prefix = strings.TrimSuffix("/"+root, "/") + load.DefaultPrefix
	for host := range strings.SplitSeq(hosts, ",") {
		if host = strings.TrimSpace(host); host == "" {
			return fmt.Errorf("--server %q has an empty entry", f.servers)
		}
		if _, _, err := net.SplitHostPort(host); err != nil {
			host = net.JoinHostPort(strings.Trim(host, "[]"), "2181")
		}
		f.Servers = append(f.Servers, host)
	}
	return nil
}

func (f *loadFlags) resolveAccess(cmd *cobra.Command) (err error) {
	if f.Access.TLS, err = f.access.tlsConfig(); err != nil {
		return err
	}
	user := f.access.digest + f.access.sasl
	if user == "" {
		return nil
	}
	password, err := askPassword(user, cmd.ErrOrStderr())
	if f.access.digest != "" {
		f.Access.Digest = user + ":" + password
		return err
	}
	f.Access.SASL = func() sasl.Initiator {
		var seed [32]byte
		_, _ = cryptorand.Read(seed[:]) // documented never to fail
		return sasl.NewClient(sasl.ForClients, user, password, rand.NewChaCha8(seed))
	}
	return err
}

func (f *loadFlags) run(cmd *cobra.Command) error {
	if err := f.resolve(); err != nil {
		return err
	}
	if err := f.resolveAccess(cmd); err != nil {
		return err
	}
	f.Resume = true
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(f.threads))
	if f.ping {
		defer f.Access.Ping(f.Servers)()
	}
	run, err := load.Start(f.Options)
	if err != nil {
		return err
	}
	ctx, restoreSignals := signal.NotifyContext(cmd.Context(), os.Interrupt)
	sample, err := f.measure(ctx, run, cmd.ErrOrStderr())
	restoreSignals()
	err = cmp.Or(err, run.Stop())
	if sample.Requests == 0 {
		return cmp.Or(err, errors.New("no reply came while measuring: give it longer"))
	}
	return cmp.Or(f.print(cmd.OutOrStdout(), sample), err)
}

func (f *loadFlags) measure(ctx context.Context, run *load.Run, progress io.Writer) (*load.Sample, error) {
	step, show := time.Second, func(_ time.Duration, text string) { fmt.Fprintln(progress, text) }
	if file, ok := progress.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		bar := progressbar.NewOptions64(int64(f.duration), progressbar.OptionSetWriter(progress),
			progressbar.OptionSetDescription("warming up"), progressbar.OptionSetRenderBlankState(true),
			progressbar.OptionSetPredictTime(false), progressbar.OptionSetWidth(20), progressbar.OptionClearOnFinish())
		defer func() { _ = bar.Finish() }() // a bar that cannot be drawn harms no figure
		step, show = 250*time.Millisecond, func(done time.Duration, text string) {
			bar.Describe(text)
			_ = bar.Set64(int64(min(done, f.duration)))
		}
	} else if f.json {
		progress = io.Discard
	}
	total := load.NewSample()
	if _, err := run.Take(ctx, f.warmup); err != nil {
		return total, err
	}
	for total.Elapsed < f.duration && ctx.Err() == nil {
		last, err := run.Take(ctx, min(step, f.duration-total.Elapsed))
		if total.Add(last); err != nil {
			return total, err
		}
		show(total.Elapsed, fmt.Sprintf("%5.1f s %10s requests/s, p99 %8s", total.Elapsed.Seconds(), load.Figure(last.Rate()), load.Span(last.Latency(99))))
	}
	return total, nil
}

func (f *loadFlags) print(out io.Writer, s *load.Sample) error {
	cores := s.CPU.Seconds() / s.Elapsed.Seconds()
	if f.json {
		return json.NewEncoder(out).Encode(struct {
			load.Options
			Seconds   float64       `json:"seconds"`
			Requests  int64         `json:"requests"`
			Writes    int64         `json:"writes"`
			PerSecond float64       `json:"requests_per_second"`
			P50       time.Duration `json:"p50_ns"`
			P99       time.Duration `json:"p99_ns"`
			P999      time.Duration `json:"p99_9_ns"`
			Max       time.Duration `json:"max_ns"`
			Cores     float64       `json:"generator_cores,omitempty"`
			Breaks    int64         `json:"broken_sockets"`
			Lost      int64         `json:"unanswered_requests"`
		}{f.Options, s.Elapsed.Seconds(), s.Requests, s.Writes, s.Rate(), s.Latency(50), s.Latency(99), s.Latency(99.9), s.Latency(100), cores, s.Breaks, s.Unanswered})
	}
	fmt.Fprintf(out, "load        %d × %d in flight on %s, %v%% reads, %d-byte values\n",
		f.Sessions, f.InFlight, strings.Join(f.Servers, ","), f.ReadPercent, f.ValueSize)
	fmt.Fprintf(out, "checked     %s reads and %s writes in %s\n", load.Count(s.Requests-s.Writes), load.Count(s.Writes), load.Span(s.Elapsed))
	fmt.Fprintf(out, "throughput  %s requests/s\n", load.Figure(s.Rate()))
	_, err := fmt.Fprintf(out, "latency     p50 %s, p99 %s, p99.9 %s, max %s\n",
		load.Span(s.Latency(50)), load.Span(s.Latency(99)), load.Span(s.Latency(99.9)), load.Span(s.Latency(100)))
	if s.Breaks > 0 {
		fmt.Fprintf(out, "broken      %s sockets, with %s requests unanswered, which the latency leaves out\n", load.Count(s.Breaks), load.Count(s.Unanswered))
	}
	if cores > 0 {
		fmt.Fprintf(out, "generator   %.2f cores used, of %d allowed by --threads\n", cores, f.threads)
	}
	return err
}

func benchMailboxCommand() *cobra.Command {
	opts := mailbox.Defaults()
	var duration time.Duration
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "mailbox",
		Short: "Measure Troupe's mailbox beside protoactor's default and a Go channel",
		Long: `Measure Troupe's mailbox beside protoactor's default and a Go channel.

  one-sender    one goroutine sends batches to one actor
  many-senders  several goroutines do
  ping-pong     two actors return one message, --batch times in a row
  chain         batches pass down a chain, by default as long as the leader's
  idle-chain    one message at a time passes down that chain
  own-goroutine as one-sender, to an actor that may block, as users' actors may
  request-reply as ping-pong, between two such actors

A sender waits for each batch to arrive, and each arrival counts as a message.
Latency is that of a batch's last message: to the end of a chain, or there and
back in ping-pong and request-reply. In the rows marked INLINE an idle actor runs
on its sender's goroutine, so their latencies hold no wake-up, as the others do.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if duration <= 0 {
				return fmt.Errorf("--duration must be above zero, not %v", duration)
			}
			return measureMailboxes(cmd.OutOrStdout(), opts, duration, asJSON)
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&opts.Senders, "senders", opts.Senders, "senders in many-senders")
	flags.IntVar(&opts.Chain, "chain", opts.Chain, "actors in a chain")
	flags.IntVar(&opts.Batch, "batch", opts.Batch, "messages that a sender sends before it waits")
	flags.DurationVar(&duration, "duration", 500*time.Millisecond, "how long to measure each line")
	flags.BoolVar(&asJSON, "json", false, "print the results as JSON")
	return cmd
}

func measureMailboxes(out io.Writer, opts mailbox.Options, duration time.Duration, asJSON bool) error {
	shapes, err := mailbox.Shapes(opts)
	if err != nil {
		return err
	}
	// Fixed widths let each line appear as soon as it is measured.
	const columns = "%-13s %-10s %-6s %12s %9s %9s %11s %10s\n"
	table := out
	if asJSON {
		table = io.Discard
	}
	fmt.Fprintf(table, columns, "SHAPE", "MAILBOX", "INLINE", "MESSAGES/S", "P50", "P99", "ALLOCS/MSG", "BYTES/MSG")
	var results []mailbox.Result
	for _, shape := range shapes {
		for _, kind := range mailbox.Kinds() {
			r := mailbox.Measure(shape, kind, mailbox.Limit{Duration: duration})
			results = append(results, r)
			inline := "no"
			if r.Inline {
				inline = "yes"
			}
			fmt.Fprintf(table, columns, r.Shape, r.Kind, inline, load.Figure(r.PerSecond), load.Span(r.P50), load.Span(r.P99),
				fmt.Sprintf("%.2f", r.Allocations), fmt.Sprintf("%.1f", r.Bytes))
		}
	}
	if !asJSON {
		return nil
	}
	return json.NewEncoder(out).Encode(struct {
		mailbox.Options
		Results []mailbox.Result `json:"results"`
	}{opts, results})
}
