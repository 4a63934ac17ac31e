// Package kerberostest runs a real KDC on loopback, for tests with the interop
// tag. It needs Debian's krb5-kdc, krb5-admin-server and krb5-user. It is not
// for use outside Troupe.
package kerberostest

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/troupe-zk/troupe/netio"
)

// Realm is the realm of Start.
const Realm = "TROUPE.TEST"

const profile = `[libdefaults]
default_realm = %[1]s
dns_lookup_kdc = false
dns_lookup_realm = false
dns_canonicalize_hostname = false
rdns = false
udp_preference_limit = 1
allow_weak_crypto = true
allow_rc4 = true
[realms]
%[1]s = {
  kdc = %[2]s
  kdc_listen = %[2]s
  kdc_tcp_listen = %[2]s
  database_name = %[3]s/principals
  key_stash_file = %[3]s/stash
  supported_enctypes = aes256-cts:normal aes128-cts:normal
}
[logging]
kdc = STDERR
`

// KDC is MIT's, with a database of its own.
type KDC struct {
	// Config is the krb5.conf that leads to it.
	Config string
	// Stop ends it before the test does.
	Stop func()

	t   testing.TB
	dir string
}

// Start returns once the KDC answers.
func Start(t testing.TB) *KDC { return StartIn(t, Realm) }

// StartIn is Start for another realm.
func StartIn(t testing.TB, realm string) *KDC {
	t.Helper()
	k := &KDC{t: t, dir: t.TempDir()}
	k.Config = filepath.Join(k.dir, "krb5.conf")
	ports, err := netio.FreePorts(1)
	k.must(err)
	k.must(os.WriteFile(k.Config, fmt.Appendf(nil, profile, realm, netio.Loopback(ports[0]), k.dir), 0o600))
	k.run("/usr/sbin/kdb5_util", "create", "-s", "-P", "master")

	daemon := k.command("/usr/sbin/krb5kdc", "-n")
	log, err := daemon.StderrPipe()
	k.must(err)
	k.must(daemon.Start())
	k.Stop = sync.OnceFunc(func() { _, _ = daemon.Process.Kill(), daemon.Wait() })
	t.Cleanup(k.Stop)
	var said string
	for lines := bufio.NewScanner(log); !strings.Contains(said, "commencing operation"); said += lines.Text() + "\n" {
		if !lines.Scan() {
			t.Fatalf("the KDC did not start:\n%s", said)
		}
	}
	go func() { _, _ = io.Copy(io.Discard, log) }()
	return k
}

// Admin runs one command of kadmin.
func (k *KDC) Admin(words ...string) {
	k.t.Helper()
	k.run("/usr/sbin/kadmin.local", words...)
}

// Keytab adds principals, and returns a file with their keys.
func (k *KDC) Keytab(principals ...string) string {
	k.t.Helper()
	keytab := filepath.Join(k.t.TempDir(), "keytab")
	for _, principal := range principals {
		k.Admin("addprinc", "-randkey", "+requires_preauth", principal)
		k.Admin("ktadd", "-k", keytab, principal)
	}
	return keytab
}

// Kinit returns a ticket cache for a principal.
func (k *KDC) Kinit(principal, keytab string) string {
	k.t.Helper()
	cache := filepath.Join(k.t.TempDir(), "cache")
	k.run("/usr/bin/kinit", "-k", "-t", keytab, "-c", cache, principal)
	return cache
}

func (k *KDC) command(program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(k.t.Context(), program, args...)
	cmd.Env = append(os.Environ(), "KRB5_CONFIG="+k.Config, "KRB5_KDC_PROFILE="+k.Config)
	return cmd
}

func (k *KDC) run(program string, args ...string) {
	k.t.Helper()
	if out, err := k.command(program, args...).CombinedOutput(); err != nil {
		k.t.Fatalf("%s %q: %v (install krb5-kdc, krb5-admin-server and krb5-user)\n%s", program, args, err, out)
	}
}

func (k *KDC) must(err error) {
	k.t.Helper()
	if err != nil {
		k.t.Fatal(err)
	}
}
