package shell

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/troupe-zk/troupe/actors/client"
)

// escape spells out what a terminal would obey rather than show. Newlines and
// tabs stay, and JSON stays valid.
func escape(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		c, size := utf8.DecodeRuneInString(s)
		switch {
		case c == utf8.RuneError && size == 1, c < ' ' && c != '\n' && c != '\t':
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case c > ' ' && unicode.In(c, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp):
			fmt.Fprintf(&b, `\u%04x`, c)
		default:
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

func (s *Shell) write(text string) {
	if s.opts.Terminal {
		text = escape(text)
	}
	_, err := io.WriteString(s.opts.Out, text)
	s.writeErr = cmp.Or(s.writeErr, err)
}

// print gives a result: text for people, which may be empty, or a line of JSON.
func (s *Shell) print(text string, structured any) {
	if s.json {
		text = jsonLine(structured)
	}
	if text != "" {
		s.write(strings.TrimSuffix(text, "\n") + "\n")
	}
}

func jsonLine(structured any) string {
	var b strings.Builder
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(structured) // the shell's own types always encode
	return b.String()
}

// notice tells a person something that is not a result.
func (s *Shell) notice(text string) {
	if !s.json {
		fmt.Fprintln(s.opts.Err, escape(text))
	}
}

// report prints err, and returns ErrReported in its place.
func (s *Shell) report(err error) error {
	if err == nil || errors.Is(err, errQuit) {
		return nil
	}
	text := s.errorText(err) + "\n"
	if s.json {
		var shown struct {
			Error string `json:"error"`
			Path  string `json:"path,omitempty"`
			Code  string `json:"code,omitempty"`
		}
		shown.Error = err.Error()
		if failed, ok := errors.AsType[*client.Error](err); ok {
			shown.Path = failed.Path
		}
		// The server's refusals know the names that ZooKeeper gives them.
		var code fmt.Stringer
		if errors.Is(err, client.ErrOutcomeUnknown) {
			shown.Code = "OutcomeUnknown"
		} else if errors.As(err, &code) {
			shown.Code = code.String()
		}
		text = jsonLine(shown)
	}
	fmt.Fprint(s.opts.Err, escape(text))
	return ErrReported
}

func hex(n int64) string { return "0x" + strconv.FormatUint(uint64(n), 16) }

func lines(list []string) string {
	if len(list) == 0 {
		return ""
	}
	return strings.Join(list, "\n") + "\n"
}

// nodeJSON is the result of a command about one node.
type nodeJSON struct {
	Path string `json:"path"`
	*valueJSON
	Children []string  `json:"children,omitzero"`
	ACL      []aclJSON `json:"acl,omitzero"`
	Stat     *statJSON `json:"stat,omitzero"`
}

// valueJSON has Data if the value is UTF-8, Base64 if not, and neither if it is null.
type valueJSON struct {
	Data   *string `json:"data"`
	Base64 string  `json:"dataBase64,omitempty"`
}

func newValueJSON(data []byte) *valueJSON {
	switch {
	case data == nil:
		return &valueJSON{}
	case utf8.Valid(data):
		return &valueJSON{Data: new(string(data))}
	default:
		return &valueJSON{Base64: base64.StdEncoding.EncodeToString(data)}
	}
}

// statJSON has its 64-bit numbers in hex, as many readers of JSON would round them.
type statJSON struct {
	Czxid          string    `json:"czxid"`
	Ctime          time.Time `json:"ctime"`
	Mzxid          string    `json:"mzxid"`
	Mtime          time.Time `json:"mtime"`
	Pzxid          string    `json:"pzxid"`
	Cversion       int32     `json:"cversion"`
	Version        int32     `json:"version"`
	Aversion       int32     `json:"aversion"`
	EphemeralOwner string    `json:"ephemeralOwner"`
	DataLength     int       `json:"dataLength"`
	NumChildren    int       `json:"numChildren"`
}

func newStatJSON(st client.Stat) *statJSON {
	return &statJSON{
		hex(st.Czxid), st.Ctime.UTC(), hex(st.Mzxid), st.Mtime.UTC(), hex(st.Pzxid),
		st.Cversion, st.Version, st.Aversion, hex(st.EphemeralOwner), st.DataLength, st.NumChildren,
	}
}

// statText is laid out as zkCli's is.
func statText(st client.Stat) string {
	const layout = "Mon Jan 02 15:04:05 MST 2006"
	return fmt.Sprintf("cZxid = %s\nctime = %s\nmZxid = %s\nmtime = %s\npZxid = %s\n"+
		"cversion = %d\ndataVersion = %d\naclVersion = %d\nephemeralOwner = %s\ndataLength = %d\nnumChildren = %d\n",
		hex(st.Czxid), st.Ctime.Format(layout), hex(st.Mzxid), st.Mtime.Format(layout), hex(st.Pzxid),
		st.Cversion, st.Version, st.Aversion, hex(st.EphemeralOwner), st.DataLength, st.NumChildren)
}

// printNode gives a result about one node. JSON always has the metadata, and
// text has it with -s.
func (s *Shell) printNode(in input, text string, node nodeJSON, st client.Stat) {
	if in.has("-s") {
		text += statText(st)
	}
	node.Stat = newStatJSON(st)
	s.print(text, node)
}
