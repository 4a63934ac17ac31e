package sasl

import (
	"errors"
	"fmt"
	"strings"
)

// MaxToken is the RFC's bound on a token, in bytes.
const MaxToken = 4096

const blanks = " \t\r\n"

// directives is a token: a comma-separated list of name=value.
type directives map[string]string

func parseDirectives(token []byte) (directives, error) {
	if len(token) > MaxToken {
		return nil, fmt.Errorf("sasl: a token of %d bytes is over the limit of %d", len(token), MaxToken)
	}
	found, rest := directives{}, string(token)
	for {
		if rest = strings.TrimLeft(rest, blanks+","); rest == "" {
			return found, nil
		}
		name, after, ok := strings.Cut(rest, "=")
		if !ok {
			return nil, errors.New("sasl: the token is not a DIGEST-MD5 list of name=value")
		}
		name = strings.ToLower(strings.TrimRight(name, blanks))
		var value string
		if value, rest, ok = cutValue(strings.TrimLeft(after, blanks)); !ok {
			return nil, errors.New("sasl: the token has an unclosed quote")
		}
		if _, repeated := found[name]; repeated {
			return nil, errors.New("sasl: the token repeats a directive")
		}
		found[name] = value
	}
}

func cutValue(s string) (value, rest string, ok bool) {
	if !strings.HasPrefix(s, `"`) {
		value, rest, _ = strings.Cut(s, ",")
		return strings.TrimRight(value, blanks), rest, true
	}
	var unquoted []byte
	for i := 1; i < len(s); i++ {
		if s[i] == '"' {
			return string(unquoted), s[i+1:], true
		}
		if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		unquoted = append(unquoted, s[i])
	}
	return "", "", false
}

var escapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func quote(s string) string { return `"` + escapes.Replace(s) + `"` }
