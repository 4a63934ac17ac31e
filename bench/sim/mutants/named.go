package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// mutant breaks one rule.
type mutant struct {
	name string
	// by lists, with spaces between, all that must catch it: named schedules, and tests as
	// PACKAGE:NAME. A number is a seed of random faults. Any change to the server shifts
	// what a seed does, so if that one passes, others are searched.
	by      string
	changes []change
}

// change replaces text that occurs once in a package, inside a function.
type change struct{ pkg, old, new string }

func in(pkg, old, replacement string) []change { return []change{{pkg, old, replacement}} }

func (c change) locate(root string) (edit, error) {
	files, err := goFiles(filepath.Join(root, c.pkg))
	var found []edit
	for _, file := range files {
		if text, err := os.ReadFile(file); err == nil && !bytes.Contains(text, []byte(c.old)) {
			continue
		}
		s, err := parse(file)
		if err != nil {
			return edit{}, err
		}
		at := bytes.Index(s.text, []byte(c.old))
		e := edit{file, at, at + len(c.old), c.new}
		for _, function := range s.functions() {
			if s.encloses(function, e) {
				found = append(found, slices.Repeat([]edit{e}, bytes.Count(s.text, []byte(c.old)))...)
			}
		}
	}
	if len(found) != 1 {
		return edit{}, errors.Join(err, fmt.Errorf("the functions of %s hold %q %d times, not once", c.pkg, c.old, len(found)))
	}
	return found[0], nil
}

func (m mutant) edits(root string) (edits []edit, err error) {
	for _, c := range m.changes {
		e, err := c.locate(root)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", m.name, err)
		}
		edits = append(edits, e)
	}
	return edits, nil
}

func tryNamed(parts []string, jobs, seeds int) error {
	// All are built in, whichever are chosen, so that Go's cache serves the next choice.
	all := make([][]edit, len(mutants))
	var errs []error
	for i, m := range mutants {
		edits, err := m.edits(".")
		all[i], errs = edits, append(errs, err)
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	l, err := newLab(all)
	if err != nil {
		return err
	}
	defer l.close()
	if err := l.checkEverySchedule(); err != nil {
		return err
	}
	var tried, missed atomic.Int32
	inParallel(jobs, len(mutants), func(i int) {
		m := mutants[i]
		if len(parts) > 0 && !slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(m.name, part) }) {
			return
		}
		tried.Add(1)
		began, report := time.Now(), ""
		for catcher := range strings.FieldsSeq(m.by) {
			how, err := l.catch(i+1, catcher, seeds)
			if how == "" {
				missed.Add(1)
				report += fmt.Sprintf("    NOT CAUGHT by %s: %v\n", catcher, cmp.Or(err, errors.New("it passed")))
			} else {
				report += "    caught by " + how + "\n"
			}
		}
		fmt.Printf("%s (%.1f s)\n%s", m.name, time.Since(began).Seconds(), report)
	})
	if missed.Load() > 0 || tried.Load() == 0 {
		return fmt.Errorf("tried %d, and %d catches failed", tried.Load(), missed.Load())
	}
	fmt.Printf("all %d were caught\n", tried.Load())
	return nil
}

// scheduleSeeds is how many timings a schedule gets to catch its mutant.
const scheduleSeeds = 60

func (l *lab) catch(mutant int, catcher string, seeds int) (string, error) {
	if pkg, name, isTest := strings.Cut(catcher, ":"); isTest {
		if how, err := l.test(unmutated, pkg, name, testLimit); how != "" || err != nil {
			return "", errors.Join(err, fmt.Errorf("without a mutant: %s", how))
		}
		return l.test(mutant, pkg, name, testLimit)
	}
	seed, notANumber := strconv.Atoi(catcher)
	if notANumber != nil {
		return l.simulate(mutant, catcher, 1, scheduleSeeds)
	}
	if how, err := l.simulate(mutant, "", seed, 1); how != "" || err != nil {
		return how, err
	}
	return l.simulate(mutant, "", 1, seeds)
}

// checkEverySchedule returns an error if a schedule has no mutant to catch.
func (l *lab) checkEverySchedule() error {
	sim, err := l.simBinary()
	if err != nil {
		return err
	}
	list, err := exec.Command(sim, "-scenario", "list").Output()
	for line := range strings.Lines(string(list)) {
		name, _, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		if name != "" && !slices.ContainsFunc(mutants, func(m mutant) bool { return slices.Contains(strings.Fields(m.by), name) }) {
			err = errors.Join(err, fmt.Errorf("no mutant names the schedule %s, so nothing shows that it can fail", name))
		}
	}
	return err
}
