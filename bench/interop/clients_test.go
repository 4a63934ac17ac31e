//go:build interop

package interop

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

var onApache = flag.Bool("apache", false, "run the clients against Apache, to check the tests themselves")

const (
	cClient     = "/usr/lib/zookeeper/bin/cli_mt"
	python      = "/usr/bin/python3"
	curatorJars = "/usr/share/java/curator-client.jar:/usr/share/java/curator-framework.jar:/usr/share/java/curator-recipes.jar"
)

func jaasFile(t *testing.T, section, options string) string {
	return certtest.File(t, fmt.Appendf(nil, "%s { org.apache.zookeeper.server.auth.DigestLoginModule required %s; };\n", section, options))
}

// TestClients runs other people's clients against one ensemble.
func TestClients(t *testing.T) {
	authority := certtest.NewAuthority(t)
	options := cluster.Options{
		Voters: 3, TLS: true,
		Settings: map[string]string{
			"ssl.keyStore.location": authority.Issue("server", "127.0.0.1", "localhost").KeyStore(), "ssl.keyStore.type": "PEM",
			"ssl.trustStore.location": authority.TrustStore(), "ssl.trustStore.type": "PEM",
			"authProvider.1": "org.apache.zookeeper.server.auth.SASLAuthenticationProvider",
		},
		Properties: map[string]string{
			"java.security.auth.login.config": jaasFile(t, "Server", `user_alice="secret"`), "znode.container.checkIntervalMs": "100",
		},
	}
	if *onApache {
		options.Kind = cluster.Apache
	}
	c := start(t, options)
	java := compileJava(t)
	var secure []string
	for _, m := range c.Members {
		secure = append(secure, m.SecureAddr)
	}

	t.Run("zkCli", func(t *testing.T) { testZkCli(t, c, java) })
	t.Run("C", func(t *testing.T) { testCClient(t, c) })
	t.Run("kazoo", func(t *testing.T) { converse(t, c, python, "testdata/kazoo_client.py", c.ConnectString()) })
	t.Run("Java", func(t *testing.T) { converse(t, c, append(java, "JavaClient", c.ConnectString(), "digest", "bob")...) })
	t.Run("Java with TLS", func(t *testing.T) {
		converse(t, c, append(java,
			"-Dzookeeper.client.secure=true", "-Dzookeeper.clientCnxnSocket=org.apache.zookeeper.ClientCnxnSocketNetty",
			"-Dzookeeper.ssl.keyStore.location="+authority.Issue("carol").KeyStore(), "-Dzookeeper.ssl.keyStore.type=PEM",
			"-Dzookeeper.ssl.trustStore.location="+authority.TrustStore(), "-Dzookeeper.ssl.trustStore.type=PEM",
			"JavaClient", strings.Join(secure, ","), "x509", "CN=carol")...)
	})
	t.Run("Java with SASL", func(t *testing.T) {
		config := jaasFile(t, "Client", `username="alice" password="secret"`)
		converse(t, c, append(java, "-Djava.security.auth.login.config="+config, "-Dzookeeper.fips-mode=false", "JavaClient", c.ConnectString(), "sasl", "alice")...)
	})
	t.Run("Curator", func(t *testing.T) { converse(t, c, append(java, "CuratorRecipes", c.ConnectString())...) })
}

// compileJava builds testdata's programs, and returns the start of their command line.
func compileJava(t *testing.T) []string {
	classpath, err := cluster.ApacheClasspath()
	expect.OK(t, err)
	classes := t.TempDir()
	classpath += ":" + curatorJars + ":" + classes
	sources, err := filepath.Glob("testdata/*.java")
	expect.OK(t, err)
	run(t, "", append([]string{"javac", "-J-XX:TieredStopAtLevel=1", "-proc:none", "-cp", classpath, "-d", classes}, sources...)...)
	return slices.Clip(slices.Concat([]string{"java", "-cp", classpath, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"}, cluster.QuickJVM))
}

func command(t *testing.T, words []string) *exec.Cmd {
	cmd := exec.CommandContext(expect.Context(t), words[0], words[1:]...)
	cmd.WaitDelay = time.Second
	return cmd
}

// run returns all that a program prints, which must succeed.
func run(t *testing.T, input string, words ...string) string {
	t.Helper()
	cmd := command(t, words)
	cmd.Stdin = strings.NewReader(input)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v (the package's doc comment lists what to install)\n%s", words[0], err, out)
	}
	return string(out)
}

// converse runs a program that checks things for itself. Each time it prints
// "kill the leader", it gets a line of input once another member has taken over.
// It must ask at least once, and end by printing "passed".
func converse(t *testing.T, c *cluster.Cluster, words ...string) {
	t.Helper()
	var log bytes.Buffer
	cmd := command(t, words)
	cmd.Stderr = &log
	in, err := cmd.StdinPipe()
	expect.OK(t, err)
	out, err := cmd.StdoutPipe()
	expect.OK(t, err)
	expect.OK(t, cmd.Start())
	var said []string
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if said = append(said, lines.Text()); lines.Text() == "kill the leader" {
			replaceLeader(t, c)
			_, _ = io.WriteString(in, "\n") // Wait reports a program that has gone
		}
	}
	if err := cmd.Wait(); err != nil || len(said) < 2 || said[len(said)-1] != "passed" {
		t.Fatalf("%v after %q:\n%s", err, said, log.Bytes()[max(0, log.Len()-6000):])
	}
}

func replaceLeader(t *testing.T, c *cluster.Cluster) {
	t.Helper()
	leader, err := c.Leader(expect.Context(t))
	expect.OK(t, err)
	expect.OK(t, leader.Kill())
	_, err = c.Leader(expect.Context(t))
	expect.OK(t, err)
	expect.OK(t, leader.Start())
	expect.OK(t, c.AwaitServing(expect.Context(t)))
}

// wantAll fails unless each pattern matches within a line of the output.
func wantAll(t *testing.T, output string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(output) {
			t.Fatalf("nothing matches %q in:\n%s", pattern, output)
		}
	}
}

func testZkCli(t *testing.T, c *cluster.Cluster, java []string) {
	zkCli := func(member int) []string {
		return append(java, "org.apache.zookeeper.ZooKeeperMain", "-server", c.Members[member].Addr)
	}
	wantAll(t, run(t, `create /cli hello
create -s /cli/job- a
create -e /cli/here
create -c /cli/box
create -t 600000 /cli/brief
addWatch /cli/box
set /cli/box full
setquota -N 5 /cli
create /cli/one-too-many
addauth digest bob:pw
setAcl /cli/box auth::cdrwa
getAcl /cli/box
whoami
getEphemerals /cli
getAllChildrenNumber /cli
listquota /cli
config
set -v 7 /cli stale
ls /cli
quit
`, zkCli(0)...),
		`^Created /cli/job-0000000000$`, `type:NodeDataChanged path:/cli/box zxid: \d+$`, `^Quota has exceeded : /cli/one-too-many$`,
		`^'digest,'bob:`, `^digest: bob$`, `^\[/cli/here\]$`, `^4$`, `Output stat for /cli count=5,bytes=10`,
		`^server.3=127.0.0.1:\d+:\d+:participant;127.0.0.1:\d+$`, `^version No is not valid : /cli$`, `^\[box, brief, here, job-0000000000\]$`)
	replaceLeader(t, c)
	wantAll(t, run(t, "get -s /cli\nls /cli\ngetAcl /cli/box\ndeleteall /cli/brief\nquit\n", zkCli(1)...),
		`^hello$`, `^numChildren = 3$`, `^\[box, brief, job-0000000000\]$`, `^Insufficient permission : /cli/box$`)
}

func testCClient(t *testing.T, c *cluster.Cluster) {
	for i, step := range [][]string{
		{"create /c", `\[/c\]: rc = 0`},
		{"create2 +s /c/job-", `name = /c/job-0000000000`},
		{"create /c", `\[/c\]: rc = -110`},
		{"set /c hello", `rc = 0`, `version=1`},
		{"get /c", `value_len = 5`, `hello`},
		{"ls2 /c", `^\s*job-0000000000$`},
		{"delete /c", `rc = -111`},
		{"delete /c/job-0000000000", `rc = 0`},
		{"get /c/job-0000000000", `rc = -101`},
	} {
		addr := c.Members[i%len(c.Members)].Addr
		wantAll(t, run(t, "", cClient, "-h", addr, "-c", step[0]), step[1:]...)
	}
}
