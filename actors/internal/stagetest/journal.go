package stagetest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/netio/metrics"
)

// journal holds what has happened since the test last looked.
type journal struct {
	T *testing.T
	Speller

	lines   []string
	prefix  string
	ignored []string
	log     bytes.Buffer
	figures *metrics.Set
}

// Notef adds a line.
func (j *journal) Notef(format string, args ...any) {
	line := fmt.Sprintf(format, args...)
	if !slices.ContainsFunc(j.ignored, func(part string) bool { return strings.Contains(line, part) }) {
		j.lines = append(j.lines, j.prefix+line)
	}
}

// Ignore leaves out, from now on, the lines that hold any of these texts.
func (j *journal) Ignore(parts ...string) { j.ignored = parts }

// Take empties the journal, and returns what it held.
func (j *journal) Take() string {
	text := strings.Join(j.lines, "\n")
	j.lines = nil
	return text
}

var margins = regexp.MustCompile(`\s*\n\s*`)

// Expect fails the test unless the journal holds exactly these lines, and empties it.
func (j *journal) Expect(lines string) {
	j.T.Helper()
	if got, want := j.Take(), margins.ReplaceAllString(strings.TrimSpace(lines), "\n"); got != want {
		j.T.Errorf("this happened:\n%s\nbut this should have:\n%s", got, want)
	}
}

// Count empties the journal, and returns how often a text stood in it.
func (j *journal) Count(text string) int { return strings.Count(j.Take(), text) }

// ExpectLogged fails the test unless the log's last line, in JSON, holds all these texts.
func (j *journal) ExpectLogged(parts ...string) {
	j.T.Helper()
	for _, part := range parts {
		if !strings.Contains(j.log.String(), part) {
			j.T.Errorf("the last line of the log lacks %s: %s", part, &j.log)
		}
	}
}

// Figures lists the metrics that are not zero, in the order of their names. A summary
// shows as the sum of so many values.
func (j *journal) Figures() string {
	var shown []string
	for _, s := range j.figures.Samples() {
		name := strings.TrimSpace(s.Name + " " + s.Key)
		if s.Spread.Count > 0 {
			shown = append(shown, fmt.Sprintf("%s %v/%d", name, s.Spread.Sum, s.Spread.Count))
		} else if s.Value != 0 {
			shown = append(shown, fmt.Sprintf("%s %.0f", name, s.Value))
		}
	}
	slices.Sort(shown)
	return strings.Join(shown, ", ")
}

// ExpectFigures fails the test unless Figures returns that.
func (j *journal) ExpectFigures(want string) {
	j.T.Helper()
	if got := j.Figures(); got != want {
		j.T.Errorf("this was counted:\n%s\nbut this should have been:\n%s", got, want)
	}
}

// logWriter notes a line of the log by its level and the first clause of its cause or message.
type logWriter struct{ *journal }

func (w logWriter) Write(raw []byte) (int, error) {
	var line struct {
		Level, Message, Reason, Error string
		// These are an audit line's.
		User, Operation, Znode, Result string
		Type                           string `json:"znode_type"`
	}
	if err := json.Unmarshal(raw, &line); err != nil {
		return 0, err
	}
	w.log.Reset()
	w.log.Write(raw)
	audit := strings.Join(strings.Fields(strings.Join([]string{line.User, line.Operation, line.Znode, line.Type, line.Result}, " ")), " ")
	parts := slices.DeleteFunc([]string{line.Message, line.Reason, line.Error, audit}, func(part string) bool { return part == "" })
	for i, part := range parts {
		part, _, _ = strings.Cut(part, ";")
		parts[i], _, _ = strings.Cut(part, ". ")
	}
	w.Notef("log %s: %s", line.Level, strings.Join(parts, ": "))
	return len(raw), nil
}
