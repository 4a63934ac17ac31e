package zoocfg

import "strings"

// hidden stands in for a secret.
const hidden = "(hidden)"

// Effective is one setting as the server will use it, fit to print.
type Effective struct {
	Section, Key, Value string
	// Origin is where it was given, or "" for a default.
	Origin string
}

// Effective lists the settings that have an effect and a value, with secrets
// hidden, in the order of docs/configuration.md.
func (c *Config) Effective() []Effective {
	t := newTable(c)
	given := c.givenByRow(t)
	var all []Effective
	for _, r := range t {
		if r.section.fate != honoured || r.section.idle {
			continue
		}
		keys := given[r.key]
		if len(keys) == 0 && !strings.HasSuffix(r.key, "*") {
			keys = []string{r.key}
		}
		for _, key := range keys {
			e, isGiven := c.given[key]
			value := r.initial
			switch {
			case r.value.show != nil:
				value = r.value.show()
			case isGiven:
				value = e.value
			}
			if value == "" {
				continue
			}
			if r.value.secret {
				value = hidden
			}
			all = append(all, Effective{r.section.title, printable(key), printable(value), printable(e.origin)})
		}
	}
	return all
}

// Given returns every known setting that was given, with secrets hidden.
func (c *Config) Given() map[string]string {
	t := newTable(c)
	given := make(map[string]string, len(c.given))
	for key, e := range c.given {
		given[key] = e.value
		// Keys with no effect include javax.net.ssl's passwords.
		if r, _, _ := t.find(key); r.value.secret || strings.HasSuffix(strings.ToLower(key), "password") {
			given[key] = hidden
		}
	}
	return given
}
