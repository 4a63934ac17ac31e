package cli

import (
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/cmd/internal/logqueue"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// readerPatience is how long a process that ends waits for its output's reader.
const readerPatience = 2 * time.Second

// newLogger returns a log that never waits for out. flush writes what is left of it.
func newLogger(out io.Writer, settings zoocfg.Log) (log zerolog.Logger, flush func()) {
	// An election is over within a second, so whole seconds would hide its order.
	zerolog.TimeFieldFormat = "2006-01-02T15:04:05.000Z07:00"
	// Go ends a process whose standard error has lost its reader, unless it asks for the signal.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	terminal := onTerminal(out)
	direct := zerolog.New(formatted(out, settings, terminal)).With().Timestamp().Logger()
	queue := logqueue.New(out, func(dropped logqueue.Dropped) {
		direct.Error().Int("lines", dropped[logqueue.Ordinary]).Int("auditLines", dropped[logqueue.Audit]).
			Msg("lines are missing from this log, because whatever reads it was gone or did not keep up")
	})
	writer := byKind{
		Writer: formatted(queue.Writer(logqueue.Ordinary), settings, terminal),
		audit:  formatted(queue.Writer(logqueue.Audit), settings, terminal),
	}
	level, _ := zerolog.ParseLevel(settings.Level) // zoocfg admits only levels
	return zerolog.New(writer).Level(level).With().Timestamp().Logger(), func() { queue.Close(readerPatience) }
}

// byKind tells audit lines from the others. They have no level, so that log.level
// cannot hide them.
type byKind struct {
	io.Writer
	audit io.Writer
}

func (w byKind) WriteLevel(level zerolog.Level, line []byte) (int, error) {
	if level == zerolog.NoLevel {
		return w.audit.Write(line)
	}
	return w.Write(line)
}

// formatted writes text for a person, or JSON for a program.
func formatted(out io.Writer, settings zoocfg.Log, terminal bool) io.Writer {
	if settings.Format != "text" && (settings.Format != "auto" || !terminal) {
		return out
	}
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
	return console
}

// lastWords writes to standard error, unless that would keep the process from ending.
func lastWords(text string) {
	written := make(chan struct{})
	go func() {
		_, _ = io.WriteString(os.Stderr, text)
		close(written)
	}()
	select {
	case <-written:
	case <-time.After(readerPatience):
	}
}
