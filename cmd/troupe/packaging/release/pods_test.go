//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/dns/dnsmessage"
)

// The tests run in namespaces of their own, which reach nothing outside. There a
// bridge joins the pods, and has the name server.
const (
	gateway = "10.88.0.1"
	// domain is what Kubernetes has pods search first.
	domain = "default.svc.cluster.local"
)

// patience only turns a hang into a failure.
const patience = time.Minute

const pollInterval = 50 * time.Millisecond

func run(t *testing.T, words ...string) string {
	t.Helper()
	out, err := exec.Command(words[0], words[1:]...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", strings.Join(words, " "), err, out)
	}
	return string(out)
}

// network is the bridge and the name server, for one test.
type network struct {
	t     *testing.T
	names sync.Map // from a whole name to its netip.Addr
}

// lastAddress ends the address of the latest pod. None is given out twice.
var lastAddress = byte(10)

func newNetwork(t *testing.T) *network {
	run(t, "ip", "link", "add", "hub", "up", "address", "02:00:00:00:00:01", "type", "bridge")
	t.Cleanup(func() { run(t, "ip", "link", "delete", "hub") })
	run(t, "ip", "addr", "add", gateway+"/24", "dev", "hub")
	socket, err := net.ListenPacket("udp", gateway+":53")
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	n := &network{t: t}
	go n.serveNames(socket)
	return n
}

func (n *network) publish(name string, p *pod) { n.names.Store(name+"."+domain+".", p.addr) }

func (n *network) serveNames(socket net.PacketConn) {
	for packet := make([]byte, 2048); ; {
		size, asker, err := socket.ReadFrom(packet)
		if err != nil {
			return
		}
		var query dnsmessage.Message
		if query.Unpack(packet[:size]) != nil || len(query.Questions) != 1 {
			continue
		}
		question := query.Questions[0]
		reply := dnsmessage.Message{Header: dnsmessage.Header{ID: query.ID, Response: true, Authoritative: true}, Questions: query.Questions}
		if addr, known := n.names.Load(question.Name.String()); !known {
			reply.RCode = dnsmessage.RCodeNameError
		} else if question.Type == dnsmessage.TypeA {
			reply.Answers = []dnsmessage.Resource{{
				Header: dnsmessage.ResourceHeader{Name: question.Name, Class: dnsmessage.ClassINET},
				Body:   &dnsmessage.AResource{A: addr.(netip.Addr).As4()},
			}}
		}
		if answer, err := reply.Pack(); err == nil {
			_, _ = socket.WriteTo(answer, asker) // the pod asks again
		}
	}
}

// podSpec is what a container engine would be told.
type podSpec struct {
	// root is an unpacked file system, which the pod can only read.
	root string
	// mounts maps folders of the pod to those that stand there, and can be written.
	mounts map[string]string
	user   string
	env    []string
}

// pod is a network stack with a new address, and a root of its own.
type pod struct {
	podSpec
	t       *testing.T
	name    string
	addr    netip.Addr
	process *exec.Cmd
	logFile string
}

func (n *network) newPod(spec podSpec) *pod {
	t := n.t
	lastAddress++
	p := &pod{podSpec: spec, t: t, name: fmt.Sprint("pod", lastAddress), addr: netip.AddrFrom4([4]byte{10, 88, 0, lastAddress})}
	p.root, p.logFile = "/run/"+p.name, filepath.Join(t.TempDir(), "log")
	run(t, "ip", "netns", "add", p.name)
	run(t, "ip", "link", "add", p.name, "up", "master", "hub", "type", "veth", "peer", "name", "eth0", "netns", p.name)
	for _, words := range []string{"link set lo up", fmt.Sprintf("addr add %v/24 dev eth0", p.addr), "link set eth0 up"} {
		run(t, append([]string{"ip", "-n", p.name}, strings.Fields(words)...)...)
	}
	for name, text := range map[string]string{
		"resolv.conf": fmt.Sprintf("nameserver %s\nsearch %s\noptions ndots:5\n", gateway, domain), "hosts": "127.0.0.1 localhost\n",
	} {
		require.NoError(t, os.WriteFile(filepath.Join(spec.root, "etc", name), []byte(text), 0o644))
	}
	run(t, "mkdir", "-p", p.root, spec.root+"/proc", spec.root+"/dev")
	run(t, "mount", "--bind", "-o", "ro", spec.root, p.root)
	t.Cleanup(p.remove)
	run(t, "mount", "-t", "proc", "proc", p.root+"/proc")
	mountDev(t, p.root)
	for inside, outside := range spec.mounts {
		run(t, "mount", "--bind", outside, filepath.Join(p.root, inside))
	}
	return p
}

func mountDev(t *testing.T, root string) {
	run(t, "mount", "-t", "tmpfs", "none", root+"/dev")
	run(t, "mknod", "-m", "666", root+"/dev/null", "c", "1", "3")
}

// remove ends what runs in the pod, and its network.
func (p *pod) remove() {
	if p.process != nil {
		_, _ = p.process.Process.Kill(), p.process.Wait() // it may have stopped
	}
	if p.t.Failed() {
		p.t.Logf("the log of %s:\n%s", p.name, p.log())
	}
	run(p.t, "ip", "netns", "delete", p.name)
	require.NoError(p.t, syscall.Unmount(p.root, syscall.MNT_DETACH))
}

func (p *pod) command(words ...string) *exec.Cmd {
	chroot, err := exec.LookPath("chroot")
	require.NoError(p.t, err)
	cmd := exec.Command("ip", append([]string{"netns", "exec", p.name, chroot, "--userspec=" + p.user, p.root}, words...)...)
	cmd.Env = p.env
	return cmd
}

func (p *pod) start(words ...string) {
	log, err := os.Create(p.logFile)
	require.NoError(p.t, err)
	defer log.Close()
	p.process = p.command(words...)
	p.process.Stdout, p.process.Stderr = log, log
	require.NoError(p.t, p.process.Start())
}

// stop ends the pod's process as an engine does, and its address then leads nowhere.
func (p *pod) stop() {
	require.NoError(p.t, p.process.Process.Signal(syscall.SIGTERM))
	require.NoError(p.t, p.process.Wait())
	run(p.t, "ip", "link", "delete", p.name)
}

func (p *pod) log() string {
	text, _ := os.ReadFile(p.logFile) // a pod that never ran has none
	return string(text)
}

// await runs a command in the pod until it succeeds, and returns what it printed.
func (p *pod) await(words ...string) string {
	p.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(pollInterval) {
		out, err := p.command(words...).CombinedOutput()
		if err == nil {
			return string(out)
		}
		require.True(p.t, time.Now().Before(deadline), "%v: %v\n%s", words, err, out)
	}
}

// answers reports whether a GET from outside the pod succeeds.
func (p *pod) answers(ctx context.Context, port int32, path string) bool {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("http://%v:%d%s", p.addr, port, path), nil)
	require.NoError(p.t, err)
	reply, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK
}

// volume is an empty folder that the image's user owns.
func volume(t *testing.T) string {
	dir := t.TempDir()
	require.NoError(t, os.Chown(dir, imageUser, imageUser))
	return dir
}
