//go:build unix

package main

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
)

func connect(t *testing.T, port int) *zk.Conn {
	conn, _, err := zk.Connect([]string{netio.Loopback(port)}, patience, zk.WithLogInfo(false))
	expect.OK(t, err)
	return conn
}

func write(t *testing.T, port int) {
	conn := connect(t, port)
	defer conn.Close()
	_, err := conn.Create("/kept", nil, 0, zk.WorldACL(zk.PermAll))
	expect.OK(t, err)
}

func expectKept(t *testing.T, port int) {
	t.Helper()
	conn := connect(t, port)
	defer conn.Close()
	_, _, err := conn.Get("/kept")
	expect.OK(t, err)
}

func TestServeStopsCleanlyAndSurvivesAKill(t *testing.T) {
	t.Parallel()
	dir, port := t.TempDir(), freeRange(t, 1)
	serve := func(port int) *process {
		return command(t, dir, "serve", "--set", fmt.Sprint("clientPort=", port), "--set", "admin.serverPort=0")
	}
	for i, signal := range []os.Signal{os.Kill, syscall.SIGTERM, os.Interrupt} {
		p := serve(port)
		expect.OK(t, p.Start())
		p.await(`"message":"started"`)
		p.eventually("Mode: standalone", func() bool {
			stats, _ := zk.FLWSrvr([]string{netio.Loopback(port)}, patience)
			return stats[0].Mode == zk.ModeStandalone
		})
		if i == 0 {
			write(t, port)
			second := serve(freeRange(t, 1))
			if second.Run() == nil || !strings.Contains(second.out.String(), "lock") {
				t.Errorf("a second server on the directory said: %s", &second.out)
			}
		}
		expectKept(t, port)
		expect.OK(t, p.Process.Signal(signal))
		if err := p.Wait(); (err != nil) != (signal == os.Kill) {
			t.Errorf("after %v: %v\n%s", signal, err, &p.out)
		}
	}
}

func devCommand(t *testing.T, dir string) (p *process, port int) {
	port = freeRange(t, 6)
	return command(t, dir, "dev", "--port", strconv.Itoa(port), "--admin-port", strconv.Itoa(port+3)), port
}

func TestDevOutlivesAPeerAndCleansUp(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	p, port := devCommand(t, dir)
	keyboard, err := p.StdinPipe()
	expect.OK(t, err)
	expect.OK(t, p.Start())
	leader := p.await(`(?s)\n(\d) +leader +(\d+).*Ctrl-C`)
	id, _ := strconv.Atoi(leader[1])
	pid, _ := strconv.Atoi(leader[2])
	write(t, port)

	expect.OK(t, syscall.Kill(pid, syscall.SIGKILL))
	p.await(fmt.Sprintf(`(?s)peer %d \(pid %d\) is gone: signal: killed.*start %[1]d.*peer \d: leader`, id, pid))
	fmt.Fprintln(keyboard, "start", id)
	p.await(fmt.Sprintf(`peer %d: follower`, id))
	expectKept(t, port+id-1)

	expect.OK(t, p.Process.Signal(os.Interrupt))
	expect.OK(t, p.Wait())
	for _, match := range regexp.MustCompile(`(?:follower +|with pid )(\d+)`).FindAllStringSubmatch(p.out.String(), -1) {
		if pid, _ := strconv.Atoi(match[1]); syscall.Kill(pid, 0) == nil {
			t.Errorf("process %d is left", pid)
		}
	}
	if left, _ := os.ReadDir(dir); len(left) > 0 {
		t.Errorf("%v is left", left)
	}
}

func TestDevFreezesAndCutsOffAPeer(t *testing.T) {
	t.Parallel()
	p, port := devCommand(t, t.TempDir())
	p.Args = append(p.Args, "--set", "tickTime=400")
	keyboard, err := p.StdinPipe()
	expect.OK(t, err)
	expect.OK(t, p.Start())
	leader := p.await(`(?s)\n(\d) +leader.*Ctrl-C`)[1]
	for _, fault := range []string{"freeze", "cut"} {
		fmt.Fprintln(keyboard, fault, leader)
		since := fmt.Sprintf(`(?s)peer %s is %s`, leader, map[string]string{"freeze": "frozen", "cut": "cut off"}[fault])
		next := p.await(fmt.Sprintf(`%s.*?peer ([^%s]): leader`, since, leader))[1]
		fmt.Fprintln(keyboard, "heal", leader)
		p.await(fmt.Sprintf(`%s.*peer %s is healed.*peer %[2]s: follower`, since, leader))
		leader = next
	}
	write(t, port)
	fmt.Fprintln(keyboard, "cut 1\nfreeze 2")
	p.await(`(?s)peer 1 is cut off[^\n]*\n.*peer 2 is frozen[^\n]*\n`)
	expect.OK(t, p.Process.Signal(os.Interrupt))
	expect.OK(t, p.Wait())
}

func TestPeersEndWhenDevIsKilled(t *testing.T) {
	t.Parallel()
	p, port := devCommand(t, t.TempDir())
	expect.OK(t, p.Start())
	p.await("Ctrl-C")
	expect.OK(t, p.Process.Kill())
	// The admin ports are the last thing that a server gives up.
	for i := range 6 {
		p.eventually("the ports to be free", func() bool { return netio.CheckPort(port+i) == nil })
	}
}
