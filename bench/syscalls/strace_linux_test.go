//go:build interop

package syscalls

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/wire"
)

func TestMain(m *testing.M) {
	defer cluster.RemoveBinary()
	m.Run()
}

// sysCall is one system call. It began and ended at those lines of the trace, which one
// strace writes for all members, and so in the order in which things happened.
type sysCall struct {
	name, args   string
	began, ended int
	failed       bool
}

var descriptor = regexp.MustCompile(`^\d+<(.*?)>(,|\)|$)`)

// file is the path or the socket that the first argument stands for.
func (c *sysCall) file() string {
	if found := descriptor.FindStringSubmatch(c.args); found != nil {
		return found[1]
	}
	return ""
}

func (c *sysCall) isSync() bool { return c.name == "fsync" || c.name == "fdatasync" }

// traced runs members under strace, has work use them, stops them, and returns their calls.
// Each member's dataLogDir is the folder log beside its zoo.cfg.
func traced(t *testing.T, voters int, settings map[string]string, work func(*cluster.Cluster)) (*cluster.Cluster, []*sysCall) {
	t.Helper()
	binary, err := cluster.TroupeBinary()
	expect.OK(t, err)
	dir, err := filepath.EvalSymlinks(t.TempDir())
	expect.OK(t, err)
	c, err := cluster.New(cluster.Options{Dir: dir, Voters: voters, Settings: settings})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, c.Close()) })

	script := `trap : TERM; `
	for _, m := range c.Members {
		config, err := os.ReadFile(m.Config)
		expect.OK(t, err)
		expect.OK(t, os.WriteFile(m.Config, fmt.Appendf(config, "dataLogDir=%s\n", logDir(m)), 0o600))
		script += fmt.Sprintf("%q serve %q >%q 2>&1 & ", binary, m.Config, m.LogFile)
	}
	trace := filepath.Join(dir, "trace")
	strace := exec.Command("strace", "-f", "--seccomp-bpf", "-qq", "-yy", "-s", "4096", "-e", "signal=none", "-o", trace,
		"-e", "trace=/^(openat|p?writev?(64)?|sendto|sendmsg|fsync|fdatasync|rename(at2?)?|bind|setsockopt)$", "sh", "-c", script+"wait")
	strace.Stderr, strace.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Setpgid: true}
	if err := strace.Start(); err != nil {
		t.Fatalf("%v; on Debian or Ubuntu, run `sudo apt-get install strace`", err)
	}
	func() {
		defer func() {
			// strace ignores the signal, and ends with the last process that it follows.
			expect.OK(t, syscall.Kill(-strace.Process.Pid, syscall.SIGTERM))
			_ = strace.Wait() // its status is that of the interrupted shell
		}()
		for _, m := range c.Members {
			expect.Eventually(t, m.String()+" serves", func() bool { return serves(t, m) })
		}
		work(c)
	}()
	text, err := os.ReadFile(trace)
	expect.OK(t, err)
	return c, parse(string(text))
}

func logDir(m *cluster.Member) string { return filepath.Join(filepath.Dir(m.Config), "log") }

func serves(t *testing.T, m *cluster.Member) bool {
	conn, err := net.Dial("tcp", m.Addr)
	if err != nil {
		return false
	}
	_ = conn.Close()
	return strings.Contains(wire.Word(t, m.Addr, "srvr"), "Mode: ")
}

var traceLine = regexp.MustCompile(`^(\d+) +(?:(\w+)\(|<\.\.\. \w+ resumed>)(.*?)(?: <unfinished \.\.\.>|\) += (-?\d+|\?).*)$`)

// parse joins the two halves in which strace prints a call that others have overlapped.
func parse(trace string) (calls []*sysCall) {
	unfinished := map[string]*sysCall{}
	for i, line := range strings.Split(trace, "\n") {
		found := traceLine.FindStringSubmatch(line)
		if found == nil {
			continue
		}
		thread, name, args, result := found[1], found[2], found[3], found[4]
		if name != "" {
			unfinished[thread] = &sysCall{name: name, args: args, began: i, failed: true}
			calls = append(calls, unfinished[thread])
		}
		if call := unfinished[thread]; call != nil && result != "" {
			call.ended, call.failed = i, result == "?" || result[0] == '-'
		}
	}
	return calls
}
