package zoocfg

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/magiconair/properties"
	"golang.org/x/text/encoding/charmap"
	utf "golang.org/x/text/encoding/unicode"
)

// maxFileBytes is far above any real configuration.
const maxFileBytes = 1 << 20

// readText returns a file's lines, whatever its encoding and line ends.
func readText(path string) ([]string, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("%s is over %d MiB, so it is no configuration file", path, maxFileBytes>>20)
	}
	if data, err = decode(data); err != nil || bytes.IndexByte(data, 0) >= 0 {
		return nil, fmt.Errorf("%s is not text; save it as UTF-8", path)
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data))
	return strings.Split(strings.TrimSuffix(text, "\n"), "\n"), nil
}

// decode gives UTF-8. It relies on these files starting with an ASCII character.
func decode(data []byte) (text []byte, err error) {
	switch {
	case len(data) < 2:
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return utf.UTF16(utf.LittleEndian, utf.UseBOM).NewDecoder().Bytes(data)
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		return utf.UTF16(utf.BigEndian, utf.UseBOM).NewDecoder().Bytes(data)
	}
	// Line by line, so that a Latin-1 comment does not garble a UTF-8 path.
	for line := range bytes.Lines(data) {
		if !utf8.Valid(line) {
			if line, err = charmap.ISO8859_1.NewDecoder().Bytes(line); err != nil {
				return nil, err
			}
		}
		text = append(text, line...)
	}
	return text, nil
}

// entry is one key=value, and where it came from.
type entry struct {
	key, value string
	// origin is "zoo.cfg:12", "--set" or a variable's name.
	origin string
	source source
	// doubt says why Apache may not have acted on the entry, or is "".
	doubt string
	// respelt says that the key was matched in another letter case.
	respelt bool
	// raw is the logical line of a file before its escapes are undone, and
	// first and last are the indexes of the lines that it spans.
	raw         string
	first, last int
}

func (e entry) errorf(format string, args ...any) error {
	return fmt.Errorf("%s: %s: %w", e.origin, printable(e.key), fmt.Errorf(format, args...))
}

// printable keeps control characters in a user's text off the terminal.
func printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return fmt.Sprintf("%q", text)
	}
	return text
}

func readProperties(path string) ([]entry, error) {
	lines, err := readText(path)
	if err != nil {
		return nil, err
	}
	return parseProperties(path, lines)
}

// parseProperties joins continued lines itself, since the library does not say
// which line a key came from.
func parseProperties(path string, lines []string) ([]entry, error) {
	var entries []entry
	for i := 0; i < len(lines); i++ {
		e := entry{origin: fmt.Sprintf("%s:%d", path, i+1), raw: trim(lines[i]), first: i}
		if e.raw == "" || e.raw[0] == '#' || e.raw[0] == '!' {
			continue
		}
		for continues(e.raw) {
			e.raw = e.raw[:len(e.raw)-1]
			if i+1 < len(lines) {
				i++
				e.raw += strings.TrimSpace(lines[i])
			}
		}
		e.last = i
		if err := e.unescape(); err != nil {
			return nil, fmt.Errorf("%s: %w", e.origin, err)
		}
		if strings.ContainsFunc(lines[e.first], isHiddenBlank) {
			e.doubt = "its line has a byte-order mark or an unusual blank, which Apache ZooKeeper does not skip"
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// isHiddenBlank reports what is invisible to a reader, and a letter to Java.
func isHiddenBlank(r rune) bool { return r == '\ufeff' || r > unicode.MaxASCII && unicode.IsSpace(r) }

func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || isHiddenBlank(r) })
}

func continues(line string) bool { return (len(line)-len(strings.TrimRight(line, `\`)))%2 == 1 }

var (
	// meantEscape is a backslash where Java's own writer would put one.
	meantEscape   = regexp.MustCompile(`\\([\\ :=#!]|u[0-9a-fA-F]{4})`)
	inlineComment = regexp.MustCompile(`[\s\p{Zs}](#|//)`)

	errBackslash = errors.New(`a single backslash is an escape here; write a path with / or \\`)
	errComment   = errors.New("a comment cannot follow a value, and is read as part of it; move it to a line of its own")
)

func (e *entry) hasStrayBackslash() bool {
	return strings.Contains(meantEscape.ReplaceAllString(e.raw, ""), `\`)
}

func (e *entry) unescape() error {
	loader := properties.Loader{Encoding: properties.UTF8, DisableExpansion: true}
	parsed, err := loader.LoadBytes([]byte(e.raw + "\n"))
	switch {
	case err != nil && e.hasStrayBackslash():
		return errBackslash
	case err != nil || parsed.Len() != 1:
		return nil // Java takes it for the empty key, which means nothing
	}
	key := parsed.Keys()[0]
	value, _ := parsed.Get(key)
	e.key, e.value = strings.TrimSpace(key), strings.TrimSpace(value)
	return nil
}
