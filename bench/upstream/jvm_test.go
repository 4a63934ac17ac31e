//go:build upstream

package upstream

import (
	"archive/zip"
	"bytes"
	"crypto/x509"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pavlo-v-chernykh/keystore-go/v4"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/maven"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

// artifacts are the tests, what they use, and the library that changes classes.
var artifacts = []string{
	"org.apache.zookeeper:zookeeper:" + maven.ApacheVersion + ":tests",
	"org.junit.jupiter:junit-jupiter:5.6.2", "org.junit.vintage:junit-vintage-engine:5.6.2", "org.junit.platform:junit-platform-launcher:1.6.2",
	"org.hamcrest:hamcrest-library:2.2", "org.mockito:mockito-core:4.9.0", "org.apache.commons:commons-collections4:4.4",
	"org.bouncycastle:bcpkix-jdk18on:1.75", "org.javassist:javassist:3.29.2-GA",
}

// jvm is how Java is started for any class of tests.
type jvm struct{ flags []string }

func prepareJVM(t *testing.T) jvm {
	jars, err := maven.Apache(artifacts...)
	expect.OK(t, err)
	binary, err := cluster.TroupeBinary()
	expect.OK(t, err)
	dir := t.TempDir()
	sources, err := filepath.Glob("testdata/outside/*.java")
	expect.OK(t, err)
	if out, err := exec.Command("javac", append([]string{"-J-XX:TieredStopAtLevel=1", "-proc:none", "-cp", jars, "-d", dir}, sources...)...).CombinedOutput(); err != nil {
		t.Fatalf("javac: %v\n%s", err, out)
	}
	writeStores(t, filepath.Join(dir, "ssl"))
	return jvm{slices.Concat(cluster.QuickJVM, []string{
		"-ea", "-cp", dir + string(os.PathListSeparator) + jars, "-javaagent:" + writeAgent(t, dir),
		"-Doutside.binary=" + binary, "-Dtest.data.dir=" + dir, "-Dorg.slf4j.simpleLogger.showDateTime=true",
		// Apache's build gives every test this super user, whose password is "test".
		"-Dzookeeper.DigestAuthenticationProvider.superDigest=super:D/InIHSb7yEEbrWz8b9l71RjZJU=",
	})}
}

// writeAgent makes the jar that names the agent. Its classes are on the class path.
func writeAgent(t *testing.T, dir string) string {
	var jar bytes.Buffer
	archive := zip.NewWriter(&jar)
	manifest, err := archive.Create("META-INF/MANIFEST.MF")
	expect.OK(t, err)
	_, err = io.WriteString(manifest, "Premain-Class: outside.Agent\n")
	expect.OK(t, err)
	expect.OK(t, archive.Close())
	path := filepath.Join(dir, "agent.jar")
	expect.OK(t, os.WriteFile(path, jar.Bytes(), 0o600))
	return path
}

// writeStores makes the key stores that Apache keeps beside its tests, and not in their jar.
func writeStores(t *testing.T, dir string) {
	password := []byte("testpass")
	write := func(name string, id *certtest.Identity, withKey bool) {
		store, certificate := keystore.New(), keystore.Certificate{Type: "X.509", Content: id.Certificate.Raw}
		key, err := x509.MarshalPKCS8PrivateKey(id.Key)
		expect.OK(t, err)
		if withKey {
			err = store.SetPrivateKeyEntry("test", keystore.PrivateKeyEntry{PrivateKey: key, CertificateChain: []keystore.Certificate{certificate}}, password)
		} else {
			err = store.SetTrustedCertificateEntry("test", keystore.TrustedCertificateEntry{Certificate: certificate})
		}
		expect.OK(t, err)
		var file bytes.Buffer
		expect.OK(t, store.Store(&file, password))
		expect.OK(t, os.WriteFile(filepath.Join(dir, name), file.Bytes(), 0o600))
	}
	expect.OK(t, os.Mkdir(dir, 0o700))
	authority := certtest.NewAuthority(t)
	write("testTrustStore.jks", authority, false)
	write("testKeyStore.jks", authority.Issue("localhost", "localhost", "127.0.0.1"), true)
	write("testUntrustedKeyStore.jks", certtest.NewAuthority(t).Issue("localhost", "localhost", "127.0.0.1"), true)
}
