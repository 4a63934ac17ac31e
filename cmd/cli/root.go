// Package cli is the troupe command line. A program that adds processors of its
// own calls Main with them, and gets every command and flag.
package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/host"
	"github.com/troupe-zk/troupe/netio/report"
)

// Main runs the command that the program's arguments name, and exits. Every
// server that it starts runs the processors.
func Main(processors ...extend.Processor) {
	err := run(processors)
	var exit exitStatus
	switch {
	case errors.As(err, &exit):
		os.Exit(int(exit))
	case err != nil:
		lastWords("troupe: " + oneLine(err) + "\n")
		os.Exit(1)
	}
	os.Exit(0)
}

// oneLine keeps an error, and whatever it quotes, to the last line of the output.
func oneLine(err error) string {
	var lines []string
	for line := range strings.Lines(err.Error()) {
		if line = strings.TrimSpace(line); line != "" {
			lines = append(lines, report.Printable(line))
		}
	}
	return strings.NewReplacer("?; ", "? ").Replace(strings.Join(lines, "; "))
}

// exitStatus is returned by a command that has already said what went wrong.
type exitStatus int

func (e exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

func newRoot(processors []extend.Processor) *cobra.Command {
	root := &cobra.Command{
		Use:           "troupe",
		Short:         "A ZooKeeper server made of supervised actors",
		Example:       "  troupe dev              # three servers on this machine\n  troupe cli ls /\n  troupe actors --watch",
		Version:       host.Version().Number,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see %s --help)", err, cmd.CommandPath())
	})
	root.AddCommand(slices.Concat(serverCommands(processors), configCommands(), shellCommands(), inspectCommands(), dataCommands(), benchCommands())...)
	return root
}
