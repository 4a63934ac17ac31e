package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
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
	digest, sasl   string
	useKerberos    bool
	kerberos       client.Kerberos
	tls            bool
	ca, cert, key  string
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
	flags.StringVar(&f.options.Servers, "server", cmp.Or(os.Getenv("TROUPE_SERVER"), "127.0.0.1:2181"), "connect string: `HOST:PORT,...[/chroot]`, or $TROUPE_SERVER")
	flags.BoolVar(&f.options.JSON, "json", false, "print results and errors as lines of JSON")
	flags.DurationVar(&f.options.Timeout, "timeout", 4*time.Second, "how long to look for a server")
	flags.DurationVar(&f.sessionTimeout, "session-timeout", 10*time.Second, "the session timeout to ask for")
	flags.IntVar(&f.maxRequest, "max-request", 1<<20-1, "the servers' jute.maxbuffer, in `BYTES`")
	flags.BoolVar(&f.readOnly, "read-only", false, "accept a server that has no quorum")
	flags.StringVar(&f.digest, "digest", "", "log in as `USER` under the digest scheme; the password is $TROUPE_PASSWORD, or asked for")
	flags.StringVar(&f.sasl, "sasl", "", "log in as `USER` with SASL DIGEST-MD5; the password as for --digest")
	flags.BoolVar(&f.useKerberos, "kerberos", false, "log in with the Kerberos tickets of kinit; the next three flags imply it")
	flags.StringVar(&f.kerberos.Principal, "principal", "", "log in as this Kerberos `PRINCIPAL`")
	flags.StringVar(&f.kerberos.Keytab, "keytab", "", "the `FILE` with that principal's keys, to do without kinit")
	flags.StringVar(&f.kerberos.Service, "server-principal", "", "the servers' `PRINCIPAL`, if it is not zookeeper/_HOST")
	flags.BoolVar(&f.tls, "tls", false, "use TLS; --ca and --cert imply it")
	flags.StringVar(&f.ca, "ca", "", "trust the authorities in this PEM `FILE` instead of the system's")
	flags.StringVar(&f.cert, "cert", "", "present the certificate in this PEM `FILE`")
	flags.StringVar(&f.key, "key", "", "the PEM `FILE` with its key, if --cert has none")
	cmd.MarkFlagsMutuallyExclusive("digest", "sasl")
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
	if f.tls || f.ca+f.cert+f.key != "" {
		config, err := f.tlsConfig()
		if err != nil {
			return nil, err
		}
		options = append(options, client.WithTLS(config))
	}
	if f.useKerberos || f.kerberos != (client.Kerberos{}) {
		if f.sasl != "" {
			return nil, errors.New("--sasl logs in with a password; leave it out to use Kerberos")
		}
		options = append(options, client.WithKerberos(f.kerberos))
	}
	if f.digest+f.sasl == "" {
		return options, nil
	}
	logIn, user := client.WithDigest, f.digest
	if f.sasl != "" {
		logIn, user = client.WithSASL, f.sasl
	}
	password, err := askPassword(user, cmd.ErrOrStderr())
	return append(options, logIn(user, password)), err
}

// askPassword keeps the password off the command line, where others can see it.
func askPassword(user string, prompt io.Writer) (string, error) {
	if password, ok := os.LookupEnv("TROUPE_PASSWORD"); ok {
		return password, nil
	}
	if !onTerminal(os.Stdin) {
		return "", errors.New("there is no terminal to ask for a password on: set TROUPE_PASSWORD")
	}
	fmt.Fprintf(prompt, "Password for %s: ", user)
	defer fmt.Fprintln(prompt)
	password, err := term.ReadPassword(int(os.Stdin.Fd()))
	return string(password), err
}

func (f *shellFlags) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.ca != "" {
		pem, err := os.ReadFile(f.ca)
		if err != nil {
			return nil, fmt.Errorf("--ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--ca: %s holds no PEM certificate", f.ca)
		}
	}
	if f.cert+f.key != "" {
		pair, err := tls.LoadX509KeyPair(f.cert, cmp.Or(f.key, f.cert))
		if err != nil {
			return nil, fmt.Errorf("--cert and --key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
