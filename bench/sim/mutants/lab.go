package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
)

// unmutated is the number under which a binary runs the shipped code.
const unmutated = 0

// lab holds the binaries that have a set of mutants built in.
type lab struct {
	dir, overlay string
	mu           sync.Mutex
	binaries     map[string]func() (string, error)
}

func newLab(mutants [][]edit) (*lab, error) {
	dir, err := os.MkdirTemp("", "mutants")
	if err != nil {
		return nil, err
	}
	l := &lab{dir: dir, binaries: map[string]func() (string, error){}}
	if l.overlay, err = writeOverlay(dir, mutants); err != nil {
		l.close()
	}
	return l, err
}

func (l *lab) close() { _ = os.RemoveAll(l.dir) } // a leftover is only litter

// binary builds a package's program or tests, once.
func (l *lab) binary(pkg string, verb ...string) (string, error) {
	l.mu.Lock()
	if l.binaries[pkg] == nil {
		path := filepath.Join(l.dir, strconv.Itoa(len(l.binaries))+".exe")
		l.binaries[pkg] = sync.OnceValues(func() (string, error) {
			args := append(verb, "-ldflags=-w", "-overlay", l.overlay, "-o", path, "./"+pkg)
			if out, err := exec.Command("go", args...).CombinedOutput(); err != nil {
				return "", fmt.Errorf("building %s: %w\n%s", pkg, err, out)
			}
			return path, nil
		})
	}
	build := l.binaries[pkg]
	l.mu.Unlock()
	return build()
}

// A mutant may spin or hang. Each run has a limit far above what it needs.
const (
	testLimit    = 3 * time.Minute
	simLimit     = 2 * time.Minute
	limitPerSeed = time.Second
)

// run returns a binary's output if it fails, and "" if it passes.
func run(mutant int, dir string, limit time.Duration, binary string, args ...string) string {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	command := exec.CommandContext(ctx, binary, args...)
	command.Dir, command.Env, command.WaitDelay = dir, append(os.Environ(), fmt.Sprint(switchName, "=", mutant)), time.Second
	command.Env = append(command.Env, "RAPID_NOFAILFILE=true") // or a caught mutant would leave files in the source tree
	out, err := command.CombinedOutput()
	if err == nil {
		return ""
	}
	return fmt.Sprintf("%s\n%v", out, errors.Join(err, ctx.Err()))
}

var (
	simFailure  = regexp.MustCompile(`(?m)^seed (\d+) failed at [^ ]+ (.*)\n(?s:.*?)^replay it: .*?( -scenario .*)?$`)
	testFailure = regexp.MustCompile(`(?m)^(--- FAIL: \S+|panic: .*|fatal error: .*)`)
)

func summary(out string) string {
	if found := testFailure.FindString(out); found != "" {
		return found
	}
	return out[strings.LastIndex(out, "\n")+1:]
}

// simulate runs seeds of a schedule, or of random faults if that is "". It says how the
// mutant was caught, or returns "". A seed that fails without the mutant too is an error.
func (l *lab) simulate(mutant int, schedule string, first, count int) (string, error) {
	sim, err := l.simBinary()
	if err != nil {
		return "", err
	}
	limit := simLimit + time.Duration(count)*limitPerSeed
	out := run(mutant, ".", limit, sim, "-scenario", schedule, "-seed", strconv.Itoa(first), "-count", strconv.Itoa(count))
	found := simFailure.FindStringSubmatch(out)
	switch {
	case out == "":
		return "", nil
	case strings.HasPrefix(out, "sim: "):
		return "", errors.New(out)
	case found == nil:
		return "the simulator, which did not finish: " + summary(out), nil
	}
	replay := "-seed " + found[1] + found[3]
	if run(unmutated, ".", limit, sim, strings.Fields(replay)...) != "" {
		return "", fmt.Errorf("%s fails without a mutant too", replay)
	}
	return fmt.Sprintf("%s: %.160s", replay, found[2]), nil
}

// test runs the tests of a package that match a pattern. It says how the mutant was
// caught, or returns "".
func (l *lab) test(mutant int, pkg, pattern string, limit time.Duration) (string, error) {
	binary, err := l.testBinary(pkg)
	if err != nil {
		return "", err
	}
	if out := run(mutant, pkg, limit, binary, "-test.failfast", "-test.run", pattern); out != "" {
		return fmt.Sprintf("the tests of %s: %s", pkg, summary(out)), nil
	}
	return "", nil
}

func (l *lab) simBinary() (string, error) { return l.binary("bench/sim", "build") }

func (l *lab) testBinary(pkg string) (string, error) { return l.binary(pkg, "test", "-c", "-vet=off") }

// inParallel calls work for each number below count, on a few goroutines.
func inParallel(jobs, count int, work func(int)) {
	next := make(chan int)
	var workers sync.WaitGroup
	for range max(jobs, 1) {
		workers.Go(func() {
			for i := range next {
				work(i)
			}
		})
	}
	for i := range count {
		next <- i
	}
	close(next)
	workers.Wait()
}
