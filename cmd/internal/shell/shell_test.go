package shell

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
)

func TestMain(m *testing.M) { ct.Main(m) }

// bench is a shell's surroundings in a test.
type bench struct {
	Options
	out, err bytes.Buffer
}

func newBench(servers string) *bench {
	b := &bench{}
	b.Options = Options{Servers: servers, Timeout: time.Minute, Version: "troupe test", In: strings.NewReader(""), Out: &b.out, Err: &b.err}
	return b
}

// command runs one command in a shell of its own, and returns its standard output.
func (b *bench) command(t *testing.T, words ...string) string {
	t.Helper()
	b.out.Reset()
	if err := New(b.Options).RunCommand(expect.Context(t), words); err != nil {
		t.Fatalf("%v: %s", words, &b.err)
	}
	return b.out.String()
}

// varying matches the zxids, times and session ids in text and in JSON.
var varying = regexp.MustCompile(`0x[0-9a-f]{2,}|0x[1-9a-f]|\w{3} \w{3} \d\d [\d:]{8} \S+ \d{4}|\d{4}-\d\d-\d\dT[\d:.]+Z`)

// TestScripts runs each file of testdata in a chroot of its own, or with
// "script unrooted" in none. Standard error is shown after "! ".
func TestScripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		root := ct.NewRoot(t)
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			scripts := []string{d.Input}
			if d.Cmd == "each" {
				scripts = strings.Split(d.Input, "\n")
			}
			var shown strings.Builder
			for _, script := range scripts {
				b := newBench(ct.Addr() + root)
				if d.HasArg("unrooted") {
					b.Servers, script = ct.Addr(), strings.ReplaceAll(script, "ROOT", root)
				}
				b.In, b.JSON = strings.NewReader(script), d.HasArg("json")
				err := New(b.Options).RunScript(expect.Context(t))
				expect.Equal(t, errors.Is(err, ErrReported), strings.Contains(b.err.String(), "error"))
				shown.Write(b.out.Bytes())
				for line := range strings.Lines(b.err.String()) {
					shown.WriteString("! " + line)
				}
			}
			return varying.ReplaceAllString(strings.ReplaceAll(shown.String(), root, "ROOT"), "_")
		})
	})
}

func TestValuesPassThroughPipesUnchanged(t *testing.T) {
	t.Parallel()
	var value []byte
	for i := range 256 {
		value = append(value, byte(i))
	}
	b := newBench(ct.Addr() + ct.NewRoot(t))
	b.In = bytes.NewReader(value)
	b.command(t, "create", "/a", "-f", "-")
	expect.Equal(t, b.command(t, "get", "/a"), string(value))

	var shown struct{ DataBase64 []byte }
	expect.OK(t, json.Unmarshal([]byte(b.command(t, "get", "/a", "--json")), &shown))
	expect.Equal(t, shown.DataBase64, value)

	file := filepath.Join(t.TempDir(), "value")
	expect.OK(t, os.WriteFile(file, []byte("two\nlines\n"), 0o600))
	b.command(t, "set", "/a", "-f", file)
	expect.Equal(t, b.command(t, "get", "/a"), "two\nlines\n")
}

func TestATerminalIsShownControlCharacters(t *testing.T) {
	t.Parallel()
	b := newBench(ct.Addr() + ct.NewRoot(t))
	b.Terminal = true
	b.command(t, "create", "/a", "\x1b[2J\r\u009b\u202e\xff é\tok")
	expect.Equal(t, b.command(t, "get", "/a"), `\x1b[2J\x0d\u009b\u202e\xff é`+"\tok\n")
}

func TestAnUnreachableServerIsNamed(t *testing.T) {
	t.Parallel()
	ports, err := netio.FreePorts(1)
	expect.OK(t, err)
	b := newBench(netio.Loopback(ports[0]))
	b.Timeout = 500 * time.Millisecond
	expect.Is(t, New(b.Options).RunCommand(expect.Context(t), []string{"ls"}), ErrReported)
	if b.out.Len() > 0 || !strings.Contains(b.err.String(), b.Servers) {
		t.Errorf("output %q, errors %q", &b.out, &b.err)
	}
}

// lineChannel hands over each write.
type lineChannel chan string

func (c lineChannel) Write(text []byte) (int, error) {
	c <- string(text)
	return len(text), nil
}

func TestWatchPrintsEventsAsTheyHappen(t *testing.T) {
	t.Parallel()
	servers := ct.Addr() + ct.NewRoot(t)
	watcher, writer, printed, ended := newBench(servers), newBench(servers), make(lineChannel, 8), make(chan error)
	watcher.Out, watcher.Err = printed, printed
	go func() {
		ended <- New(watcher.Options).RunCommand(expect.Context(t), []string{"watch", "-R", "-n", "2", "/"})
	}()
	expect.Equal(t, expect.Receive(t, printed), "Watching /. Ctrl-C stops.\n")
	writer.command(t, "create", "/a")
	expect.Equal(t, expect.Receive(t, printed), "NodeCreated /a\n")
	writer.command(t, "delete", "/a")
	expect.Equal(t, expect.Receive(t, printed), "NodeDeleted /a\n")
	expect.OK(t, expect.Receive(t, ended))
}

func TestBackgroundWatchesPrintWhileAScriptWaits(t *testing.T) {
	t.Parallel()
	servers := ct.Addr() + ct.NewRoot(t)
	watcher, writer, printed, ended := newBench(servers), newBench(servers), make(lineChannel, 8), make(chan error)
	script, typed := io.Pipe()
	watcher.In, watcher.Out = script, printed
	go func() { ended <- New(watcher.Options).RunScript(expect.Context(t)) }()
	_, err := io.WriteString(typed, "addWatch /removed\nremovewatches /removed\nstat -w /kept\nversion\n")
	expect.OK(t, err)
	expect.Equal(t, expect.Receive(t, printed), "troupe test\n")
	writer.command(t, "create", "/removed")
	writer.command(t, "create", "/kept")
	expect.Equal(t, expect.Receive(t, printed), "NodeCreated /kept\n")
	expect.OK(t, typed.Close())
	expect.OK(t, expect.Receive(t, ended))
}

func TestHistoryKeepsNoCredential(t *testing.T) {
	t.Parallel()
	b := newBench(ct.Addr() + ct.NewRoot(t))
	b.HistoryFile = filepath.Join(t.TempDir(), "new", "history")
	open := func() *Shell {
		s := New(b.Options)
		s.mode = interactive
		s.loadHistory()
		t.Cleanup(s.disconnect)
		return s
	}
	s := open()
	for _, line := range []string{"create -s /n", "addauth digest bob:pw", "adauth x bob:pw", "create /b x digest:bob:hash:r", " create /c pw"} {
		_ = s.executeLine(expect.Context(t), line) // the typo fails
	}
	kept, err := os.ReadFile(b.HistoryFile)
	expect.OK(t, err)
	expect.Equal(t, string(kept), "create -s /n\n")

	b.out.Reset()
	expect.OK(t, open().executeLine(expect.Context(t), "redo 1"))
	expect.Equal(t, b.out.String(), "Created /n0000000003\n")
}

func TestCompletion(t *testing.T) {
	t.Parallel()
	s := New(newBench(ct.Addr() + ct.NewRoot(t)).Options)
	defer s.disconnect()
	for _, line := range []string{"create -p /app/db", "create /apple", `create "/two words"`} {
		expect.OK(t, s.executeLine(expect.Context(t), line))
	}
	for typed, want := range map[string][]string{
		"del": {"delete ", "deleteall ", "delquota "}, "help getac": {"getAcl "},
		"get /ap": {"/app", "/apple"}, "ls -s /app/": {"/app/db"}, "get /t": {`"/two words"`}, "get /nowhere/": nil, "set /app val": nil,
	} {
		_, got, _ := s.complete(expect.Context(t), typed, len(typed))
		expect.Equal(t, got, want)
	}
}

func TestReconfig(t *testing.T) {
	t.Parallel()
	servers := ct.StartEnsemble(t, map[string]string{"reconfigEnabled": "true"})
	b := newBench(servers.Addrs()[0])
	version, addrs, _ := strings.Cut(strings.TrimSpace(b.command(t, "config", "-c")), " ")
	expect.Equal(t, addrs, strings.Join(servers.Addrs(), ","))

	expect.Is(t, New(b.Options).RunCommand(expect.Context(t), []string{"reconfig", "-v", version + "0", "-remove", "3"}), ErrReported)
	expect.Equal(t, strings.Contains(b.err.String(), "version does not match"), true)

	// A member that is down cannot be the leader, whose removal would cut off the reply.
	expect.OK(t, servers.StopOne(2))
	b.Client = append(b.Client, ct.Super)
	expect.Eventually(t, "server 3 is removed", func() bool {
		return New(b.Options).RunCommand(expect.Context(t), []string{"reconfig", "-remove", "3"}) == nil
	})
	expect.Equal(t, strings.Count(b.command(t, "config"), "server."), 2)
}

func TestClientConfigReplacesAWildcardHost(t *testing.T) {
	expect.Equal(t, clientConfig("server.1=zk1:2888:3888:participant;0.0.0.0:2181\nserver.2=[::1]:2888:3888:observer;[::]:2182\nserver.3=zk3:2888:3888:participant\nversion=1a"),
		"1a zk1:2181,[::1]:2182")
}
