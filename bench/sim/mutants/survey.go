package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
)

// surveyed are the packages that decide what is kept and what clients see.
var surveyed = []string{
	"actors/quorum", "actors/quorum/election", "actors/quorum/leader", "actors/quorum/learner", "actors/quorum/logwriter",
	"actors/quorum/internal/apply", "persistence/txnlog", "persistence/store", "actors/server/internal/prepare",
	"actors/server/processor", "actors/server/connection", "actors/server/session", "actors/server/watch",
}

// survey is a systematic mutation run.
type survey struct {
	size int
	seed uint64
	// results names a file with a line for each mutant: its name, a tab, and its fate.
	results string

	mu    sync.Mutex
	fates map[string]string
}

const survived = "SURVIVED"

// sample ranks by a hash of the name, so that a larger sample holds a smaller one, and a
// change to the code leaves the rest of the sample as it was.
func (s *survey) sample(packages []string) (sample []site, all int, err error) {
	for _, pkg := range packages {
		files, err := goFiles(pkg)
		if err != nil {
			return nil, 0, err
		}
		for _, file := range files {
			sites, err := sitesIn(file)
			if err != nil {
				return nil, 0, err
			}
			sample = append(sample, sites...)
		}
	}
	rank := func(at site) uint64 { return xxhash.Sum64String(fmt.Sprint(s.seed, at.name)) }
	slices.SortFunc(sample, func(a, b site) int { return cmp.Compare(rank(a), rank(b)) })
	return sample[:min(s.size, len(sample))], len(sample), nil
}

func (s *survey) run(packages []string, jobs, seeds int) error {
	if len(packages) == 0 {
		packages = surveyed
	}
	sample, all, err := s.sample(packages)
	if err = errors.Join(err, s.load()); err != nil {
		return err
	}
	edits := make([][]edit, len(sample))
	for i, at := range sample {
		edits[i] = []edit{at.edit}
	}
	l, err := newLab(edits)
	if err != nil {
		return err
	}
	defer l.close()
	limits := map[string]func() (time.Duration, error){}
	for _, at := range sample {
		if pkg := filepath.Dir(at.file); limits[pkg] == nil {
			limits[pkg] = sync.OnceValues(func() (time.Duration, error) { return l.calibrate(pkg) })
		}
	}
	errs := make([]error, len(sample))
	inParallel(jobs, len(sample), func(i int) {
		at, pkg := sample[i], filepath.Dir(sample[i].file)
		if s.fate(at) != "" {
			return
		}
		limit, err := limits[pkg]()
		var fate string
		if err == nil {
			fate, err = l.examine(i+1, pkg, limit, seeds)
		}
		if errs[i] = err; err == nil {
			errs[i] = s.keep(at, fate)
		}
	})
	caught, survivors := 0, 0
	for _, at := range sample {
		if fate := s.fate(at); fate == survived {
			survivors++
			fmt.Printf("survivor at %s:%d\n    %s\n", at.file, at.line, at.name)
		} else if fate != "" {
			caught++
		}
	}
	fmt.Printf("of %d possible mutants, %d were tried: %d were caught, and %d survived\n", all, caught+survivors, caught, survivors)
	return errors.Join(errs...)
}

// examine tries the cheapest ways to catch a mutant first. With no seeds it leaves the simulator out.
func (l *lab) examine(mutant int, pkg string, limit time.Duration, seeds int) (string, error) {
	const firstSeeds = 20
	tries := []func() (string, error){
		func() (string, error) { return l.test(mutant, pkg, ".", limit) },
		func() (string, error) { return l.simulate(mutant, "", 1, firstSeeds) },
		func() (string, error) { return l.simulate(mutant, "all", 1, 2) },
		func() (string, error) { return l.simulate(mutant, "", 1+firstSeeds, max(1, seeds-firstSeeds)) },
	}
	if seeds == 0 {
		tries = tries[:1]
	}
	for _, try := range tries {
		if how, err := try(); how != "" || err != nil {
			return "caught by " + how, err
		}
	}
	return survived, nil
}

// calibrate runs a package's tests without a mutant, since those that fail anyway deserve no
// credit. It returns the time after which a mutant is taken to have made them hang.
func (l *lab) calibrate(pkg string) (time.Duration, error) {
	if _, err := l.testBinary(pkg); err != nil {
		return 0, err
	}
	began := time.Now()
	if anyway, err := l.test(unmutated, pkg, ".", testLimit); anyway != "" || err != nil {
		return 0, errors.Join(err, fmt.Errorf("without a mutant: %s", anyway))
	}
	return 10*time.Second + 10*time.Since(began), nil
}

func (s *survey) fate(at site) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fates[at.name]
}

func (s *survey) load() error {
	s.fates = map[string]string{}
	text, err := os.ReadFile(s.results)
	for line := range strings.Lines(string(text)) {
		if name, fate, _ := strings.Cut(line, "\t"); strings.HasSuffix(fate, "\n") {
			s.fates[name] = strings.TrimSpace(fate)
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (s *survey) keep(at site, fate string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fates[at.name] = fate
	fmt.Printf("%s\n    %s\n", at.name, fate)
	if s.results == "" {
		return nil
	}
	file, err := os.OpenFile(s.results, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, "%s\t%s\n", at.name, fate)
	return errors.Join(err, file.Close())
}
