package shell

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/troupe-zk/troupe/actors/client"
)

// split cuts a line into words. As in zkCli, a quote counts only at the start of
// a word and a backslash is ordinary, so JSON can be typed as it is. Only inside
// double quotes do \" and \\ stand for their second character.
func split(line string) (words []string, err error) {
	for {
		line = strings.TrimLeftFunc(line, unicode.IsSpace)
		if line == "" || len(words) == 0 && line[0] == '#' {
			return words, nil
		}
		var word string
		if line[0] == '"' || line[0] == '\'' {
			if word, line, err = cutQuoted(line); err != nil {
				return nil, err
			}
		} else if end := strings.IndexAny(line, " \t\r"); end >= 0 {
			word, line = line[:end], line[end:]
		} else {
			word, line = line, ""
		}
		words = append(words, word)
	}
}

func cutQuoted(s string) (word, rest string, err error) {
	var b strings.Builder
	for i, quote := 1, s[0]; i < len(s); i++ {
		if s[i] == quote {
			if rest = s[i+1:]; rest != "" && !strings.ContainsAny(rest[:1], " \t\r") {
				return "", "", errors.New("a closing quote must end the word")
			}
			return b.String(), rest, nil
		}
		if quote == '"' && s[i] == '\\' && i+1 < len(s) && (s[i+1] == '"' || s[i+1] == '\\') {
			i++
		}
		b.WriteByte(s[i])
	}
	return "", "", errors.New("a quote is not closed")
}

// input is a command's flags and arguments.
type input struct {
	cmd   *command
	flags map[string][]string
	args  []string
}

// syntaxItem matches [-f], [-f VALUE], [OPTIONAL] and REQUIRED.
var syntaxItem = regexp.MustCompile(`\[(-\w+)( \w+)?\]|(\[[^]]+\])|(\w+)`)

// grammar is a command's syntax, read. flags says whether each takes a value.
type grammar struct {
	flags    map[string]bool
	required []string
	optional int
}

func (c *command) grammar() grammar {
	g := grammar{flags: map[string]bool{"--json": false, "--help": false}}
	for _, item := range syntaxItem.FindAllStringSubmatch(c.syntax, -1) {
		switch {
		case item[1] != "":
			g.flags[item[1]] = item[2] != ""
		case item[3] != "":
			g.optional++
		default:
			g.required = append(g.required, item[4])
		}
	}
	return g
}

// looksLikeFlag lets "-" and negative numbers be values.
var looksLikeFlag = regexp.MustCompile(`^--?[A-Za-z]`)

// parse takes flags anywhere before "--". No flag library reads zkCli's syntax,
// which has both -es and -members.
func (c *command) parse(words []string) (input, error) {
	g, in := c.grammar(), input{cmd: c, flags: map[string][]string{}}
	for i := 0; i < len(words); i++ {
		word := words[i]
		if word == "-h" {
			word = "--help"
		}
		takesValue, known := g.flags[word]
		switch {
		case word == "--":
			in.args, i = append(in.args, words[i+1:]...), len(words)
		case takesValue && i+1 == len(words):
			return in, in.misuse("%s needs a value", word)
		case takesValue:
			i++
			in.flags[word] = append(in.flags[word], words[i])
		case known:
			in.flags[word] = nil
		case !looksLikeFlag.MatchString(word):
			in.args = append(in.args, word)
		case strings.HasPrefix(word, "--"):
			name, _, _ := strings.Cut(word, "=")
			return in, in.misuse("unknown flag %s (flags of `troupe cli` go before the command)", name)
		default:
			for _, letter := range word[1:] {
				flag := "-" + string(letter)
				if takesValue, known := g.flags[flag]; takesValue || !known {
					return in, in.misuse("unknown flag %s (a value that starts with - goes after --)", word)
				}
				in.flags[flag] = nil
			}
		}
	}
	switch {
	case in.has("--help"):
	case len(in.args) < len(g.required):
		return in, in.misuse("%s is missing", g.required[len(in.args)])
	case len(in.args) > len(g.required)+g.optional:
		return in, in.misuse("too many arguments (quote a value that has spaces)")
	}
	return in, nil
}

func (in input) misuse(format string, args ...any) error {
	return fmt.Errorf("%s: %s\nusage: %s", in.cmd.name, fmt.Sprintf(format, args...), in.cmd.usage())
}

func (in input) has(flag string) bool {
	_, ok := in.flags[flag]
	return ok
}

// value is the last one that a flag was given, or "".
func (in input) value(flag string) string {
	if values := in.flags[flag]; len(values) > 0 {
		return values[len(values)-1]
	}
	return ""
}

func (in input) arg(i int, fallback string) string {
	if i < len(in.args) {
		return in.args[i]
	}
	return fallback
}

// path is the first argument, or the root.
func (in input) path() string { return in.arg(0, "/") }

// count reads a flag that is a number, 0 or more.
func (in input) count(flag string, fallback int64) (int64, error) {
	if !in.has(flag) {
		return fallback, nil
	}
	n, err := strconv.ParseInt(in.value(flag), 10, 64)
	if err != nil || n < 0 {
		return 0, in.misuse("%s needs a number, 0 or more, not %q", flag, in.value(flag))
	}
	return n, nil
}

// version reads -v.
func (in input) version() (int32, error) {
	if !in.has("-v") {
		return client.AnyVersion, nil
	}
	n, err := strconv.ParseInt(in.value("-v"), 10, 32)
	if err != nil {
		return 0, in.misuse("-v needs a version number, not %q", in.value("-v"))
	}
	return int32(n), nil
}
