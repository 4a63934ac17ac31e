package jaas

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"text/scanner"
	"unicode"
)

// parser reads:
//
//	file    = { name "{" { module } "}" ";" }
//	module  = class flag { key "=" value } ";"
//
// After the first error every token is the end of the file.
type parser struct {
	scanner scanner.Scanner
	token   rune
	text    string
	line    int
	err     error
}

func parse(text string) (map[string][]Module, error) {
	p := new(parser)
	p.scanner.Init(strings.NewReader(text))
	p.scanner.Mode = scanner.ScanIdents | scanner.ScanComments | scanner.SkipComments
	p.scanner.IsIdentRune = func(r rune, _ int) bool {
		return unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("_-.$*@", r)
	}
	p.scanner.Error = func(s *scanner.Scanner, problem string) {
		p.line = s.Pos().Line
		p.fail(problem)
	}
	sections := map[string][]Module{}
	for p.advance(); p.token != scanner.EOF; {
		if _, twice := sections[p.text]; twice {
			p.fail("this section appears twice")
		}
		name := p.word("a section's name")
		p.expect('{')
		sections[name] = nil
		for p.token == scanner.Ident {
			sections[name] = append(sections[name], p.module())
		}
		p.expect('}')
		p.expect(';')
	}
	return sections, p.err
}

func (p *parser) module() Module {
	m := Module{Line: p.line, Options: map[string]string{}}
	m.Class = p.word("a login module")
	if !slices.Contains([]string{"required", "requisite", "sufficient", "optional"}, strings.ToLower(p.text)) {
		p.fail("expected required, requisite, sufficient or optional")
	}
	p.advance()
	for p.token == scanner.Ident {
		key := p.word("an option")
		p.expect('=')
		m.Options[key] = p.word("a value in double quotes")
	}
	p.expect(';')
	return m
}

func (p *parser) advance() {
	p.token, p.text = p.scanner.Scan(), p.scanner.TokenText()
	p.line = p.scanner.Line
	if p.token == '"' || p.token == '\'' {
		p.token, p.text = scanner.Ident, p.quoted(p.token)
	}
	if p.err != nil {
		p.token = scanner.EOF
	}
}

// quoted reads a string as Java's StreamTokenizer does, which unlike Go lets a
// backslash stand before any character.
func (p *parser) quoted(quote rune) string {
	var text strings.Builder
	for r := p.scanner.Next(); r != quote; r = p.scanner.Next() {
		if r == scanner.EOF || r == '\n' {
			p.fail("a quote is not closed")
			break
		}
		if r == '\\' {
			r = p.escaped()
		}
		text.WriteRune(r)
	}
	return text.String()
}

func (p *parser) escaped() rune {
	isOctal := func(r rune) bool { return r >= '0' && r <= '7' }
	r := p.scanner.Next()
	if i := strings.IndexRune("abfnrtv", r); i >= 0 {
		return rune("\a\b\f\n\r\t\v"[i])
	}
	if !isOctal(r) {
		return r
	}
	code := r - '0'
	for digits := 1; digits < 3 && code < 0o40 && isOctal(p.scanner.Peek()); digits++ {
		code = code<<3 | (p.scanner.Next() - '0')
	}
	return code
}

func (p *parser) word(what string) string {
	text := p.text
	if p.token != scanner.Ident {
		p.fail("expected " + what)
	}
	p.advance()
	return text
}

func (p *parser) expect(token rune) {
	if p.token != token {
		p.fail("expected " + strconv.QuoteRune(token))
	}
	p.advance()
}

func (p *parser) fail(problem string) {
	if p.err == nil {
		p.err = fmt.Errorf("line %d: %s", p.line, problem)
	}
}
