// Package cli is the troupe command line. A program that adds processors of its
// own calls Main with them, and gets every command and flag.
package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"
)

// Main runs the command that the program's arguments name, and exits.
func Main() {
	err := newRoot().Execute()
	var exit exitStatus
	switch {
	case errors.As(err, &exit):
		os.Exit(int(exit))
	case err != nil:
		fmt.Fprintln(os.Stderr, "troupe:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

// exitStatus is returned by a command that has already said what went wrong.
type exitStatus int

func (e exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "troupe",
		Short:         "A ZooKeeper server made of supervised actors",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see %s --help)", err, cmd.CommandPath())
	})
	root.AddCommand(slices.Concat(serverCommands(), shellCommands(), inspectCommands(), dataCommands(), benchCommands())...)
	return root
}
