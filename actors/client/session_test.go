package client_test

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/messages/jute"
)

func TestCloseEndsEverything(t *testing.T) {
	ctx, root := ct.Context(t), ct.NewRoot(t)
	other := ct.Connect(t, ct.Addr()+root)
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	zk := ct.Connect(t, ct.Addr()+root)
	create(t, zk, "/e", client.Ephemeral)
	w, err := zk.Watch(ctx, "/unrelated")
	ct.Must(t, err)
	states, lease := zk.States(ctx), zk.Lease()
	last := zk.Start(ctx, client.CreateOp("/last", nil))

	ct.Must(t, zk.Close())
	ct.Must(t, zk.Close())
	_, err = last.Wait()
	ct.Must(t, err)
	ct.Equal(t, exists(t, other, "/e"), false)
	ct.Equal(t, [...]client.State{<-states, <-states}, [...]client.State{client.Connected, client.Closed})
	_, _, getErr := zk.Get(ctx, "/")
	_, watchErr := zk.Watch(ctx, "/")
	_, nextErr := w.Next(ctx)
	for _, err := range []error{getErr, watchErr, nextErr, zk.Err(), context.Cause(lease)} {
		ct.Is(t, err, client.ErrClosed)
	}
}

func TestAWriteThatWasCutOffIsNeverResent(t *testing.T) {
	t.Parallel()
	ctx := ct.Context(t)
	zk, _, proxy := ct.Pair(t)
	id := zk.Session().ID
	for _, lose := range []func(jute.OpCode){proxy.LoseReply, proxy.LoseRequest} {
		lose(jute.OpSetData)
		_, err := zk.Set(ctx, "/", nil, client.AnyVersion)
		ct.Is(t, err, client.ErrOutcomeUnknown, client.ErrConnectionLost)
		_, stat, err := zk.Get(ctx, "/")
		ct.Must(t, err)
		ct.Equal(t, stat.Version, 1)
	}
	ct.Equal(t, proxy.Count(jute.OpSetData), 2)
	ct.Equal(t, zk.Session().ID, id)
}

func TestOnlyAReadThatWaitsIsRepeated(t *testing.T) {
	t.Parallel()
	ctx := ct.Context(t)
	zk, _, proxy := ct.Pair(t)
	proxy.LoseReply(jute.OpGetData)
	_, _, err := zk.Get(ctx, "/")
	ct.Must(t, err)
	ct.Equal(t, proxy.Count(jute.OpGetData), 2)

	proxy.LoseReply(jute.OpGetData)
	_, err = zk.Start(ctx, client.GetOp("/")).Wait()
	ct.Is(t, err, client.ErrConnectionLost)
	ct.Equal(t, errors.Is(err, client.ErrOutcomeUnknown), false)
}

func TestACancelledWriteSaysWhetherItWasSent(t *testing.T) {
	t.Parallel()
	zk, _, proxy := ct.Pair(t)
	proxy.Silence()
	ctx, cancel := context.WithCancel(ct.Context(t))
	sent := zk.Start(ctx, client.CreateOp("/sent", nil))
	ct.Eventually(t, "it is sent", func() bool { return proxy.Count(jute.OpCreate2) == 1 })
	cancel()
	_, err := sent.Wait()
	ct.Is(t, err, context.Canceled, client.ErrOutcomeUnknown)

	proxy.Refuse()
	ct.AwaitState(t, zk, client.Disconnected)
	ctx, cancel = context.WithCancel(ct.Context(t))
	unsent := zk.Start(ctx, client.CreateOp("/unsent", nil))
	patient := zk.Start(ct.Context(t), client.CreateOp("/patient", nil))
	cancel()
	_, err = unsent.Wait()
	ct.Is(t, err, context.Canceled)
	ct.Equal(t, errors.Is(err, client.ErrOutcomeUnknown), false)
	proxy.Heal()
	_, err = patient.Wait()
	ct.Must(t, err)
	ct.Equal(t, exists(t, zk, "/unsent"), false)
}

func TestPingsKeepAnIdleSession(t *testing.T) {
	t.Parallel()
	zk, other, proxy := ct.Pair(t, client.WithSessionTimeout(2*ct.ShortSession))
	create(t, zk, "/e", client.Ephemeral)
	ct.Eventually(t, "a session timeout has passed", func() bool { return proxy.Count(jute.OpPing) > 5 })
	ct.Equal(t, exists(t, other, "/e"), true)
	ct.Must(t, zk.Lease().Err())
}

func TestExpiryIsReported(t *testing.T) {
	t.Parallel()
	ctx := ct.Context(t)
	zk, other, proxy := ct.Pair(t, client.WithSessionTimeout(ct.ShortSession))
	create(t, zk, "/e", client.Ephemeral)
	w, err := zk.WatchTree(ctx, "/")
	ct.Must(t, err)
	lease := zk.Lease()

	proxy.Silence()
	ct.AwaitState(t, zk, client.Disconnected)
	ct.Receive(t, lease.Done())
	// With no server to ask, a call gives up but the session does not.
	_, _, err = zk.Get(ctx, "/")
	ct.Is(t, err, client.ErrConnectionLost)
	ct.Must(t, zk.Err())
	ct.Eventually(t, "the session expires", func() bool { return !exists(t, other, "/e") })

	proxy.Heal()
	ct.Receive(t, zk.Done())
	ct.Equal(t, zk.State(), client.Expired)
	_, _, err = zk.Get(ctx, "/")
	ct.Is(t, err, client.ErrSessionExpired)
	_, err = w.Next(ctx)
	ct.Is(t, err, client.ErrSessionExpired)
	ct.Must(t, zk.Close())
}

func TestAQuickReconnectionKeepsTheLease(t *testing.T) {
	t.Parallel()
	zk, _, proxy := ct.Pair(t)
	states, lease := zk.States(ct.Context(t)), zk.Lease()
	proxy.Cut()
	for _, want := range []client.State{client.Connected, client.Disconnected, client.Connected} {
		ct.Equal(t, ct.Receive(t, states), want)
	}
	ct.Must(t, lease.Err())
}

func TestSetServersTakesEffectOnReconnection(t *testing.T) {
	t.Parallel()
	zk, _, proxy := ct.Pair(t)
	if zk.SetServers(ct.Addr()+"/elsewhere") == nil {
		t.Error("the chroot was allowed to change")
	}
	ct.Must(t, zk.SetServers(ct.Addr()))
	proxy.Refuse()
	ct.Equal(t, exists(t, zk, "/"), true)
	ct.Equal(t, zk.Session().Server, ct.Addr())
}

func TestConnectGoesRoundTheServers(t *testing.T) {
	t.Parallel()
	down := ct.NewProxy(t, ct.Addr())
	down.Refuse()
	servers := down.Addr() + "," + strings.Replace(ct.Addr(), "127.0.0.1", "localhost", 1)
	for range 5 {
		ct.Equal(t, ct.Connect(t, servers).Session().Server, ct.Addr())
	}
}

func TestConnectSaysWhatWentWrong(t *testing.T) {
	t.Parallel()
	for answer, want := range map[string]string{
		"HTTP/1.1 400 Bad Request\r\n": "not a ZooKeeper server",
		"\xff\xff\xff\xff":             "does not speak ZooKeeper",
		"\x00\x00\x00\x01x":            "malformed handshake",
		"":                             "may have no quorum",
	} {
		ctx, cancel := context.WithCancel(ct.Context(t))
		attempts := 0
		_, err := client.Connect(ctx, "server", client.WithDialer(func(ctx context.Context, _, _ string) (net.Conn, error) {
			if attempts++; attempts > 1 {
				cancel()
				<-ctx.Done()
				return nil, ctx.Err()
			}
			near, far := net.Pipe()
			go func() {
				defer far.Close()
				_, _ = far.Read(make([]byte, 100))
				_, _ = far.Write([]byte(answer))
			}()
			return near, nil
		}))
		cancel()
		if !errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), want) {
			t.Errorf("after %q: %v", answer, err)
		}
	}
}
