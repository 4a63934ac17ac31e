package cli

import (
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/cmd/internal/shell"
)

type shellFlags struct {
	options        shell.Options
	sessionTimeout time.Duration
	maxRequest     int
	readOnly       bool
	access         accessFlags
}

func shellCommands() []*cobra.Command { return []*cobra.Command{shellCommand(false)} }

func shellCommand(asZkCli bool) *cobra.Command {
	f := shellFlags{options: shell.Options{ZkCli: asZkCli}}
	cmd := &cobra.Command{
		Use:   "cli [flags] [COMMAND...]",
		Short: "Read and change nodes, in a shell or one command at a time",
		Long: "Read and change the nodes of any ZooKeeper server. With no command, this is an\n" +
			"interactive shell, or runs the script on standard input.\n\nCommands (`troupe cli help COMMAND` explains one):\n" + shell.Summary(),
		Example: "  troupe cli create /app 123\n  troupe cli get /app\n  troupe cli --server zk1,zk2 --json ls /\n  troupe cli set /app -f - < app.json",
		RunE: func(cmd *cobra.Command, words []string) error {
			err := f.run(cmd, words)
			if errors.Is(err, shell.ErrReported) {
				return exitStatus(1)
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.SetInterspersed(false) // what follows the command is the command's
	flags.StringVar(&f.options.Servers, "server", defaultServers(), "connect string: `HOST:PORT,...[/chroot]`, or $TROUPE_SERVER")
	flags.BoolVar(&f.options.JSON, "json", false, "print results and errors as lines of JSON")
	flags.DurationVar(&f.options.Timeout, "timeout", 4*time.Second, "how long to look for a server")
	flags.DurationVar(&f.sessionTimeout, "session-timeout", 10*time.Second, "the session timeout to ask for")
	flags.IntVar(&f.maxRequest, "max-request", 1<<20-1, "the servers' jute.maxbuffer, in `BYTES`")
	flags.BoolVar(&f.readOnly, "read-only", false, "accept a server that has no quorum")
	f.access.add(cmd)
	return cmd
}

func (f *shellFlags) run(cmd *cobra.Command, words []string) (err error) {
	opts := f.options
	if opts.Client, err = f.clientOptions(cmd); err != nil {
		return err
	}
	opts.In, opts.Out, opts.Err = cmd.InOrStdin(), cmd.OutOrStdout(), cmd.ErrOrStderr()
	opts.Terminal, opts.Version, opts.HistoryFile = onTerminal(opts.Out), versionText(), shellHistoryFile()
	sh := shell.New(opts)

	// Stopping in good order closes the session, which frees its ephemeral nodes.
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	if len(words) == 0 && opts.Terminal && onTerminal(opts.In) {
		return sh.RunInteractive(ctx)
	}
	ctx, stop = signal.NotifyContext(ctx, os.Interrupt)
	defer stop()
	if len(words) == 0 {
		return sh.RunScript(ctx)
	}
	return sh.RunCommand(ctx, words)
}

func onTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func shellHistoryFile() string {
	if name, ok := os.LookupEnv("TROUPE_HISTORY"); ok {
		return name
	}
	dir, err := os.UserConfigDir()
	if err != nil {
		return ""
	}
	return filepath.Join(dir, "troupe", "history")
}

func (f *shellFlags) clientOptions(cmd *cobra.Command) ([]client.Option, error) {
	const maxReply = 1 << 30
	options := []client.Option{client.WithSessionTimeout(f.sessionTimeout), client.WithSizeLimits(f.maxRequest, maxReply)}
	if f.readOnly {
		options = append(options, client.WithReadOnly())
	}
	access, err := f.access.clientOptions(cmd)
	return append(options, access...), err
}
