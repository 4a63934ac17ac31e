package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// switchName is the environment variable that holds the number of the mutant to run.
// Only binaries that were built through an overlay know it.
const switchName = "TROUPE_MUTANT"

// edit replaces some bytes of a file, inside one function.
type edit struct {
	file     string
	from, to int
	text     string
}

// source is a parsed file.
type source struct {
	text []byte
	file *ast.File
}

func parse(path string) (source, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return source{}, err
	}
	file, err := parser.ParseFile(token.NewFileSet(), path, text, parser.SkipObjectResolution)
	return source{text, file}, err
}

func (s source) offset(p token.Pos) int { return int(p - s.file.FileStart) }

func (s source) of(n ast.Node) string { return string(s.text[s.offset(n.Pos()):s.offset(n.End())]) }

func (s source) functions() (all []*ast.FuncDecl) {
	for _, decl := range s.file.Decls {
		if function, ok := decl.(*ast.FuncDecl); ok && function.Body != nil {
			all = append(all, function)
		}
	}
	return all
}

func (s source) encloses(function *ast.FuncDecl, e edit) bool {
	return s.offset(function.Body.Lbrace) < e.from && e.to <= s.offset(function.Body.Rbrace)
}

// weave returns a file in which each function that a mutant edits begins with a copy of
// itself, edited, which runs in its place when that mutant is on. So one build serves all.
func (s source) weave(path string, mutants [][]edit) []byte {
	var woven bytes.Buffer
	done := 0
	for _, function := range s.functions() {
		open := s.offset(function.Body.Lbrace) + 1
		woven.Write(s.text[done:open])
		done = open
		for i, edits := range mutants {
			edits = slices.DeleteFunc(slices.Clone(edits), func(e edit) bool { return e.file != path || !s.encloses(function, e) })
			if len(edits) == 0 {
				continue
			}
			slices.SortFunc(edits, func(a, b edit) int { return cmp.Compare(b.from, a.from) })
			body := s.of(function.Body)
			for _, e := range edits {
				body = body[:e.from-open+1] + e.text + body[e.to-open+1:]
			}
			call := fmt.Sprintf("func() %s()\nreturn", body)
			if results := function.Type.Results; results != nil {
				call = fmt.Sprintf("return func() %s %s()", s.of(results), body)
			}
			fmt.Fprintf(&woven, "\nif activeMutant == %d {\n%s\n}\n", i+1, call)
		}
	}
	woven.Write(s.text[done:])
	return woven.Bytes()
}

const switchSource = `package %s

import (
	"os"
	"strconv"
)

var activeMutant, _ = strconv.Atoi(os.Getenv(%q))
`

// writeOverlay puts all the mutants into one overlay, numbered from 1, and returns its path.
func writeOverlay(dir string, mutants [][]edit) (string, error) {
	contents := map[string][]byte{}
	for _, e := range slices.Concat(mutants...) {
		if contents[e.file] != nil {
			continue
		}
		s, err := parse(e.file)
		if err != nil {
			return "", err
		}
		contents[e.file] = s.weave(e.file, mutants)
		contents[filepath.Join(filepath.Dir(e.file), "active_mutant.go")] = fmt.Appendf(nil, switchSource, s.file.Name.Name, switchName)
	}
	replace := map[string]string{}
	for path, content := range contents {
		replace[path] = filepath.Join(dir, strings.ReplaceAll(filepath.ToSlash(path), "/", "_"))
		if err := os.WriteFile(replace[path], content, 0o600); err != nil {
			return "", err
		}
	}
	overlay := filepath.Join(dir, "overlay.json")
	text, err := json.Marshal(map[string]any{"Replace": replace})
	if err != nil {
		return "", err
	}
	return overlay, os.WriteFile(overlay, text, 0o600)
}

// goFiles lists a package's shipped files.
func goFiles(dir string) ([]string, error) {
	files, err := filepath.Glob(filepath.Join(dir, "*.go"))
	if len(files) == 0 && err == nil {
		err = fmt.Errorf("%s has no Go files; run this from the module's root", dir)
	}
	return slices.DeleteFunc(files, func(file string) bool { return strings.HasSuffix(file, "_test.go") }), err
}
