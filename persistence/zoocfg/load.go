package zoocfg

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Sources are where settings come from. Set wins over File, and File over the
// -D flags in Env and in the scripts beside File.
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

func (l *loader) warnOnce(problem error) {
	if !slices.Contains(l.config.Warnings, problem.Error()) {
		l.warn(problem)
	}
}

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
		set = append(set, entry{key: strings.TrimSpace(key), value: strings.TrimSpace(sources.Set[key]), origin: sources.SetOrigin, source: fromSet})
	}
	flags, err := l.flagEntries()
	if err != nil {
		return err
	}
	return l.admit(slices.Concat(flags, file, set))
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
			if err := l.applyOne(r, key); err != nil {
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

func (l *loader) applyOne(r row, key string) error {
	e := l.config.given[key]
	switch r.section.fate {
	case noEffect:
		l.warn(e.errorf("no effect: %s", r.doc))
	case refused:
		switch {
		case e.value == "" || strings.EqualFold(e.value, r.initial):
		case r.value.inUse != nil && !r.value.inUse():
			l.warn(e.errorf("no effect, since what it belongs to is off"))
		default:
			return e.errorf("%s. Remove the setting to start without it", r.doc)
		}
	case honoured:
		return l.follow(r, key, e)
	}
	return nil
}

// follow sets a value. One that cannot be used stops the start only if it would
// stop Apache's too, or if the default could be less secure than what was meant.
func (l *loader) follow(r row, key string, e entry) error {
	if r.value.set == nil {
		return nil
	}
	hasComment := !r.value.secret && !r.value.path && inlineComment.MatchString(e.raw)
	if r.value.boolean && r.isProperty(e) {
		e = l.asJavaBoolean(r, e)
	}
	err := r.value.set(e.value)
	_, mild := errors.AsType[warning](err)
	if hasComment {
		mild, err = mild || err == nil, errComment
	}
	switch {
	case err == nil:
	case mild && !r.isOwn():
		l.warn(e.errorf("%w", err))
	case r.isProperty(e) && !r.section.security:
		l.warn(e.errorf("%w; the default applies, as it does in Apache ZooKeeper", err))
		delete(l.config.given, key)
	default:
		return e.errorf("%w", err)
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
