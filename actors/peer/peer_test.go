package peer

import (
	"fmt"
	"maps"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
)

func start(t *testing.T, opts Options) *Peer {
	t.Helper()
	opts.Log, _ = newLog(t)
	p, err := Start(opts)
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, p.Stop()) })
	return p
}

func portOf(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return port
}

func TestStandaloneKeepsDataAndSessionsOverARestart(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	first := start(t, Options{Dir: dir})
	if first.Role() != Standalone || first.AdminAddr() != "" || !strings.HasPrefix(first.Addr(), "127.0.0.1:") {
		t.Errorf("it is %s on %q, with the admin port %q", first.Role(), first.Addr(), first.AdminAddr())
	}
	session := connect(t, first.Addr())
	session.create("/mine", "", zk.FlagEphemeral)
	expect.OK(t, first.Kill())
	start(t, Options{Dir: dir, Settings: settings{"clientPort": portOf(first.Addr())}})
	if !session.exists("/mine") || session.expired.Load() {
		t.Error("the session or its node is gone")
	}
	session.Close()
}

func TestTemporaryDirectoryGoes(t *testing.T) {
	t.Parallel()
	p := start(t, Options{})
	expect.OK(t, p.Stop())
	if _, err := os.Stat(p.tempDir); p.tempDir == "" || !os.IsNotExist(err) {
		t.Errorf("%q: %v", p.tempDir, err)
	}
}

func TestAdminPortAndProcessors(t *testing.T) {
	t.Parallel()
	p := start(t, Options{
		Settings:   settings{"admin.serverPort": "0"},
		Processors: []extend.Processor{{Name: "refuse-all", BeforeProposal: func(*extend.Request) error { return os.ErrPermission }}},
	})
	if _, err := connect(t, p.Addr()).Create("/a", nil, 0, open); err == nil {
		t.Error("the processor did not see the write")
	}
	if status := httpStatus(t, p.AdminAddr(), "/readyz"); status != http.StatusOK {
		t.Errorf("/readyz gave %d", status)
	}
}

func TestPrometheusProviderGetsAPortOfItsOwn(t *testing.T) {
	t.Parallel()
	ports, err := netio.FreePorts(1)
	expect.OK(t, err)
	start(t, Options{Settings: settings{
		"metricsProvider.className": "org.apache.zookeeper.metrics.prometheus.PrometheusMetricsProvider",
		"metricsProvider.httpPort":  fmt.Sprint(ports[0]),
	}})
	for path, want := range map[string]int{"/metrics": http.StatusOK, "/actors": http.StatusNotFound} {
		if got := httpStatus(t, netio.Loopback(ports[0]), path); got != want {
			t.Errorf("%s gave %d, want %d", path, got, want)
		}
	}
}

func httpStatus(t *testing.T, addr, path string) int {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+addr+path, nil)
	expect.OK(t, err)
	reply, err := http.DefaultClient.Do(request)
	expect.OK(t, err)
	expect.OK(t, reply.Body.Close())
	return reply.StatusCode
}

func TestFailedStartSaysWhyAndLeavesNothingOpen(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	running := start(t, Options{Dir: dir})
	taken := portOf(running.Addr())
	ports, err := netio.FreePorts(2)
	expect.OK(t, err)
	base := settings{"dataDir": t.TempDir(), "clientPort": fmt.Sprint(ports[0])}
	for want, change := range map[string]settings{
		"clientPort: listen tcp " + running.Addr(): {"clientPort": taken},
		"stop the program that has the port":       {"admin.serverPort": taken},
		"the election port of server.1":            {"standaloneEnabled": "false", "myid": "1", "server.1": fmt.Sprintf("127.0.0.1:%d:%s", ports[1], taken)},
		dir:                                        {"dataDir": dir},
		"Settings: tickTime:":                      {"tickTime": "soon"},
		"key store absent.p12":                     {"client.portUnification": "true", "ssl.clientAuth": "none", "ssl.keyStore.location": "absent.p12"},
		"absent.conf":                              {"java.security.auth.login.config": "absent.conf"},
	} {
		all := maps.Clone(base)
		all["dataDir"] = t.TempDir()
		maps.Copy(all, change)
		if _, err := Start(Options{Settings: all}); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want one line with %q", err, want)
		}
	}
	start(t, Options{Settings: base})
}
