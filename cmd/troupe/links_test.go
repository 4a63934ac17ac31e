//go:build unix

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
)

// script runs troupe under the name that starts the line, and checks its outcome.
func script(t *testing.T, dir, input, line string, succeeds bool, want string) {
	t.Helper()
	words := strings.Fields(line)
	p := command(t, dir, words[1:]...)
	p.Args[0], p.Stdin = words[0], strings.NewReader(input)
	p.Env = append(p.Env, "ZOOCFGDIR="+dir)
	if err := p.Run(); (err == nil) != succeeds || !strings.Contains(p.out.String(), want) {
		t.Errorf("%s ended with %v, and printed %q; want %q", line, err, &p.out, want)
	}
}

func TestApachesScriptsWork(t *testing.T) {
	t.Parallel()
	dir, port := t.TempDir(), freeRange(t, 1)
	for name, data := range map[string]string{"zoo.cfg": "data", "clash.cfg": "other"} {
		config := fmt.Sprintf("dataDir=%s\nclientPort=%d\nclientPortAddress=127.0.0.1\nadmin.enableServer=false\n", data, port)
		expect.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(config), 0o600))
	}
	run := func(line string, succeeds bool, want string) { t.Helper(); script(t, dir, "", line, succeeds, want) }
	cli := "zkCli.sh -server " + netio.Loopback(port) + " -timeout 20000 "

	run("zkServer.sh status", false, "probably not running")
	run("zkServer.sh start absent.cfg", false, "absent.cfg")
	run("zkServer.sh start", true, "STARTED")
	defer run("zkServer.sh stop", true, "no zookeeper to stop")
	run("zkServer.sh start", false, "already running as process")
	run("zkServer.sh start clash.cfg", false, "FAILED TO START\ntroupe: clientPort: ")
	script(t, dir, "create /a 1\ncreate /a 2\ncreate /b\n", cli, true, "Created /a\nNode already exists: /a\nCreated /b\n")
	run("zkServer.sh --config "+dir+" restart", true, "STOPPED\nStarting zookeeper ... STARTED")
	run(cli+"ls /", true, "[a, b, zookeeper]\n")
	run(cli+"get /a", true, "1\n")
	run(cli+"get /b", true, "null\n")
	run(cli+"getAcl /a", true, "'world,'anyone\n: cdrwa\n")
	run(cli+"get /c", false, "Node does not exist: /c\n")
	run("zkCli.sh -client-configuration x", false, "use troupe cli")
	run("zkServer.sh status", true, "\nMode: standalone\n")
	run("zkServer.sh stop", true, "STOPPED")
	expect.OK(t, netio.CheckPort(port))
}

func TestAStalePidFileGetsNobodyKilled(t *testing.T) {
	t.Parallel()
	dir, bystander := t.TempDir(), exec.Command("cat")
	input, err := bystander.StdinPipe()
	expect.OK(t, err)
	expect.OK(t, bystander.Start())
	expect.OK(t, os.WriteFile(filepath.Join(dir, "zoo.cfg"), []byte("dataDir=.\nclientPort=1\n"), 0o600))
	expect.OK(t, os.WriteFile(filepath.Join(dir, "zookeeper_server.pid"), fmt.Append(nil, bystander.Process.Pid), 0o600))
	script(t, dir, "", "zkServer.sh stop", true, "no Troupe server holds")
	expect.OK(t, input.Close())
	expect.OK(t, bystander.Wait())
}
