package data

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/peer"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
)

// ensemble is three members, each with an admin port.
type ensemble struct {
	*peer.Ensemble
	dir string
	log *strangerLog
}

// strangerLog notes when a member speaks of another ensemble's data.
type strangerLog struct{ seen atomic.Bool }

func (l *strangerLog) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "belongs to another ensemble") {
		l.seen.Store(true)
	}
	return len(line), nil
}

func startEnsemble(t *testing.T, settings map[string]string) ensemble {
	t.Helper()
	dir, log := t.TempDir(), new(strangerLog)
	e, err := peer.StartEnsemble(peer.EnsembleOptions{Dir: dir, Log: zerolog.New(log), Settings: settings, Configure: func(_ int, opts *peer.Options) {
		opts.Settings["admin.serverPort"] = adminPort(t)
	}})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, e.Stop()) })
	return ensemble{e, dir, log}
}

func (e ensemble) dirs(id int) Dirs { return Dirs{DataDir: filepath.Join(e.dir, fmt.Sprint(id))} }

func (e ensemble) each(t *testing.T, do func(id int) error) {
	t.Helper()
	for id := 1; id <= 3; id++ {
		expect.OK(t, do(id))
	}
}

func (e ensemble) holds(t *testing.T, names ...string) {
	t.Helper()
	e.each(t, func(id int) error { return e.Peer(id).AwaitServing(expect.Context(t)) })
	for _, addr := range e.Addrs() {
		expect.Equal(t, topLevel(t, addr), names)
	}
}

func TestARestoredEnsembleTellsItsClientsThatTheyExpired(t *testing.T) {
	e := startEnsemble(t, nil)
	zk := ct.Connect(t, e.Peer(1).Addr())
	create(t, zk, "/kept", "")
	file := backUp(t, e.Peer(1))
	create(t, zk, "/later", "")
	e.each(t, e.StopPeer)
	e.each(t, func(id int) error {
		_, err := run(func(c *Console) error { return Restore(c, file, e.dirs(id), true) })
		return err
	})
	// The client's member comes last, when a new epoch has passed all that it has seen.
	expect.OK(t, e.StartPeer(2))
	expect.OK(t, e.StartPeer(3))
	create(t, ct.Connect(t, e.Peer(2).Addr()), "/new", "")
	expect.OK(t, e.StartPeer(1))
	ct.AwaitState(t, zk, client.Expired)
	e.holds(t, "kept", "new", "zookeeper")
}

func recoverIn(dirs Dirs, force bool) func(*Console) error {
	return func(c *Console) error { return Recover(c, dirs, force) }
}

func TestOneSurvivorSeedsANewEnsemble(t *testing.T) {
	e := startEnsemble(t, nil)
	zk := ct.Connect(t, e.Peer(1).Addr())
	create(t, zk, "/kept", "")
	e.holds(t, "kept", "zookeeper")
	fails(t, recoverIn(e.dirs(1), true), "stop it first")
	e.each(t, e.StopPeer)
	expect.OK(t, os.RemoveAll(e.dirs(2).DataDir))
	lost := filepath.Join(e.dir, "lost")
	expect.OK(t, os.Rename(e.dirs(3).DataDir, lost))
	fails(t, recoverIn(e.dirs(2), true), "holds no data")
	fails(t, recoverIn(e.dirs(1), false), "holds 5 nodes", "nothing was recovered")
	succeeds(t, recoverIn(e.dirs(1), true))
	e.each(t, e.StartPeer)
	e.holds(t, "kept", "zookeeper")
	ct.AwaitState(t, zk, client.Expired)

	expect.OK(t, e.StopPeer(3))
	expect.OK(t, os.RemoveAll(e.dirs(3).DataDir))
	expect.OK(t, os.Rename(lost, e.dirs(3).DataDir))
	expect.Equal(t, e.log.seen.Load(), false)
	expect.OK(t, e.StartPeer(3))
	expect.Eventually(t, "the old member is refused", e.log.seen.Load)
	create(t, ct.Connect(t, e.Peer(1).Addr()), "/new", "")
	expect.Equal(t, e.Peer(3).Role(), peer.Looking)
}

func TestRecoverForgetsTheStoredMembership(t *testing.T) {
	e := startEnsemble(t, map[string]string{"reconfigEnabled": "true"})
	zk := ct.Connect(t, e.Peer(1).Addr())
	create(t, zk, "/kept", "")
	expect.OK(t, zk.Close())
	e.each(t, e.StopPeer)
	succeeds(t, recoverIn(e.dirs(1), true))
	ports, err := netio.FreePorts(3)
	expect.OK(t, err)
	alone := start(t, peer.Options{Dir: e.dirs(1).DataDir, Settings: map[string]string{
		"myid": "1", "standaloneEnabled": "false", "reconfigEnabled": "true",
		"server.1": fmt.Sprintf("127.0.0.1:%d:%d;127.0.0.1:%d", ports[0], ports[1], ports[2]),
	}})
	expect.OK(t, alone.AwaitServing(expect.Context(t)))
	expect.Equal(t, topLevel(t, alone.Addr()), []string{"kept", "zookeeper"})
}
