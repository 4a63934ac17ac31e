//go:build linux

package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/validate"
	"github.com/stretchr/testify/require"
)

const (
	testVersion = "9.8.7"
	// distVariable names the built release to the process that runs the tests.
	distVariable = "TROUPE_TEST_DIST"
)

// TestMain builds a release for this machine, and runs the tests on it in new
// namespaces. All their mounts, links and processes end with those. It needs root.
func TestMain(m *testing.M) {
	if os.Getenv(distVariable) != "" {
		os.Exit(m.Run())
	}
	out, err := os.MkdirTemp("", "troupe-dist")
	if err == nil {
		r := release{out: out, version: testVersion, maintainer: "The tests", progress: io.Discard}
		err = r.run("linux/" + runtime.GOARCH)
	}
	if err == nil {
		const setUp = `mount -t tmpfs none /run && ip link set lo up && "$@"`
		tests := exec.Command("unshare", append([]string{"--net", "--mount", "--pid", "--kill-child", "--mount-proc", "sh", "-c", setUp, "sh"}, os.Args...)...)
		tests.Env, tests.Stdout, tests.Stderr = append(os.Environ(), distVariable+"="+out), os.Stdout, os.Stderr
		err = tests.Run()
	}
	if err = errors.Join(err, os.RemoveAll(out)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func result(t *testing.T, pattern string) string {
	matches, err := filepath.Glob(filepath.Join(os.Getenv(distVariable), pattern))
	require.NoError(t, err)
	require.Len(t, matches, 1)
	return matches[0]
}

func contains(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Fatalf("there is no %q in:\n%.2000s", want, text)
		}
	}
}

func TestTheArchiveRunsWhereItIsUnpacked(t *testing.T) {
	t.Chdir(os.Getenv(distVariable))
	contains(t, run(t, "sha256sum", "-c", "SHA256SUMS"), ".deb: OK", ".rpm: OK", ".image.tar: OK", ".tar.gz: OK")
	t.Chdir(t.TempDir())
	run(t, "tar", "-xf", result(t, "*.tar.gz"), "--strip-components=1")
	contains(t, run(t, "bin/troupe", "version"), "troupe "+testVersion+" (", "commit ")
	contains(t, run(t, "cat", "THIRD-PARTY-NOTICES"), "protoactor-go", "Apache License", "The Go Authors")
	contains(t, run(t, "zcat", "man/man1/troupe-config-check.1.gz"), ".SH FLAGS", `\-\-set`)
	run(t, "bash", "-n", "completions/troupe")

	run(t, "sh", "-c", "sed s,/var/lib/troupe,data, conf/zoo_sample.cfg > conf/zoo.cfg")
	contains(t, run(t, "bin/zkServer.sh", "start"), "STARTED")
	contains(t, run(t, "bin/zkCli.sh", "ls", "/"), "[zookeeper]")
	contains(t, run(t, "bin/zkServer.sh", "stop"), "STOPPED")
}

// expectEnsemble checks that three pods elect one leader, and share a write.
func expectEnsemble(t *testing.T, pods []*pod, bin string) {
	modes := ""
	for _, p := range pods {
		modes += p.await(bin+"zkServer.sh", "status")
	}
	require.Equal(t, 1, strings.Count(modes, "Mode: leader"))
	require.Equal(t, 2, strings.Count(modes, "Mode: follower"))
	pods[0].await(bin+"zkCli.sh", "create", "/shared", "value")
	require.Equal(t, "value\n", pods[2].await(bin+"zkCli.sh", "get", "/shared"))
}

// The package is installed for real, on an overlay that keeps the machine as it was.
func TestAnEnsembleRunsFromTheDeb(t *testing.T) {
	layers, root := "/run/layers", "/run/machine"
	run(t, "mkdir", "-p", root, layers+"/upper", layers+"/work")
	run(t, "mount", "-t", "overlay", "overlay", "-o", "lowerdir=/,upperdir="+layers+"/upper,workdir="+layers+"/work", root)
	// The first may be a link, and the second has dpkg index all manual pages.
	run(t, "rm", "-f", root+"/etc/resolv.conf", root+"/var/lib/man-db/auto-update")
	run(t, "cp", result(t, "*.deb"), root+"/troupe.deb")
	mountDev(t, root)
	run(t, "chroot", root, "dpkg", "--install", "/troupe.deb")
	require.Equal(t, "troupe 700\ntroupe 640\n", run(t, "chroot", root, "stat", "-c", "%U %a", "/var/lib/troupe", "/etc/troupe/zoo.cfg"))
	unit := run(t, "cat", root+"/usr/lib/systemd/system/troupe.service")
	_, start, _ := strings.Cut(unit, "\nExecStart=")
	start, _, _ = strings.Cut(start, "\n")
	run(t, "sh", "-c", `sed -i '/^clientPort/d; s/^#server/server/; s/.example.com//' "$0"`, root+"/etc/troupe/zoo.cfg")

	n := newNetwork(t)
	var pods []*pod
	for id := 1; id <= 3; id++ {
		data := t.TempDir()
		require.NoError(t, os.WriteFile(data+"/myid", fmt.Appendln(nil, id), 0o644))
		run(t, "chown", "--reference="+root+"/var/lib/troupe", data)
		p := n.newPod(podSpec{root: root, user: "troupe:troupe", mounts: map[string]string{"/var/lib/troupe": data}, env: []string{}})
		n.publish(fmt.Sprint("zk", id), p)
		p.start(strings.Fields(start)...)
		pods = append(pods, p)
	}
	expectEnsemble(t, pods, "/usr/lib/troupe/bin/")

	run(t, "touch", root+"/var/lib/troupe/myid")
	run(t, "chroot", root, "dpkg", "--purge", "troupe")
	run(t, "chroot", root, "sh", "-c", "test ! -e /usr/bin/troupe && test -e /var/lib/troupe/myid")
}

// unpackImage returns the image's file system, and how it asks to be run.
func unpackImage(t *testing.T) (root string, config v1.Config) {
	image, err := tarball.ImageFromPath(result(t, "*.image.tar"), nil)
	require.NoError(t, err)
	require.NoError(t, validate.Image(image))
	file, err := image.ConfigFile()
	require.NoError(t, err)
	root = t.TempDir()
	unpack := exec.Command("tar", "-x", "--numeric-owner", "-C", root)
	unpack.Stdin = mutate.Extract(image)
	require.NoError(t, unpack.Run())
	require.NoError(t, os.Chmod(root, 0o755))
	return root, file.Config
}

func TestThreeImagesTakeTheOfficialVariables(t *testing.T) {
	root, config := unpackImage(t)
	require.Equal(t, "1000:1000", config.User)
	n := newNetwork(t)
	var pods []*pod
	for id := 1; id <= 3; id++ {
		spec := podSpec{root: root, user: config.User, mounts: map[string]string{}}
		for path := range config.Volumes {
			spec.mounts[path] = volume(t)
		}
		lines := "server.1=zk1:2888:3888;2181 server.2=zk2:2888:3888;2181 server.3=zk3:2888:3888;2181"
		spec.env = append([]string{fmt.Sprint("ZOO_MY_ID=", id), "ZOO_SERVERS=" + lines}, config.Env...)
		p := n.newPod(spec)
		n.publish(fmt.Sprint("zk", id), p)
		p.start(config.Cmd...)
		pods = append(pods, p)
	}
	expectEnsemble(t, pods, "")
	for _, p := range pods {
		p.stop()
		contains(t, run(t, "find", p.mounts["/datalog"]), "log-")
	}
}
