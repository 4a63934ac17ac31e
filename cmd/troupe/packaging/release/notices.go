package main

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var legalName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice|patents|mit-license)([-_]\w+)?(\.(txt|md))?$`)

// notices gathers the licences and notices of all code that is linked into the
// program for a target. A module that has none stops the release.
func (r *release) notices(t target) (file, error) {
	const format = `{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}}|{{.Dir}}|{{$.Dir}}{{end}}{{end}}`
	packages, err := r.output(t.env(), "go", "list", "-deps", "-f", format, mainPackage)
	if err != nil {
		return file{}, err
	}
	goRoot, err := r.output(nil, "go", "env", "GOROOT")
	if err != nil {
		return file{}, err
	}
	// A package can bring a licence of its own, in any folder up to its module's.
	folders := map[string][]string{"Go and its standard library": {goRoot}}
	for line := range strings.SplitSeq(packages, "\n") {
		module, dirs, _ := strings.Cut(line, "|")
		top, dir, _ := strings.Cut(dirs, "|")
		for ; top != "" && strings.HasPrefix(dir, top); dir = filepath.Dir(dir) {
			folders[module] = append(folders[module], dir)
		}
	}
	text := bytes.NewBufferString("The troupe program contains the following work of others, under these terms.\nThe source of each Go module is available at its path and version.\n")
	for _, module := range slices.Sorted(maps.Keys(folders)) {
		terms, err := legalTexts(folders[module])
		if err != nil {
			return file{}, err
		}
		if len(terms) == 0 {
			return file{}, fmt.Errorf("%s has no licence file, so it cannot be published", module)
		}
		fmt.Fprintf(text, "\n%s\n%s\n%[1]s\n\n%[3]s\n", strings.Repeat("=", 78), module, strings.Join(terms, "\n\n"))
	}
	return plain("THIRD-PARTY-NOTICES", text.Bytes()), nil
}

func legalTexts(dirs []string) (texts []string, err error) {
	slices.Sort(dirs)
	for _, dir := range slices.Compact(dirs) {
		entries, err := os.ReadDir(dir)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if entry.IsDir() || !legalName.MatchString(entry.Name()) {
				continue
			}
			text, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			if err != nil {
				return nil, err
			}
			texts = append(texts, strings.Trim(string(text), "\n"))
		}
	}
	return texts, nil
}
