// Command mutants shows that the simulator can fail. It builds the simulator with one
// safety rule broken at a time, through Go's -overlay, and expects each to be caught.
// Run it from the module's root. Arguments pick mutants by a part of their names.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// searches are tried in turn, until one fails.
var searches = [][]string{{"-scenario", "all", "-seed", "1", "-count", "3"}, {"-seed", "1", "-count", "2000"}}

var failure = regexp.MustCompile(`(?m)^seed \d+ failed at [^ ]+ (.*)\n(?s:.*)^replay it: go run ./bench/sim (.*)$`)

func main() {
	status := 0
	for _, m := range mutants {
		if len(os.Args) > 1 && !slices.ContainsFunc(os.Args[1:], func(part string) bool { return strings.Contains(m.name, part) }) {
			continue
		}
		verdict, err := m.try()
		if err != nil {
			verdict, status = "NOT CAUGHT: "+err.Error(), 1
		}
		fmt.Printf("%s\n    %s\n", m.name, verdict)
	}
	os.Exit(status)
}

// source returns the mutated file.
func (m mutant) source(root string) ([]byte, error) {
	original, err := os.ReadFile(filepath.Join(root, m.file))
	if n := bytes.Count(original, []byte(m.old)); err == nil && n != 1 {
		err = fmt.Errorf("%s holds %q %d times, not once", m.file, m.old, n)
	}
	return bytes.Replace(original, []byte(m.old), []byte(m.new), 1), err
}

func (m mutant) try() (string, error) {
	dir, err := os.MkdirTemp("", "mutant")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(dir)
	sim, err := m.build(dir)
	if err != nil {
		return "", err
	}
	for _, args := range searches {
		out, err := exec.Command(sim, args...).CombinedOutput()
		if found := failure.FindSubmatch(out); found != nil {
			replay := strings.Fields(strings.Replace(string(found[2]), "-trace", "", 1))
			if err := exec.Command("go", append([]string{"run", "./bench/sim"}, replay...)...).Run(); err != nil {
				return "", fmt.Errorf("%v fails without the mutation too: %w", replay, err)
			}
			return fmt.Sprintf("caught by %s: %s", strings.Join(replay, " "), found[1]), nil
		} else if err != nil {
			return "", fmt.Errorf("the simulator itself failed: %w: %s", err, out)
		}
	}
	return "", errors.New("every seed passed")
}

func (m mutant) build(dir string) (string, error) {
	source, err := m.source(".")
	if err != nil {
		return "", err
	}
	mutated, overlay, sim := filepath.Join(dir, "mutated.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "sim.exe")
	replace, err := json.Marshal(map[string]map[string]string{"Replace": {m.file: mutated}})
	if err = errors.Join(err, os.WriteFile(mutated, source, 0o600), os.WriteFile(overlay, replace, 0o600)); err != nil {
		return "", err
	}
	if out, err := exec.Command("go", "build", "-ldflags=-w", "-overlay", overlay, "-o", sim, "./bench/sim").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return sim, nil
}
