// Command mutants shows that the tests can fail. It builds them with bugs put in, through
// Go's -overlay, and switches on one at a time. Run it from the module's root.
//
// By default it tries the named mutants, and fails unless each is caught. Arguments pick
// among them by a part of their names.
//
// With -sample it mutates conditions, comparisons and calls that a seed picks, and lists
// those that survive. Arguments then name the packages.
package main

import (
	"flag"
	"fmt"
	"os"
	"runtime"
)

func main() {
	jobs := flag.Int("jobs", runtime.NumCPU(), "how many mutants run at once")
	seeds := flag.Int("seeds", 300, "how many seeds of random faults a mutant must pass to survive; with -sample, 0 leaves the simulator out")
	var s survey
	flag.IntVar(&s.size, "sample", 0, "try this many systematic mutants instead of the named ones")
	flag.Uint64Var(&s.seed, "seed", 1, "picks the sample")
	flag.StringVar(&s.results, "results", "", "a file that keeps the sample's results, so that a run can be resumed")
	flag.Parse()
	var err error
	if s.size > 0 {
		err = s.run(flag.Args(), *jobs, *seeds)
	} else {
		err = tryNamed(flag.Args(), *jobs, *seeds)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "mutants:", err)
		os.Exit(1)
	}
}
