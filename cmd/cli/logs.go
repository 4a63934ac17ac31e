package cli

import (
	"io"
	"os"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// newLogger writes text for a person, or JSON for a program.
func newLogger(out io.Writer, settings zoocfg.Log) zerolog.Logger {
	// An election is over within a second, so whole seconds would hide its order.
	zerolog.TimeFieldFormat = "2006-01-02T15:04:05.000Z07:00"
	terminal := onTerminal(out)
	if settings.Format == "text" || settings.Format == "auto" && terminal {
		console := zerolog.ConsoleWriter{
			Out: out, NoColor: !terminal || os.Getenv("NO_COLOR") != "", TimeFormat: time.DateTime + ".000",
			// Fields are quoted where they need it, but a message would go out as it is.
			FormatPrepare: func(event map[string]any) error {
				if message, ok := event[zerolog.MessageFieldName].(string); ok {
					event[zerolog.MessageFieldName] = report.Printable(message)
				}
				return nil
			},
		}
		if terminal {
			console.TimeFormat = time.TimeOnly + ".000"
		}
		out = console
	}
	level, _ := zerolog.ParseLevel(settings.Level) // zoocfg admits only levels
	return zerolog.New(out).Level(level).With().Timestamp().Logger()
}
