//go:build unix

package main

import (
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/netio"
)

// standalone is a server that has not been started yet.
func standalone(t *testing.T, settings ...string) (p *process, addr string) {
	port := freeRange(t, 1)
	args := []string{"serve"}
	for _, setting := range append(settings, fmt.Sprint("clientPort=", port), "admin.enableServer=false", "4lw.commands.whitelist=*") {
		args = append(args, "--set", setting)
	}
	return command(t, t.TempDir(), args...), netio.Loopback(port)
}

func (p *process) startAndConnect(addr string) *client.Client {
	p.t.Helper()
	expect.OK(p.t, p.Start())
	return ct.Connect(p.t, addr)
}

// logToPipe has the server log every write to a pipe.
func logToPipe(t *testing.T) (p *process, zk *client.Client, reader *os.File) {
	p, addr := standalone(t, "audit.enable=true")
	reader, writer, err := os.Pipe()
	expect.OK(t, err)
	defer writer.Close()
	t.Cleanup(func() { _ = reader.Close() })
	p.Stderr = writer
	return p, p.startAndConnect(addr), reader
}

// logMuch makes far more lines than a pipe holds.
func logMuch(t *testing.T, zk *client.Client) {
	for i := range 50 {
		_, err := zk.Create(expect.Context(t), fmt.Sprintf("/%s-%d", strings.Repeat("n", 10_000), i), nil)
		expect.OK(t, err)
	}
}

func TestAServerOutlivesItsLogsReader(t *testing.T) {
	t.Parallel()
	p, zk, reader := logToPipe(t)
	expect.OK(t, reader.Close())
	logMuch(t, zk)
	expect.OK(t, p.Process.Signal(syscall.SIGTERM))
	expect.OK(t, p.Wait())
}

func TestAStalledLogReaderHoldsNothingUp(t *testing.T) {
	t.Parallel()
	p, zk, reader := logToPipe(t)
	logMuch(t, zk)
	go func() { _, _ = io.Copy(&p.out, reader) }()
	p.await(`n-49"`)
}

func TestACrowdIsTurnedAwayBeforeDescriptorsRunOut(t *testing.T) {
	t.Parallel()
	const limit = 128
	p, addr := standalone(t, "maxClientCnxns=0", "snapCount=10", "preAllocSize=1", "nio.sessionlessCnxnTimeout=600000")
	p.Path, p.Args = "/bin/sh", append([]string{"sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$0" "$@"`, limit)}, p.Args...)
	zk := p.startAndConnect(addr)
	for range limit {
		conn, err := net.Dial("tcp", addr)
		expect.OK(t, err)
		defer conn.Close()
	}
	p.await("file descriptors are running out")
	for i := range 40 {
		_, err := zk.Create(expect.Context(t), fmt.Sprint("/n", i), make([]byte, 500))
		expect.OK(t, err)
	}
	p.await("wrote a snapshot")
}

func TestNearItsMemoryLimitAServerRefusesOnlyGrowth(t *testing.T) {
	t.Parallel()
	const limitMiB, valueBytes = 48, 256 << 10
	p, addr := standalone(t, fmt.Sprint("memoryLimitInMb=", limitMiB), "forceSync=no")
	zk, ctx, made := p.startAndConnect(addr), expect.Context(t), 0
	grow := func() error {
		_, err := zk.Create(ctx, fmt.Sprint("/n", made), make([]byte, valueBytes))
		if err == nil {
			made++
		}
		return err
	}
	var err error
	for err == nil && made*valueBytes < 2*limitMiB<<20 {
		err = grow()
	}
	expect.Is(t, err, client.ErrQuotaExceeded)
	p.await("refusing writes that would grow the tree, because memory is near its limit")
	if figures := wire.Word(t, addr, "mntr"); !strings.Contains(figures, "troupe_growth_refused_total\t1\n") {
		t.Errorf("mntr says %s", figures)
	}

	other := ct.Connect(t, addr)
	_, _, err = other.Get(ctx, "/n0")
	expect.OK(t, err)
	_, err = other.Set(ctx, "/n0", make([]byte, valueBytes), client.AnyVersion)
	expect.OK(t, err)
	for i := range made {
		expect.OK(t, other.Delete(ctx, fmt.Sprint("/n", i), client.AnyVersion))
	}
	p.eventually("room to grow", func() bool { return grow() == nil })
}

func TestAPausedServerSaysSo(t *testing.T) {
	t.Parallel()
	p, addr := standalone(t, "fsync.warningthresholdms=0")
	p.startAndConnect(addr)
	p.await(`"level":"warn".*an fsync took longer`)
	expect.OK(t, p.Process.Signal(syscall.SIGSTOP))
	time.Sleep(1500 * time.Millisecond) // the pause itself
	expect.OK(t, p.Process.Signal(syscall.SIGCONT))
	p.await(`"level":"warn".*this process was paused`)
}
