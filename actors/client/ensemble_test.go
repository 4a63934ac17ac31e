package client_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
)

func TestEnsemble(t *testing.T) {
	t.Parallel()
	servers := ct.StartEnsemble(t, map[string]string{
		"reconfigEnabled": "true", "readonlymode.enabled": "true", "localSessionsEnabled": "true", "localSessionsUpgradingEnabled": "true",
	})
	all := strings.Join(servers.Addrs(), ",")

	t.Run("a session moves with its credentials and watches", func(t *testing.T) {
		ctx := ct.Context(t)
		zk := ct.Connect(t, all, client.WithDigest("bob", "pw"))
		create(t, zk, "/e", client.Ephemeral, client.WithACL(client.CreatorACL(client.PermAll)))
		_, _, w, err := zk.GetW(ctx, "/e")
		ct.Must(t, err)
		before := zk.Session()
		gone := slices.Index(servers.Addrs(), before.Server)
		ct.Must(t, servers.StopOne(gone))
		ct.Eventually(t, "a write succeeds", func() bool {
			_, err := zk.Set(ctx, "/e", nil, client.AnyVersion)
			return err == nil
		})
		ct.Equal(t, ct.Receive(t, w.Events()), client.Event{Type: client.NodeDataChanged, Path: "/e"})
		if now := zk.Session(); now.ID != before.ID || now.Server == before.Server {
			t.Errorf("%+v became %+v", before, now)
		}
		ct.Must(t, servers.StartOne(gone))
	})

	t.Run("a read-only session finds its way back", func(t *testing.T) {
		ct.Must(t, servers.StopOne(1))
		ct.Must(t, servers.StopOne(2))
		zk := ct.Connect(t, all, client.WithReadOnly(), client.WithSessionTimeout(20*time.Second))
		ct.AwaitState(t, zk, client.ReadOnly)
		ct.Equal(t, exists(t, zk, "/"), true)
		_, err := zk.Create(ct.Context(t), "/w", nil)
		ct.Is(t, err, client.ErrReadOnly)
		ct.Must(t, servers.StartOne(1))
		ct.Must(t, servers.StartOne(2))
		ct.AwaitState(t, zk, client.Connected)
		create(t, zk, "/w")
	})

	t.Run("reconfig", func(t *testing.T) {
		ctx := ct.Context(t)
		create(t, ct.Connect(t, servers.Addrs()[1]), "/chroot")
		ct.Connect(t, servers.Addrs()[2])
		zk := ct.Connect(t, servers.Addrs()[0]+"/chroot", ct.Super)
		ct.Must(t, zk.Sync(ctx, "/"))
		create(t, zk, "/e", client.Ephemeral) // a local session would not outlast a change of leader
		text, _, w, err := zk.ConfigW(ctx)
		ct.Must(t, err)
		_, hex, _ := strings.Cut(text, "version=")
		version, err := strconv.ParseInt(hex, 16, 64)
		ct.Must(t, err)
		_, _, err = zk.Reconfig(ctx, client.Reconfig{}, version)
		ct.Is(t, err, client.ErrBadArguments)
		_, _, err = zk.Reconfig(ctx, client.Reconfig{Remove: []string{"3"}}, version+1)
		ct.Is(t, err, client.ErrBadVersion)
		if _, _, err = zk.Reconfig(ctx, client.Reconfig{Remove: []string{"3"}}, version); err != nil {
			ct.Is(t, err, client.ErrOutcomeUnknown) // it may have been the leader
		}
		ct.Equal(t, ct.Receive(t, w.Events()), client.Event{Type: client.NodeDataChanged, Path: "/zookeeper/config"})
		text, _, err = zk.Config(ctx)
		ct.Must(t, err)
		ct.Equal(t, strings.Count(text, "server."), 2)
	})
}
