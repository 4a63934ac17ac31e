package zoocfg

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the tables of docs/configuration.md")

const (
	page   = "../../docs/configuration.md"
	marker = "<!-- The rest of this page comes from the code: go test ./persistence/zoocfg -update -->\n"
)

func TestPageListsEverySetting(t *testing.T) {
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	prose, tables, found := strings.Cut(string(text), marker)
	switch want := renderTables(); {
	case !found:
		t.Fatalf("%s lacks the line %q", page, marker)
	case *update:
		if err := os.WriteFile(page, []byte(prose+marker+want), 0o600); err != nil {
			t.Fatal(err)
		}
	case tables != want:
		t.Errorf("%s is out of date; run go test ./persistence/zoocfg -update", page)
	}
}

func TestKeysAreUnique(t *testing.T) {
	seen := map[string]bool{}
	for _, r := range newTable(new(Config)) {
		if seen[strings.ToLower(r.key)] {
			t.Errorf("%s is in the table twice", r.key)
		}
		seen[strings.ToLower(r.key)] = true
	}
}

func code(text string) string {
	if text == "" {
		return ""
	}
	return "`" + text + "`"
}

func renderTables() string {
	var b strings.Builder
	line := func(cells ...string) {
		for _, cell := range cells {
			fmt.Fprintf(&b, "| %s ", strings.ReplaceAll(cell, "|", `\|`))
		}
		b.WriteString("|\n")
	}
	header := func(title string, cells ...string) {
		fmt.Fprintf(&b, "\n## %s\n\n", title)
		line(cells...)
		b.WriteString(strings.Repeat("|---", len(cells)) + "|\n")
	}
	for _, s := range sections(new(Config)) {
		switch s.fate {
		case honoured:
			header(s.title, "Setting", "Default", "Meaning")
			for _, setting := range s.settings {
				line(code(setting.key), code(setting.initial), setting.doc)
			}
		case refused:
			header(s.title, "Settings", "Unless", "Why")
			eachRun(s.settings, func(keys string, first setting) { line(keys, code(first.initial), first.doc) })
		case noEffect:
			header(s.title, "Settings", "Why")
			eachRun(s.settings, func(keys string, first setting) { line(keys, first.doc) })
		}
	}
	header("Variables of the official image", "Variable", "Setting", "Default")
	for _, v := range imageVariables {
		if v.key == "" {
			line(code(v.name), "Whole lines, with blanks between", code(v.initial))
		} else {
			line(code(v.name), code(v.key), code(v.initial))
		}
	}
	return b.String()
}

// eachRun joins neighbours that differ only in their keys.
func eachRun(settings []setting, do func(keys string, first setting)) {
	var keys []string
	for i, s := range settings {
		keys = append(keys, code(s.key))
		if i+1 == len(settings) || settings[i+1].doc != s.doc || settings[i+1].initial != s.initial {
			do(strings.Join(keys, ", "), s)
			keys = nil
		}
	}
}
