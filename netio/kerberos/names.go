package kerberos

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Names turns principals into the ids that sasl ACLs hold, as Apache does.
type Names struct {
	Rules Rules
	// DefaultRealm is the one that the rule DEFAULT covers.
	DefaultRealm            string
	RemoveHost, RemoveRealm bool
}

// ID is p's name after the first rule that covers it, followed by its host and
// realm unless they are removed. If no rule gives a simple name, the id is the
// whole principal: alice of a foreign realm must not become this realm's alice.
func (n Names) ID(p Principal) string {
	for _, r := range n.Rules {
		name, covers := r.apply(p, n.DefaultRealm)
		if !covers {
			continue
		}
		if strings.ContainsAny(name, "/@") {
			break
		}
		if p.Name = name; n.RemoveHost {
			p.Host = ""
		}
		if n.RemoveRealm {
			p.Realm = ""
		}
		break
	}
	return p.String()
}

// Rules is a value of security.auth_to_local.
type Rules []rule

// rule is DEFAULT, or RULE:[parts:format](match)s/from/to/g.
type rule struct {
	isDefault   bool
	parts       int
	format      string
	match, from *regexp.Regexp // either may be nil
	to          string         // in Go's syntax
	everywhere  bool
}

var (
	ruleHead    = regexp.MustCompile(`^RULE:\[(\d{1,3}):([^\]]*)\]`)
	ruleMatch   = regexp.MustCompile(`^\(([^)]*)\)`)
	ruleReplace = regexp.MustCompile(`^s/([^/]*)/([^/]*)/(g?)`)
	reference   = regexp.MustCompile(`\$\d*`)
	// javaTemplate finds the escapes and group numbers in a replacement.
	javaTemplate = regexp.MustCompile(`\\.|\$\d`)
)

// ParseRules reads rules that follow one another, with or without blanks between.
func ParseRules(text string) (Rules, error) {
	var rules Rules
	for text = strings.TrimSpace(text); text != ""; text = strings.TrimSpace(text) {
		r, rest, err := cutRule(text)
		if err != nil {
			return nil, fmt.Errorf("the rule at %.60q: %w", text, err)
		}
		rules, text = append(rules, r), rest
	}
	return rules, nil
}

func cutRule(text string) (r rule, rest string, err error) {
	if rest, r.isDefault = strings.CutPrefix(text, "DEFAULT"); r.isDefault {
		return r, rest, nil
	}
	cut := func(pattern *regexp.Regexp) []string {
		found := pattern.FindStringSubmatch(rest)
		if found != nil {
			rest = rest[len(found[0]):]
		}
		return found
	}
	head := cut(ruleHead)
	if head == nil {
		return r, "", fmt.Errorf("expected DEFAULT, or a rule such as %s", `RULE:[2:$1@$0](.*@EXAMPLE\.COM)s/@.*//`)
	}
	r.parts, _ = strconv.Atoi(head[1])
	r.format = head[2]
	if match := cut(ruleMatch); match != nil {
		if r.match, err = regexp.Compile(`^(?:` + match[1] + `)$`); err != nil {
			return r, "", err
		}
	}
	if replace := cut(ruleReplace); replace != nil {
		r.to, r.everywhere = javaTemplate.ReplaceAllStringFunc(replace[2], goTemplate), replace[3] != ""
		r.from, err = regexp.Compile(replace[1])
	}
	return r, rest, err
}

func goTemplate(java string) string {
	if java[0] == '$' {
		return "${" + java[1:] + "}"
	}
	return strings.ReplaceAll(java[1:], "$", "$$")
}

// notSimple is the outcome of a rule that refers to a part which is not there.
const notSimple = "@"

func (r rule) apply(p Principal, defaultRealm string) (name string, covers bool) {
	if r.isDefault {
		return p.Name, p.Realm == defaultRealm
	}
	values := append([]string{p.Realm}, p.parts()...)
	if len(values) != r.parts+1 {
		return "", false
	}
	sound := true
	name = reference.ReplaceAllStringFunc(r.format, func(ref string) string {
		i, err := strconv.Atoi(ref[1:])
		if sound = sound && err == nil && i < len(values); !sound {
			return ""
		}
		return values[i]
	})
	switch {
	case !sound:
		return notSimple, true
	case r.match != nil && !r.match.MatchString(name):
		return "", false
	case r.from == nil:
		return name, true
	}
	return r.replace(name), true
}

func (r rule) replace(name string) string {
	if r.everywhere {
		return r.from.ReplaceAllString(name, r.to)
	}
	at := r.from.FindStringSubmatchIndex(name)
	if at == nil {
		return name
	}
	return name[:at[0]] + string(r.from.ExpandString(nil, r.to, name, at)) + name[at[1]:]
}
