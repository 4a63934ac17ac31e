package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/troupe-zk/troupe/actors/host"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// settingFlags are the values of --set.
type settingFlags []string

func (s *settingFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar((*[]string)(s), "set", nil, "a setting, as `KEY=VALUE`, which wins over zoo.cfg; may be repeated")
}

func (s *settingFlags) parse() (map[string]string, error) {
	settings := map[string]string{}
	for i, pair := range *s {
		key, value, ok := strings.Cut(pair, "=")
		if !ok || key == "" {
			// It is not quoted, since it may be a password that lost its key.
			return nil, fmt.Errorf("--set takes KEY=VALUE, and --set number %d has another form", i+1)
		}
		settings[key] = value
	}
	return settings, nil
}

// load reads the zoo.cfg in args, if there is one, with the environment and --set.
func (s *settingFlags) load(args []string) (config *zoocfg.Config, err error) {
	sources := zoocfg.Sources{Env: os.Environ(), SetOrigin: "--set"}
	if sources.Set, err = s.parse(); err != nil {
		return nil, err
	}
	if len(args) > 0 {
		sources.File = args[0]
	}
	return zoocfg.Load(sources)
}

func oneConfigFile(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) > 1:
		return fmt.Errorf("%s takes one zoo.cfg; give single settings as --set KEY=VALUE", cmd.CommandPath())
	case len(args) == 1 && args[0] == "":
		// An unset variable in a script must not start an empty standalone server.
		return errors.New("the name of the zoo.cfg is empty")
	}
	return nil
}

func configCommands() []*cobra.Command {
	var set settingFlags
	var origins bool
	check := &cobra.Command{
		Use:   "check [zoo.cfg]",
		Short: "Check a configuration, and print the settings in effect",
		Long: "Read a configuration as troupe serve would, with its key stores and JAAS file, and print\n" +
			"the settings in effect, secrets hidden. It binds no port and changes no file.",
		Args: oneConfigFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			config, err := set.load(args)
			if err != nil {
				return err
			}
			warn := func(warning string) { cmd.PrintErrln("warning:", report.Printable(warning)) }
			for _, warning := range config.Warnings {
				warn(warning)
			}
			log := zerolog.New(io.Discard).Level(zerolog.WarnLevel).Hook(zerolog.HookFunc(func(_ *zerolog.Event, _ zerolog.Level, text string) { warn(text) }))
			if err := host.Check(config, log); err != nil {
				return err
			}
			return printSettings(cmd.OutOrStdout(), config.Effective(), origins)
		},
	}
	set.register(check)
	check.Flags().BoolVar(&origins, "origins", false, "say beside each value where it was given")
	config := &cobra.Command{
		Use: "config", Short: "Check a configuration", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	config.AddCommand(check)

	version := &cobra.Command{
		Use: "version", Short: "Print the version", Args: cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) {
			build := host.Version()
			fmt.Fprintf(cmd.OutOrStdout(), "%s\nTo ZooKeeper's tools it is %s\n",
				versionText(), report.Settings{Version: build.Number, Built: build.Time}.FullVersion())
		},
	}
	return []*cobra.Command{config, version}
}

func printSettings(w io.Writer, settings []zoocfg.Effective, origins bool) error {
	var out strings.Builder
	section := ""
	for _, s := range settings {
		if s.Section != section {
			section = s.Section
			fmt.Fprintf(&out, "\n# %s\n", section)
		}
		if line := s.Key + "=" + s.Value; origins {
			fmt.Fprintf(&out, "%-47s  (%s)\n", line, cmp.Or(s.Origin, "default"))
		} else {
			fmt.Fprintln(&out, line)
		}
	}
	_, err := io.WriteString(w, strings.TrimPrefix(out.String(), "\n"))
	return err
}

func versionText() string {
	build := host.Version()
	details := []string{runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	if build.Commit != "" {
		details = append(details, fmt.Sprintf("commit %.12s", build.Commit))
	}
	if build.Modified {
		details = append(details, "modified")
	}
	return fmt.Sprintf("troupe %s (%s)", build.Number, strings.Join(details, ", "))
}
