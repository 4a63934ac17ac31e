// Package clienttest gives the tests of the client, its recipes and the shell
// their servers: Troupe in the same process, or with the interop build tag
// Apache ZooKeeper. It is not for use outside Troupe.
package clienttest

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
)

const (
	// ShortSession is a session timeout for tests that wait for it to pass.
	ShortSession = time.Second

	// User can log in with SASL.
	User = "alice"
	// Password is that of User, and of the super user.
	Password = "secret"
)

// Super is the option that lifts every ACL.
var Super = client.WithDigest("super", Password)

// Ensemble is three running servers, numbered from 0.
type Ensemble interface {
	Addrs() []string
	StopOne(i int) error
	StartOne(i int) error
	Stop() error
}

type standalone interface {
	Addr() string
	// SecureAddr is the TLS port, if the settings name a key store.
	SecureAddr() string
	Stop() error
}

// startIn adds the settings that all tests share, and calls start.
func startIn[S any](dir string, extra map[string]string, start func(string, map[string]string) (S, error)) (none S, _ error) {
	jaas := filepath.Join(dir, "jaas.conf")
	login := fmt.Sprintf("Server { org.apache.zookeeper.server.auth.DigestLoginModule required user_%s=%q; };\n", User, Password)
	if err := os.WriteFile(jaas, []byte(login), 0o600); err != nil {
		return none, err
	}
	settings := map[string]string{
		"tickTime": "100", "initLimit": "100", "syncLimit": "50", "maxSessionTimeout": "60000", "maxClientCnxns": "0",
		"extendedTypesEnabled": "true", "enforceQuota": "true", "znode.container.checkIntervalMs": "100",
		"4lw.commands.whitelist": "*", "java.security.auth.login.config": jaas,
		"authProvider.1": "org.apache.zookeeper.server.auth.SASLAuthenticationProvider",
		"DigestAuthenticationProvider.superDigest": client.DigestACL("super", Password, 0).ID,
	}
	maps.Copy(settings, extra)
	return start(dir, settings)
}

// StartEnsemble runs an ensemble of the test's own.
func StartEnsemble(t testing.TB, settings map[string]string) Ensemble {
	t.Helper()
	servers, err := startIn(t.TempDir(), settings, startEnsemble)
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, servers.Stop()) })
	return servers
}

// StartSecure runs a server of the test's own, and returns its TLS address.
// The stores are PEM files.
func StartSecure(t testing.TB, keyStore, trustStore string) string {
	t.Helper()
	server, err := startIn(t.TempDir(), map[string]string{
		"ssl.keyStore.location": keyStore, "ssl.keyStore.type": "PEM",
		"ssl.trustStore.location": trustStore, "ssl.trustStore.type": "PEM",
	}, startStandalone)
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, server.Stop()) })
	return server.SecureAddr()
}

var shared standalone

// Main runs a package's tests around one standalone server that they share.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "clienttest")
	if err == nil {
		if shared, err = startIn(dir, nil, startStandalone); err == nil {
			m.Run()
			err = errors.Join(shared.Stop(), stage.FirstLost())
		}
	}
	if err = errors.Join(err, os.RemoveAll(dir)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// Addr is the address of the shared server.
func Addr() string { return shared.Addr() }

var roots atomic.Int32

// NewRoot creates a node on the shared server for the test to use as its chroot.
func NewRoot(t testing.TB) string {
	t.Helper()
	root, err := Connect(t, Addr()).Create(expect.Context(t), fmt.Sprintf("/test-%d", roots.Add(1)), nil)
	expect.OK(t, err)
	return root
}

// Connect opens a session that is closed when the test ends.
func Connect(t testing.TB, servers string, options ...client.Option) *client.Client {
	t.Helper()
	zk, err := client.Connect(expect.Context(t), servers, append([]client.Option{client.WithSessionTimeout(expect.Patience / 2)}, options...)...)
	expect.OK(t, err)
	t.Cleanup(func() { _ = zk.Close() }) // it fails if the test has left no server
	return zk
}

// Pair returns two sessions in one new chroot. The first goes through the proxy.
func Pair(t testing.TB, options ...client.Option) (proxied, direct *client.Client, proxy *Proxy) {
	t.Helper()
	root, proxy := NewRoot(t), NewProxy(t, Addr())
	proxied = Connect(t, proxy.Addr()+root, options...)
	t.Cleanup(proxy.Heal)
	return proxied, Connect(t, Addr()+root), proxy
}

// AwaitState waits until a session is in a state.
func AwaitState(t testing.TB, zk *client.Client, want client.State) {
	t.Helper()
	for state := range zk.States(expect.Context(t)) {
		if state == want {
			return
		}
	}
	t.Fatalf("the session is %v, and never became %v", zk.State(), want)
}
