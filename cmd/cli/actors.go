package cli

import (
	"cmp"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/troupe-zk/troupe/cmd/internal/inspect"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/admin"
)

func inspectCommands() []*cobra.Command { return []*cobra.Command{actorsCommand(), statusCommand()} }

func actorsCommand() *cobra.Command {
	var port inspect.Admin
	var address string
	var watch, asJSON, asDot bool
	cmd := &cobra.Command{
		Use:   "actors",
		Short: "Show a running server's supervision tree",
		Long: "Show a running server's actors: each one's mailbox, messages processed and their rate,\n" +
			"share of time busy, restarts, and its own line of state. Stuck actors are named.",
		Example: "  troupe actors --watch\n  troupe actors --admin 8082 --json\n  troupe actors --dot | dot -Tsvg > actors.svg",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if port.Addresses = []string{address}; !cmd.Flags().Changed("admin") {
				port.Addresses = []string{netio.Loopback(admin.DefaultPort), netio.Loopback(devAdminPort)}
			}
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			if watch {
				return inspect.Watch(ctx, cmd.OutOrStdout(), &port)
			}
			switch tree, err := port.Actors(ctx); {
			case err != nil:
				return err
			case asJSON:
				return inspect.WriteJSON(cmd.OutOrStdout(), tree)
			case asDot:
				return inspect.WriteDot(cmd.OutOrStdout(), tree)
			default:
				return inspect.WriteTree(cmd.OutOrStdout(), tree)
			}
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&address, "admin", "", "the server's admin port, as `HOST:PORT` (default 127.0.0.1:8080, then troupe dev's 8081)")
	flags.BoolVar(&watch, "watch", false, "redraw every second")
	flags.BoolVar(&asJSON, "json", false, "print the tree as JSON")
	flags.BoolVar(&asDot, "dot", false, "print the tree for Graphviz")
	flags.BoolVar(&port.Unfolded, "all", false, "list every connection, however many there are")
	cmd.MarkFlagsMutuallyExclusive("watch", "json", "dot")
	return cmd
}

func statusCommand() *cobra.Command {
	var servers string
	var timeout time.Duration
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show each member's role, epoch, zxid and lag",
		Long: "Show each member's role, epoch, zxid and lag. One server is enough to name: the others\n" +
			"are found in /zookeeper/config. It works on Apache ZooKeeper too.\n\n" +
			"The exit status is 1 unless some server takes writes.",
		Example: "  troupe status\n  troupe status --server zk1,zk2,zk3 --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			status, err := inspect.Survey(cmd.Context(), servers, timeout)
			if err != nil {
				return err
			}
			write := inspect.WriteStatus
			if asJSON {
				write = inspect.WriteJSON
			}
			if err := write(cmd.OutOrStdout(), status); err != nil || status.Writable {
				return err
			}
			return exitStatus(1)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&servers, "server", cmp.Or(os.Getenv("TROUPE_SERVER"), "127.0.0.1:2181"), "client ports: `HOST:PORT,...`, or $TROUPE_SERVER")
	flags.DurationVar(&timeout, "timeout", 2*time.Second, "how long to wait for each server")
	flags.BoolVar(&asJSON, "json", false, "print the status as JSON")
	return cmd
}
