package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// asTroupe makes the test binary be the command, also for troupe dev's peers.
const asTroupe = "TROUPE_TEST_RUN_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asTroupe) != "" {
		main()
	}
	os.Exit(m.Run())
}

// patience only turns a hang into a failure.
const patience = 40 * time.Second

// output is what a process has printed so far.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// process is troupe in a directory, which is also its temporary directory.
type process struct {
	*exec.Cmd
	t   *testing.T
	out output
}

func command(t *testing.T, dir string, args ...string) *process {
	self, err := os.Executable()
	expect.OK(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 2*expect.Patience)
	t.Cleanup(cancel)
	p := &process{Cmd: exec.CommandContext(ctx, self, args...), t: t}
	p.Dir, p.Stdout, p.Stderr = dir, &p.out, &p.out
	p.Env = append(slices.DeleteFunc(os.Environ(), zoocfg.IsVariable), asTroupe+"=1", "TMPDIR="+dir)
	t.Cleanup(func() {
		if _ = p.Wait(); strings.Contains(p.out.String(), stage.LostWarning) {
			t.Errorf("a message was lost:\n%s", &p.out)
		}
	})
	return p
}

func (p *process) eventually(what string, done func() bool) {
	p.t.Helper()
	poll := time.NewTicker(5 * time.Millisecond)
	defer poll.Stop()
	for limit := time.Now().Add(patience); !done(); <-poll.C {
		if time.Now().After(limit) {
			p.t.Fatalf("gave up waiting for %s; the output is:\n%s", what, &p.out)
		}
	}
}

// await returns the groups of the first match in the output.
func (p *process) await(pattern string) (match []string) {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	p.eventually(pattern, func() bool { match = re.FindStringSubmatch(p.out.String()); return match != nil })
	return match
}

// freeRange returns the first of n consecutive free ports.
func freeRange(t *testing.T, n int) int {
	for {
		ports, err := netio.FreePorts(n)
		expect.OK(t, err)
		if ports[n-1] == ports[0]+n-1 {
			return ports[0]
		}
	}
}

func TestBadInputGetsOneLineAndAFailure(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	expect.OK(t, os.WriteFile(filepath.Join(dir, "zoo.cfg"), []byte("dataDir=d\nserver.1=a:1:2\nserver.2=b:1:2\nserver.3=c:1:2\n"), 0o600))
	for args, want := range map[string]string{
		"serve absent.cfg":                  "absent.cfg",
		"serve zoo.cfg":                     "myid is missing",
		"serve 2181 /var/zk":                "takes one zoo.cfg",
		"serve --set tickTime":              "KEY=VALUE",
		"serve --set tickTime=soon":         "--set: tickTime:",
		"config check --set sslQuorom=true": "did you mean sslQuorum?",
		"config chek":                       "unknown command",
		"dev --peers 0":                     "at least 1 voter",
		"status --server a:0":               "--server",
		"actors --json --dot":               "none of the others",
		"sevre":                             "Did you mean this? serve",
		"dev --port 70000":                  "--port",
		"dev --set dataDir=x":               "--data",
		fmt.Sprintf("dev --peers 1 --port %d --admin-port %d --set tickTime=soon", freeRange(t, 1), freeRange(t, 1)): "peer 1 did not start: ",
	} {
		p := command(t, dir, strings.Fields(args)...)
		_, failed := errors.AsType[*exec.ExitError](p.Run())
		if got := p.out.String(); !failed || !strings.Contains(got, want) || strings.Count(got, "\n") != 1 {
			t.Errorf("troupe %s printed %q, want a failure and one line with %q", args, got, want)
		}
	}
}

func TestConfigCheckPrintsSettingsAndChangesNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p := command(t, dir, "config", "check", "--set", "tickTime=100", "--set", "snapCont=5")
	p.Env = append(p.Env, "JVMFLAGS=-Dzookeeper.DigestAuthenticationProvider.superDigest=super:xQJmxLMiHGwaqBvst5y6rkB6HQs=")
	expect.OK(t, p.Run())
	for _, want := range []string{"did you mean snapCount?", "\nmaxSessionTimeout=2000\n", "superDigest=(hidden)\n"} {
		if !strings.Contains(p.out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &p.out)
		}
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("it made %v", left)
	}
}

func TestVersion(t *testing.T) {
	t.Parallel()
	p := command(t, t.TempDir(), "version")
	expect.OK(t, p.Run())
	p.await(`^troupe \d+\.\d+\.\d+\S* .*\n.* 3\.9\.\d+-troupe-`)
}
