package cli

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/troupe-zk/troupe/cmd/internal/dev"
	"github.com/troupe-zk/troupe/cmd/internal/inspect"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/admin"
)

func inspectCommands() []*cobra.Command {
	return []*cobra.Command{actorsCommand(), statusCommand(), traceCommand()}
}

// sortedRows is how many actors --sort lists without --all.
const sortedRows = 25

type actorsFlags struct {
	view                      inspect.View
	access                    accessFlags
	address                   string
	all, watch, asJSON, asDot bool
}

func actorsCommand() *cobra.Command {
	var f actorsFlags
	cmd := &cobra.Command{
		Use:   "actors [ACTOR]",
		Short: "Show a running server's supervision tree, or one actor in detail",
		Long: "Show a running server's actors: each one's mailbox, messages processed and their rate,\n" +
			"share of time busy, restarts, and its own line of state. Stuck actors are named.\n\n" +
			"With an actor's name or path, show its messages by type, its mailbox over the last\n" +
			"minutes, its strategy and its last failures.",
		Example: "  troupe actors --watch --sort busy\n  troupe actors final\n  troupe actors --admin 8082 --json\n" +
			"  troupe actors --dot | dot -Tsvg > actors.svg",
		Args: cobra.MaximumNArgs(1),
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&f.address, "admin", "", "the server's admin port, as `HOST:PORT` or a URL (default 127.0.0.1:8080, then those of troupe dev)")
	flags.BoolVar(&f.watch, "watch", false, "redraw every second")
	flags.BoolVar(&f.asJSON, "json", false, "print the tree as JSON")
	flags.BoolVar(&f.asDot, "dot", false, "print the tree for Graphviz")
	flags.BoolVar(&f.all, "all", false, "list every connection, however many there are")
	flags.Var(&f.view.Order, "sort", "list the actors by rate, busy or mailbox, the highest first")
	f.access.addCertificates(cmd)
	cmd.MarkFlagsMutuallyExclusive("watch", "json", "dot")
	cmd.MarkFlagsMutuallyExclusive("sort", "json", "dot")
	return cmd
}

func (f *actorsFlags) run(cmd *cobra.Command, args []string) (err error) {
	port := inspect.Admin{Addresses: []string{f.address}, Unfolded: f.all || f.view.Order != ""}
	if !cmd.Flags().Changed("admin") {
		port.Addresses = slices.Compact(slices.Concat(
			[]string{netio.Loopback(admin.DefaultPort), netio.Loopback(devAdminPort)}, dev.FindRunning().Admins))
	}
	if port.TLS, err = f.access.tlsConfig(); err != nil {
		return err
	}
	if !f.all {
		f.view.Rows = sortedRows
	}
	if len(args) > 0 {
		if f.view.Actor = args[0]; f.asDot || f.view.Order != "" {
			return errors.New("--dot and --sort are for all actors, not for one")
		}
	}
	ctx, stop := untilSignal(cmd.Context())
	defer stop()
	out := cmd.OutOrStdout()
	switch {
	case f.watch:
		return f.view.Watch(ctx, out, &port)
	case !f.asJSON && !f.asDot:
		return f.view.Write(ctx, out, &port)
	case f.view.Actor != "":
		detail, err := port.Detail(ctx, f.view.Actor)
		if err != nil {
			return err
		}
		return inspect.WriteJSON(out, detail)
	}
	switch tree, err := port.Actors(ctx); {
	case err != nil:
		return err
	case f.asJSON:
		return inspect.WriteJSON(out, tree)
	default:
		return inspect.WriteDot(out, tree)
	}
}

// serverFlags name an ensemble, and the way in.
type serverFlags struct {
	servers inspect.Servers
	access  accessFlags
	asJSON  bool
}

func (f *serverFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.servers.Connect, "server", defaultServers(), "client ports: `HOST:PORT,...`, or $TROUPE_SERVER")
	flags.DurationVar(&f.servers.Timeout, "timeout", 2*time.Second, "how long to wait for each server")
	flags.BoolVar(&f.asJSON, "json", false, "print the result as JSON")
	f.access.add(cmd)
}

func (f *serverFlags) resolve(cmd *cobra.Command) (err error) {
	if f.servers.TLS, err = f.access.tlsConfig(); err != nil {
		return err
	}
	f.servers.Client, err = f.access.clientOptions(cmd)
	return err
}

// notWhole is the exit status of troupe status --whole, when writes go on without some member.
const notWhole = 2

func statusCommand() *cobra.Command {
	var f serverFlags
	var whole bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show each member's role, epoch, zxid and lag",
		Long: "Show each member's role, epoch, zxid and lag, or why it is not serving. One server is\n" +
			"enough to name: the others are found in /zookeeper/config. It works on Apache ZooKeeper too.\n\n" +
			"The exit status is 1 unless some server takes writes. With --whole it is 2 if one\n" +
			"does, but some member is not known to be ready.",
		Example: "  troupe status\n  troupe status --server zk1,zk2,zk3 --whole --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.resolve(cmd); err != nil {
				return err
			}
			status, err := f.servers.Survey(cmd.Context())
			if err != nil {
				return err
			}
			if f.asJSON {
				err = inspect.WriteJSON(cmd.OutOrStdout(), status)
			} else if err = inspect.WriteStatus(cmd.OutOrStdout(), status); !status.Whole {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning:", status.Warning())
			}
			switch {
			case err == nil && !status.Writable:
				return exitStatus(1)
			case err == nil && whole && !status.Whole:
				return exitStatus(notWhole)
			}
			return err
		},
	}
	f.add(cmd)
	cmd.Flags().BoolVar(&whole, "whole", false, "fail unless every member is known to be ready")
	return cmd
}

func traceCommand() *cobra.Command {
	var f serverFlags
	var ports inspect.Admin
	cmd := &cobra.Command{
		Use:   "trace [flags] create|set|delete|get|ls PATH [VALUE]",
		Short: "Carry out one request, and show each actor that it passes",
		Long: "Carry out one request, and show each actor that it passes on each member, with the time\n" +
			"that it waited and was worked on, and the fsyncs and acks on its way. A write really\n" +
			"happens. The steps come from the members' admin ports, and hold no value.\n\n" +
			"The exit status is 1 if the request fails.",
		Example: "  troupe trace create /a x\n  troupe trace --server zk1 --admin 9081,9082,9083 set /a y",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, words []string) error {
			op, err := inspect.ParseOperation(words)
			if err != nil {
				return err
			}
			if err := f.resolve(cmd); err != nil {
				return err
			}
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			ports.TLS = f.servers.TLS
			trace, err := f.servers.Trace(ctx, &ports, op)
			if err != nil {
				return err
			}
			write := inspect.WriteTrace
			if f.asJSON {
				write = inspect.WriteJSON
			}
			if err := write(cmd.OutOrStdout(), trace); err != nil || trace.Result == "ok" {
				return err
			}
			return exitStatus(1)
		},
	}
	f.add(cmd)
	cmd.Flags().StringSliceVar(&ports.Addresses, "admin", nil, "admin ports, as `HOST:PORT,...` or URLs, where those that the members name cannot be reached")
	return cmd
}
