package main

import (
	"io"
	"strings"

	"github.com/rs/zerolog"
)

// logger shows a server's log in the trace. With or without one, the simulator reads
// the lines that an operator would see.
func (n *node) logger() zerolog.Logger {
	log := zerolog.New(io.Discard).Level(zerolog.InfoLevel)
	if n.c.trace != nil {
		out := zerolog.ConsoleWriter{Out: traceWriter{n}, NoColor: true, PartsExclude: []string{zerolog.TimestampFieldName}, FieldsExclude: []string{"stack"}}
		log = zerolog.New(out).Level(zerolog.DebugLevel)
	}
	return log.Hook(zerolog.HookFunc(n.noteLogLine))
}

func (n *node) noteLogLine(_ *zerolog.Event, level zerolog.Level, message string) {
	if level >= zerolog.WarnLevel {
		n.warnings = append(n.warnings, message)
	}
	if level >= zerolog.InfoLevel && n.running != nil && n.c.now < n.logHangsUntil {
		n.c.reached.add(pathLogHung)
		n.holdFor(n.running.Kind(), n.logHangsUntil-n.c.now)
	}
}

type traceWriter struct{ n *node }

func (t traceWriter) Write(line []byte) (int, error) {
	t.n.c.logf("%s %s", t.n.name, strings.TrimSpace(string(line)))
	return len(line), nil
}
