package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/cmd/internal/zkserver"
)

// The program stands in for Apache's scripts when it is run through links with
// their names. They are links and not wrappers because the image has no shell.

const zkCliName = "zkCli.sh"

// run does what the name of the program and its arguments ask for.
func run(processors []extend.Processor) error {
	switch args := os.Args[1:]; filepath.Base(os.Args[0]) {
	case zkserver.Name:
		return runZkServer(args, processors)
	case zkCliName:
		flags, err := zkCliFlags(args)
		if err != nil {
			return err
		}
		return runAlone(shellCommand(true), flags)
	}
	return newRoot(processors).Execute()
}

func runAlone(cmd *cobra.Command, args []string) error {
	cmd.SilenceUsage, cmd.SilenceErrors = true, true
	cmd.SetArgs(args)
	return cmd.Execute()
}

func runZkServer(args []string, processors []extend.Processor) error {
	program, err := os.Executable()
	if err == nil {
		program, err = filepath.EvalSymlinks(program)
	}
	if err != nil {
		return err
	}
	return zkserver.Run(args, zkserver.Options{
		Program: program, Version: versionText(), Out: os.Stdout, Err: os.Stderr,
		Serve: func(args []string) error { return runAlone(serveCommand(processors), args) },
	})
}

// zkCliFlags turns zkCli's options into those of troupe cli.
func zkCliFlags(args []string) ([]string, error) {
	// To ignore these would send in the clear what was meant for TLS.
	for _, name := range []string{"CLIENT_JVMFLAGS", "JVMFLAGS"} {
		if strings.Contains(os.Getenv(name), "zookeeper.client.secure=true") {
			return nil, fmt.Errorf("%s asks for TLS through Java's key stores; use troupe cli with --ca, --cert and --key", name)
		}
	}
	flags := []string{"--timeout=30s", "--session-timeout=30s"}
	for ; len(args) > 0 && strings.HasPrefix(args[0], "-"); args = args[1:] {
		switch option := args[0]; {
		case option == "-r":
			flags = append(flags, "--read-only")
		case option == "-waitforconnection": // every command waits
		case option == "-server" && len(args) > 1:
			args = args[1:]
			flags = append(flags, "--server="+args[0])
		case option == "-timeout" && len(args) > 1:
			args = args[1:]
			if _, err := strconv.ParseUint(args[0], 10, 31); err != nil {
				return nil, fmt.Errorf("-timeout takes milliseconds, and not %q", args[0])
			}
			flags = append(flags, "--timeout="+args[0]+"ms", "--session-timeout="+args[0]+"ms")
		default:
			return nil, errors.New("usage: " + zkCliName + " [-server HOST:PORT,...] [-timeout MS] [-r] [COMMAND...]; for TLS and SASL, use troupe cli")
		}
	}
	return append(flags, args...), nil
}
