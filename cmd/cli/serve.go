package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/host"
	"github.com/troupe-zk/troupe/cmd/internal/dev"
	"github.com/troupe-zk/troupe/cmd/internal/zkserver"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// tetherFlag makes a server stop when its input ends. That is how troupe dev
// stops its peers, and how they notice if it is killed.
const tetherFlag = "until-input-ends"

func serverCommands(processors []extend.Processor) []*cobra.Command {
	return []*cobra.Command{serveCommand(processors), devCommand()}
}

func serveCommand(processors []extend.Processor) *cobra.Command {
	var set settingFlags
	var tethered bool
	cmd := &cobra.Command{
		Use:   "serve [zoo.cfg]",
		Short: "Run one server in the foreground",
		Long: "Run one server in the foreground, configured by Apache ZooKeeper's zoo.cfg. With no\n" +
			"file it is standalone on 127.0.0.1:2181, with its data in ./data.\n\n" +
			"SIGINT or SIGTERM stops it, a leader after handing over. Logs go to standard error.",
		Example: "  troupe serve\n  troupe serve /etc/troupe/zoo.cfg\n  troupe serve --set clientPort=2182 --set dataDir=/tmp/zk",
		Args:    oneConfigFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			config, err := set.load(args)
			if err != nil {
				return err
			}
			ctx, stop := untilSignal(cmd.Context())
			defer stop()
			log, flush := newLogger(cmd.ErrOrStderr(), config.Log)
			defer flush()
			opts := host.Options{Processors: processors, Log: log, OwnsProcess: true}
			if tethered {
				opts.Cable = new(netio.Cable)
				go func() {
					dev.Obey(cmd.InOrStdin(), opts.Cable)
					stop()
				}()
			}
			return serve(ctx, config, opts)
		},
	}
	set.register(cmd)
	cmd.Flags().BoolVar(&tethered, tetherFlag, false, "stop when standard input ends")
	cmd.Flags().Lookup(tetherFlag).Hidden = true
	return cmd
}

func serve(ctx context.Context, config *zoocfg.Config, opts host.Options) error {
	paceCollector()
	h, err := startUnless(ctx, config, opts)
	if h == nil {
		return err
	}
	zkserver.AnnounceStart()
	select {
	case <-ctx.Done():
		opts.Log.Info().Msg("stopping")
		h.Stop()
		<-h.Done()
	case <-h.Done():
	}
	if err := h.Err(); err != nil {
		return err
	}
	opts.Log.Info().Msg("stopped")
	return nil
}

// startUnless gives up on a long load or import once ctx ends. The process then
// exits, and the files are made to survive that at any moment.
func startUnless(ctx context.Context, config *zoocfg.Config, opts host.Options) (*host.Server, error) {
	var h *host.Server
	started := make(chan error, 1)
	go func() {
		var err error
		h, err = host.Start(config, opts)
		started <- err
	}()
	select {
	case err := <-started:
		return h, err
	case <-ctx.Done():
		opts.Log.Info().Msg("stopped while starting")
		return nil, nil
	}
}

// untilSignal ends at the first signal to stop, and lets a second end the process.
func untilSignal(parent context.Context, more ...os.Signal) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, append(more, os.Interrupt, syscall.SIGTERM)...)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

func devCommand() *cobra.Command {
	var opts dev.Options
	var set settingFlags
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run an ensemble on this machine, to try things out",
		Long: "Run an ensemble of real server processes on loopback, on consecutive ports. Type one of\n" +
			"these, and watch the others carry on. Ctrl-C stops them all.\n\n" +
			"  kill N, stop N   end a peer, as kill -9 and SIGTERM do\n" +
			"  start N          bring it back\n" +
			"  freeze N         suspend it, as if its host hung\n" +
			"  cut N            cut it off from the other peers, but not from clients\n" +
			"  heal N           undo freeze and cut",
		Example: "  troupe dev\n  troupe dev --peers 5 --observers 1 --data ./ensemble",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if opts.Settings, err = set.parse(); err != nil {
				return err
			}
			if opts.Program, err = os.Executable(); err != nil {
				return err
			}
			opts.ServeArgs = []string{"serve", "--" + tetherFlag}
			opts.AnyAdminPort = !cmd.Flags().Changed("admin-port")
			opts.In, opts.Out = cmd.InOrStdin(), cmd.OutOrStdout()
			ctx, stop := untilSignal(cmd.Context(), dev.HangUpSignals()...)
			defer stop()
			return dev.Run(ctx, opts)
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&opts.Voters, "peers", 3, "the number of voters")
	flags.IntVar(&opts.Observers, "observers", 0, "the number of observers")
	flags.IntVar(&opts.Port, "port", zoocfg.DefaultClientPort, "the first peer's client port")
	flags.IntVar(&opts.AdminPort, "admin-port", devAdminPort, "the first peer's admin port")
	flags.StringVar(&opts.Dir, "data", "", "keep data and logs in `DIR`, instead of a temporary one")
	set.register(cmd)
	return cmd
}

// devAdminPort leaves the default to a server that runs beside troupe dev.
const devAdminPort = 8081
