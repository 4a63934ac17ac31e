package zoocfg

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// setting is a row of the table.
type setting struct {
	// key may end in ".*", or "_*", to stand for all that begin alike.
	key string
	// initial is the default, as it would be written.
	initial string
	value   value
	// doc says what it does; or why it has no effect, or is refused.
	doc string
}

// section is a run of settings under one heading of docs/configuration.md.
type section struct {
	title    string
	fate     fate
	security bool // no doubt about one of its keys is settled in favour of openness
	idle     bool // the configuration does not use the section
	settings []setting
}

// fate is what Troupe does with a section's keys.
type fate int

const (
	honoured fate = iota
	// noEffect draws a warning.
	noEffect
	// refused stops the start, unless the value is the initial one.
	refused
)

// value is a setting's syntax, and the place in a Config where it goes.
type value struct {
	set func(text string) error
	// show gives what the place holds now. Without it, the text is shown as given.
	show                  func() string
	path, secret, boolean bool
	// inUse, if set, says whether the feature that a refused setting belongs to is on.
	inUse func() bool
}

func bind[T any](place *T, parse func(string) (T, error), show func(T) string) value {
	return value{
		set: func(text string) error {
			parsed, err := parse(text)
			if _, mild := errors.AsType[warning](err); err == nil || mild {
				*place = parsed
			}
			return err
		},
		show: func() string { return show(*place) },
	}
}

func same(s string) string { return s }

func text(place *string) value {
	return bind(place, func(s string) (string, error) { return s, nil }, same)
}

func secret(place *string) value {
	v := text(place)
	v.secret = true
	return v
}

var (
	hostName     = regexp.MustCompile(`^[\w.:%-]*$`)
	plainURLPath = regexp.MustCompile(`^(/[\w-][\w.-]*)+/?$`)
	interval     = regexp.MustCompile(`^(-?\d+)(ms|s|m|h|d)?$`)
)

func path(place *string) value {
	v := text(place)
	v.path = true
	return v
}

func host(place *string) value {
	return bind(place, func(s string) (string, error) {
		bare := strings.TrimSuffix(strings.TrimPrefix(s, "["), "]")
		if !hostName.MatchString(bare) || strings.Count(bare, ":") == 1 {
			return "", fmt.Errorf("%q is not a host name or an address without a port", s)
		}
		return bare, nil
	}, same)
}

func urlPath(place *string) value {
	return bind(place, func(s string) (string, error) {
		if s = "/" + strings.TrimPrefix(s, "/"); !plainURLPath.MatchString(s) {
			return "", fmt.Errorf("%q is not a path such as /commands", s)
		}
		return strings.TrimSuffix(s, "/"), nil
	}, same)
}

func parseBool(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "true", "yes":
		return true, nil
	case "false", "no":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", s)
}

func boolean(place *bool) value {
	v := bind(place, parseBool, strconv.FormatBool)
	v.boolean = true
	return v
}

// yesNo takes only those words. Apache reads any other as the safe default, so
// forceSync=false and skipACL=true do not mean there what they seem to.
func yesNo(place *bool) value {
	words := map[bool]string{true: "yes", false: "no"}
	return bind(place, func(s string) (bool, error) {
		if s != "yes" && s != "no" {
			return *place, warning(fmt.Sprintf("%q is ignored, as Apache ZooKeeper ignores it; write yes or no", s))
		}
		return s == "yes", nil
	}, func(b bool) string { return words[b] })
}

func parseNumber(s string, least, most int64) (int64, error) {
	base, digits := 10, s
	if hex, ok := strings.CutPrefix(strings.ToLower(s), "0x"); ok {
		base, digits = 16, hex
	}
	n, err := strconv.ParseInt(digits, base, 64)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%q is not a whole number from %d to %d", s, least, most)
	}
	return n, nil
}

// parseNearest gives the nearest number in the range, since Apache checks few ranges.
func parseNearest(s string, least, most int64) (int64, error) {
	n, err := parseNumber(s, least, most)
	if beyond, notNumber := parseNumber(s, math.MinInt64, math.MaxInt64); err != nil && notNumber == nil {
		n = min(max(beyond, least), most)
		return n, warning(fmt.Sprintf("%v, and is taken as %d", err, n))
	}
	return n, err
}

func numberIn[T ~int | ~int64](place *T, least, most int64) value {
	return bind(place, func(s string) (T, error) {
		n, err := parseNearest(s, least, most)
		return T(n), err
	}, func(n T) string { return strconv.FormatInt(int64(n), 10) })
}

func number[T ~int | ~int64](place *T, least int64) value {
	return numberIn(place, least, math.MaxInt32)
}

func port(place *int) value {
	return bind(place, func(s string) (int, error) {
		n, err := parseNumber(s, 0, math.MaxUint16)
		return int(n), err
	}, strconv.Itoa)
}

// atLeast leaves the default in place of a smaller number. It is for settings at
// which Apache reads zero as "none", so that the nearest would be far from it.
func atLeast(least int64, v value) value {
	set := v.set
	v.set = func(s string) error {
		if _, err := parseNumber(s, math.MinInt64, least-1); err == nil {
			return warning(fmt.Sprintf("%q is below %d, so the default applies", s, least))
		}
		return set(s)
	}
	return v
}

func millis(place *time.Duration, least int64) value {
	return atLeast(least, bind(place, func(s string) (time.Duration, error) {
		n, err := parseNearest(s, least, math.MaxInt32)
		return time.Duration(n) * time.Millisecond, err
	}, func(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }))
}

// positiveInterval keeps only whether a time is above zero.
func positiveInterval(place *bool) value {
	return custom(func(s string) error {
		match := interval.FindStringSubmatch(s)
		if match == nil {
			return fmt.Errorf("%q is not a whole number of hours", s)
		}
		n, err := strconv.ParseInt(match[1], 10, 64)
		*place = n > 0
		return err
	})
}

// checked is for a word that is verified and then has no place to go.
func checked(words ...string) value { return custom(oneOf(new(string), words...).set) }

func list(place *[]string) value {
	return bind(place, func(s string) ([]string, error) {
		return strings.Fields(strings.ReplaceAll(s, ",", " ")), nil
	}, func(items []string) string { return strings.Join(items, ",") })
}

func oneOf[T ~string](place *T, words ...T) value {
	return bind(place, func(s string) (T, error) {
		i := slices.IndexFunc(words, func(word T) bool { return strings.EqualFold(string(word), s) })
		if i < 0 {
			return "", fmt.Errorf("%q is not one of %v", s, words)
		}
		return words[i], nil
	}, func(word T) string { return string(word) })
}

// positive refuses any other number, for a setting at which Apache does too.
func positive(v value) value {
	set := v.set
	v.set = func(s string) error {
		if _, err := parseNumber(s, 1, math.MaxInt32); err != nil {
			return err
		}
		return set(s)
	}
	return v
}

// mildly turns a value's errors into warnings. It is for a setting whose default
// is its safest value.
func mildly(v value) value {
	set := v.set
	v.set = func(s string) error {
		if err := set(s); err != nil {
			return warning(err.Error() + ", and is ignored")
		}
		return nil
	}
	return v
}

// custom is for a value that sets more or less than one place.
func custom(set func(string) error) value { return value{set: set} }
