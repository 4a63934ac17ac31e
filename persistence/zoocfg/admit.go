package zoocfg

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/encoding/charmap"
)

// admit adds the known entries to what was given, under their proper keys. A later
// entry wins over an earlier one, unless Apache would have acted only on the earlier.
func (l *loader) admit(entries []entry) error {
	for _, e := range entries {
		written := strings.TrimPrefix(e.key, propertyPrefix)
		r, key, known := l.table.find(written)
		if !known {
			if err := l.unknown(e, written); err != nil {
				return err
			}
			continue
		}
		e.doubt, e.respelt = cmp.Or(misspelling(e, r, key), e.doubt), key != written
		if r.value.path {
			if err := l.checkPath(&e, key); err != nil {
				return err
			}
		}
		if err := l.place(r, key, e); err != nil {
			return err
		}
	}
	return l.dropDormant()
}

func (l *loader) place(r row, key string, e entry) error {
	earlier, twice := l.config.given[key]
	differs := twice && earlier.value != e.value
	closes := func(e entry) bool { return r.section.security && e.value != r.initial && !r.mayOpen(e.value) }
	switch {
	case twice && e.doubt != "" && (earlier.doubt == "" || closes(earlier) && !closes(e)):
		if differs {
			l.warn(e.errorf("ignored in favour of %s: %s", earlier.origin, e.doubt))
		}
		return nil
	case !differs || earlier.source != e.source:
	case e.source == fromSet:
		return e.errorf("%s gives it another value; remove one", printable(earlier.key))
	default:
		l.warn(e.errorf("this replaces the value at %s", earlier.origin))
	}
	l.config.given[key] = e
	return nil
}

// dropDormant takes out what Apache would not have acted on, where following it
// would do harm.
func (l *loader) dropDormant() error {
	given := l.config.given
	for _, key := range slices.Sorted(maps.Keys(given)) {
		switch e := given[key]; {
		case e.doubt != "" && l.mustLieDormant(key, e):
			l.warn(e.errorf("ignored, since %s", e.doubt))
			delete(given, key)
		case e.key != key && e.source == fromFile && l.isMembership(key) && l.isTakingOver():
			// Following it and passing over it give different quorums.
			return e.errorf("%s, and left this line out of the ensemble; correct or remove it", e.doubt)
		case e.respelt:
			l.warn(e.errorf("read as %s; Apache ZooKeeper needs that spelling", printable(key)))
			e.respelt = false
			given[key] = e
		}
	}
	return nil
}

func (l *loader) unknown(e entry, key string) error {
	if e.key == "" || e.value == "" && e.raw != "" && !strings.ContainsAny(e.raw, "=:") {
		// It may be the tail of a wrapped password, so it is not quoted.
		l.warn(fmt.Errorf("%s: this line is not key=value, and is ignored", e.origin))
		return nil
	}
	hint := ""
	near, distance := l.table.nearest(key)
	if distance > 0 {
		hint = fmt.Sprintf(" (did you mean %s?)", strings.Replace(near.key, "*", "N", 1))
	}
	isSlip := distance > 0 && distance <= 2 && near.section.security
	switch {
	case isSlip && e.source == fromSet:
		return e.errorf("unknown setting%s; it seems to be about security, so correct or remove it", hint)
	case isSlip || looksLikeSecurity.MatchString(key):
		l.warn(e.errorf("unknown setting, ignored%s; it seems to be about security, and protects nothing", hint))
	default:
		l.warn(e.errorf("unknown setting, ignored%s", hint))
	}
	return nil
}

// checkPath looks at a path that Java reads otherwise than its writer is likely
// to have meant. If it names something, that is where Apache kept its files. If
// not, data must not be put there.
func (l *loader) checkPath(e *entry, key string) error {
	problem := oddPath(*e)
	switch {
	case problem == nil && isBeyondASCII(e.raw) && !exists(e.value):
		// A server that misreads this would start empty beside its data.
		if latin1, err := charmap.ISO8859_1.NewDecoder().String(e.value); err == nil && exists(latin1) {
			l.warn(e.errorf("read as %q, as Apache ZooKeeper reads it; write %s to be sure", latin1, Escape(latin1)))
			e.value = latin1
		} else {
			l.warn(e.errorf(`read as %q, which does not exist; Apache ZooKeeper reads Latin-1, so write %s to be sure`, e.value, Escape(e.value)))
		}
	case problem == nil:
	case !exists(e.value) && (key == "dataDir" || key == "dataLogDir"):
		return e.errorf("%w", problem)
	default:
		l.warn(e.errorf("read as %q: %w", e.value, problem))
	}
	return nil
}

func isBeyondASCII(text string) bool {
	return strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII && !unicode.IsSpace(r) })
}

var driveLetter = regexp.MustCompile(`^[A-Za-z]:[\\/]`)

func oddPath(e entry) error {
	switch {
	case e.hasStrayBackslash():
		return errBackslash
	case inlineComment.MatchString(e.raw):
		return errComment
	case runtime.GOOS != "windows" && driveLetter.MatchString(e.value):
		return fmt.Errorf("%q is a Windows path; give one of this system", e.value)
	case strings.HasPrefix(e.value, `"`) || strings.HasPrefix(e.value, "'"):
		return errors.New("quotes would be part of the name; remove them")
	case strings.HasPrefix(e.value, "~") || strings.HasPrefix(e.value, "$"):
		return fmt.Errorf("%q is not expanded; give the full path", e.value)
	}
	return nil
}
