package zoocfg

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"unicode"
)

// propertyPrefix is what Apache puts before a key to make it a Java property.
const propertyPrefix = "zookeeper."

// Sources are where settings come from. Set wins over File, and File over the
// -D flags in Env.
type Sources struct {
	// File is a zoo.cfg, or "".
	File string
	// Env holds NAME=value pairs, as os.Environ gives them.
	Env []string
	// Set holds single settings, and SetOrigin is what messages call them.
	Set       map[string]string
	SetOrigin string
	// ClientPort, if set, replaces DefaultClientPort.
	ClientPort int
}

// warning is returned by a value that is usable but deserves a word.
type warning string

func (w warning) Error() string { return string(w) }

type loader struct {
	config *Config
	table  table
	env    environment
	// image says that the ZOO_ variables stand in for a file.
	image bool
	// defaultPort is the client port without a file.
	defaultPort int
}

// Load reads and checks a configuration. It changes no file. An error is one
// line, which names the source, the cause and the fix.
func Load(sources Sources) (*Config, error) {
	c := &Config{File: sources.File, given: map[string]entry{}}
	l := &loader{config: c, table: newTable(c), env: newEnvironment(sources.Env), defaultPort: cmp.Or(sources.ClientPort, DefaultClientPort)}
	if c.File == "" && l.env.isImage() {
		c.File = l.env.imageFile()
		l.image = c.File == ""
	}
	steps := []func() error{
		l.checkVariables,
		func() error { return l.gather(sources) },
		l.apply, l.resolveStorage, l.resolveMembership, l.resolveClients, l.resolveSecurity,
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (l *loader) warn(problem error) { l.config.Warnings = append(l.config.Warnings, problem.Error()) }

func (l *loader) gather(sources Sources) (err error) {
	var file, set []entry
	switch {
	case l.image:
		file, err = l.env.imageEntries()
	case l.config.File != "":
		file, err = readProperties(l.config.File)
	}
	if err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(sources.Set)) {
		set = append(set, entry{key: strings.TrimSpace(key), value: strings.TrimSpace(sources.Set[key]), origin: sources.SetOrigin})
	}
	for _, entries := range [][]entry{l.flagEntries(), file, set} {
		layer, err := l.admit(entries)
		if err != nil {
			return err
		}
		maps.Copy(l.config.given, layer)
	}
	return nil
}

// admit returns one source's known entries, by their proper keys.
func (l *loader) admit(entries []entry) (map[string]entry, error) {
	layer := map[string]entry{}
	for _, e := range entries {
		written := strings.TrimPrefix(e.key, propertyPrefix)
		r, key, known := l.table.find(written)
		if !known {
			if err := l.unknown(e, written); err != nil {
				return nil, err
			}
			continue
		}
		if err := checkRaw(e, r); err != nil {
			return nil, err
		}
		if r.value.path && mayBeMisread(e) {
			l.warn(e.errorf(`read as %q, which does not exist; Apache ZooKeeper reads Latin-1, so write %s to be sure`, e.value, Escape(e.value)))
		}
		earlier, twice := layer[key]
		switch differs := twice && earlier.value != e.value; {
		case differs && earlier.key != e.key:
			return nil, e.errorf("%s gives it another value, as %s; remove one", earlier.origin, printable(earlier.key))
		case differs:
			l.warn(e.errorf("this replaces the value at %s", earlier.origin))
		case key != written:
			l.warn(e.errorf("read as %s; Apache ZooKeeper needs that spelling", printable(key)))
		}
		layer[key] = e
	}
	return layer, nil
}

func (l *loader) unknown(e entry, key string) error {
	if e.value == "" && e.raw != "" && !strings.ContainsAny(e.raw, "=:") {
		// It may be the tail of a wrapped password, so it is not quoted.
		l.warn(fmt.Errorf("%s: this line is not key=value, and is ignored", e.origin))
		return nil
	}
	hint := ""
	near, found := l.table.nearest(key)
	if found {
		hint = fmt.Sprintf(" (did you mean %s?)", strings.Replace(near.key, "*", "N", 1))
	}
	if looksLikeSecurity.MatchString(key) || found && near.section.security {
		return e.errorf("unknown setting%s; it seems to be about security, so correct or remove it", hint)
	}
	l.warn(e.errorf("unknown setting, ignored%s", hint))
	return nil
}

// mayBeMisread reports a path that depends on its file's encoding, and names
// nothing. A server that is given one would start empty beside its data.
func mayBeMisread(e entry) bool {
	if !strings.ContainsFunc(e.raw, func(r rune) bool { return r > unicode.MaxASCII && !unicode.IsSpace(r) }) {
		return false
	}
	_, err := os.Stat(e.value)
	return err != nil
}

// checkRaw refuses a line that Java reads otherwise than its writer meant.
func checkRaw(e entry, r row) error {
	switch {
	case r.section.fate == noEffect || r.value.secret:
	case r.value.path && e.hasStrayBackslash():
		return e.errorf("%w", errBackslash)
	case inlineComment.MatchString(e.raw):
		return e.errorf("a comment cannot follow a value; move it to a line of its own")
	}
	return nil
}

// apply fills in the defaults, and then what was given, in the table's order.
func (l *loader) apply() error {
	for _, r := range l.table {
		if r.value.set != nil && r.initial != "" {
			if err := r.value.set(r.initial); err != nil {
				return fmt.Errorf("the default of %s: %w", r.key, err)
			}
		}
	}
	given := l.config.givenByRow(l.table)
	for _, r := range l.table {
		for _, key := range given[r.key] {
			if err := l.applyOne(r, l.config.given[key]); err != nil {
				return err
			}
		}
	}
	return nil
}

// givenByRow lists the given keys, sorted, under the key of their row.
func (c *Config) givenByRow(t table) map[string][]string {
	given := map[string][]string{}
	for _, key := range slices.Sorted(maps.Keys(c.given)) {
		r, _, _ := t.find(key)
		given[r.key] = append(given[r.key], key)
	}
	return given
}

func (l *loader) applyOne(r row, e entry) error {
	switch {
	case r.section.fate == noEffect:
		l.warn(e.errorf("no effect: %s", r.doc))
	case r.section.fate == refused && e.value != "" && !strings.EqualFold(e.value, r.initial):
		return e.errorf("%s. Remove the setting to start without it", r.doc)
	case r.value.set != nil:
		err := r.value.set(e.value)
		if _, mild := errors.AsType[warning](err); mild {
			l.warn(e.errorf("%w", err))
		} else if err != nil {
			return e.errorf("%w", err)
		}
	}
	return nil
}

// errorAt blames the entry that gave key, or else the configuration as a whole.
func (l *loader) errorAt(key, format string, args ...any) error {
	if e, given := l.config.given[key]; given {
		return e.errorf(format, args...)
	}
	if l.config.File != "" {
		return fmt.Errorf("%s: %w", l.config.File, fmt.Errorf(format, args...))
	}
	return fmt.Errorf(format, args...)
}

// bare reports that there is no file, nor variables in its place. Then the
// defaults are those for trying Troupe out.
func (l *loader) bare() bool { return l.config.File == "" && !l.image }
