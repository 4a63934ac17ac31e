//go:build upstream

package upstream

import (
	"bufio"
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

var (
	tries = flag.Int("tries", 2, "runs of a failing test, since many of Apache's tests depend on timing")
	keep  = flag.String("keep", "", "keep the logs of the tests and the servers in this `directory`")
)

const (
	// portRanges is how many JVMs may run at once, each with ports of its own.
	portRanges = 16
	classLimit = 20 * time.Minute
)

// differences are the tests that Troupe fails on purpose. Each has a row in
// docs/compatibility.md.
var differences = []string{
	"KeyAuthClientTest.testAuth",
	"ReconfigTest.testPortChangeToBlockedPortFollower", "ReconfigTest.testPortChangeToBlockedPortLeader",
}

func TestMain(m *testing.M) {
	defer cluster.RemoveBinary()
	m.Run()
}

func TestApache(t *testing.T) {
	jvm := prepareJVM(t)
	ranges := make(chan int, portRanges)
	for i := range portRanges {
		ranges <- i + 1
	}
	var passed, all atomic.Int64
	t.Cleanup(func() { t.Logf("%d of %d tests pass", passed.Load(), all.Load()) })
	for _, c := range readClasses(t) {
		t.Run(c.short(), func(t *testing.T) {
			t.Parallel()
			ports := <-ranges
			defer func() { ranges <- ports }()
			outcomes := jvm.run(t, c, ports)
			for range *tries - 1 {
				if again := (class{c.name, append([]string{"only"}, outcomes.unexpected(t, c)...), c.flags}); len(again.choice) > 1 {
					outcomes.update(jvm.run(t, again, ports))
				}
			}
			for _, o := range outcomes {
				if all.Add(1); o.failure == "" {
					passed.Add(1)
				}
			}
			if wrong := outcomes.unexpected(t, c); len(wrong) > 0 {
				t.Errorf("these did not end as expected: %s", strings.Join(wrong, ", "))
			}
		})
	}
}

func TestDifferencesAreDocumented(t *testing.T) {
	page, err := os.ReadFile("../../docs/compatibility.md")
	expect.OK(t, err)
	for _, test := range differences {
		if !strings.Contains(string(page), "`"+test+"`") {
			t.Errorf("docs/compatibility.md has no row for %s", test)
		}
	}
}

// class is a line of testdata/tests.
type class struct {
	name string
	// choice is empty, or "only" or "except" and then methods.
	choice []string
	// flags are -D flags for its JVM.
	flags []string
}

func (c class) short() string { return c.name[strings.LastIndexByte(c.name, '.')+1:] }

func readClasses(t *testing.T) (classes []class) {
	text, err := os.ReadFile("testdata/tests")
	expect.OK(t, err)
	for line := range strings.Lines(strings.ReplaceAll(string(text), "\n\t", " ")) {
		if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
			c := class{name: "org.apache.zookeeper." + words[0], choice: words[1:]}
			for len(c.choice) > 0 && strings.HasPrefix(c.choice[0], "-D") {
				c.flags, c.choice = append(c.flags, c.choice[0]), c.choice[1:]
			}
			classes = append(classes, c)
		}
	}
	return classes
}

// outcome is how one method ended, with all of its parameters.
type outcome struct{ method, failure string }

type outcomes []outcome

func (all *outcomes) update(newer outcomes) {
	for _, o := range newer {
		*all = append(slices.DeleteFunc(*all, func(old outcome) bool { return old.method == o.method }), o)
	}
}

// unexpected logs and returns the methods that failed, and the differences that did not.
func (all outcomes) unexpected(t *testing.T, c class) (methods []string) {
	for _, o := range all {
		switch differs := slices.Contains(differences, c.short()+"."+o.method); {
		case differs && o.failure == "":
			t.Logf("%s passes, and is listed as a difference", o.method)
		case !differs && o.failure != "":
			t.Logf("%s: %s", o.method, o.failure)
		default:
			continue
		}
		methods = append(methods, o.method)
	}
	return methods
}

// run gives a class a JVM of its own, since the tests leave properties behind.
func (j jvm) run(t *testing.T, c class, ports int) (all outcomes) {
	scratch := t.TempDir()
	logs := scratch
	if *keep != "" {
		var err error
		logs, err = os.MkdirTemp(*keep, c.short()+"-")
		expect.OK(t, err)
	}
	log, err := os.Create(filepath.Join(logs, "junit.log"))
	expect.OK(t, err)
	defer func() { expect.OK(t, log.Close()) }()

	ctx, cancel := context.WithTimeout(t.Context(), classLimit)
	defer cancel()
	java := exec.CommandContext(ctx, "java", slices.Concat(j.flags, c.flags, []string{
		"-Djava.io.tmpdir=" + scratch, "-Dbuild.test.dir=" + scratch,
		fmt.Sprint("-Dtest.junit.threads=", portRanges), fmt.Sprint("-Dzookeeper.junit.threadid=", ports),
		"outside.Main", c.name,
	}, c.choice)...)
	java.Dir, java.Stderr, java.Env = logs, log, slices.DeleteFunc(os.Environ(), zoocfg.IsVariable)
	out, err := java.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, java.Start())
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if method, failure, ok := strings.Cut(lines.Text(), "\t"); ok {
			all.update(outcomes{{method, failure}})
		}
	}
	if err := java.Wait(); err != nil || len(all) == 0 {
		t.Errorf("the JVM ended (%v) with %d tests found; run it again with -keep, and read junit.log", err, len(all))
	}
	return all
}
