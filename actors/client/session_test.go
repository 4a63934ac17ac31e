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
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
)

func TestCloseEndsEverything(t *testing.T) {
	ctx, root := expect.Context(t), ct.NewRoot(t)
	other := ct.Connect(t, ct.Addr()+root)
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	zk := ct.Connect(t, ct.Addr()+root)
	create(t, zk, "/e", client.Ephemeral)
	w, err := zk.Watch(ctx, "/unrelated")
	expect.OK(t, err)
	states, lease := zk.States(ctx), zk.Lease()
	last := zk.Start(ctx, client.CreateOp("/last", nil))

	expect.OK(t, zk.Close())
	expect.OK(t, zk.Close())
	_, err = last.Wait()
	expect.OK(t, err)
	expect.Equal(t, exists(t, other, "/e"), false)
	expect.Equal(t, [...]client.State{<-states, <-states}, [...]client.State{client.Connected, client.Closed})
	_, _, getErr := zk.Get(ctx, "/")
	_, watchErr := zk.Watch(ctx, "/")
	_, nextErr := w.Next(ctx)
	for _, err := range []error{getErr, watchErr, nextErr, zk.Err(), context.Cause(lease)} {
		expect.Is(t, err, client.ErrClosed)
	}
}

func TestAWriteThatWasCutOffIsNeverResent(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	zk, _, proxy := ct.Pair(t)
	id := zk.Session().ID
	for _, lose := range []func(jute.OpCode){proxy.LoseReply, proxy.LoseRequest} {
		lose(jute.OpSetData)
		_, err := zk.Set(ctx, "/", nil, client.AnyVersion)
		expect.Is(t, err, client.ErrOutcomeUnknown, client.ErrConnectionLost)
		_, stat, err := zk.Get(ctx, "/")
		expect.OK(t, err)
		expect.Equal(t, stat.Version, 1)
	}
	expect.Equal(t, proxy.Count(jute.OpSetData), 2)
	expect.Equal(t, zk.Session().ID, id)
}

func TestOnlyAReadThatWaitsIsRepeated(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	zk, _, proxy := ct.Pair(t)
	proxy.LoseReply(jute.OpGetData)
	_, _, err := zk.Get(ctx, "/")
	expect.OK(t, err)
	expect.Equal(t, proxy.Count(jute.OpGetData), 2)

	proxy.LoseReply(jute.OpGetData)
	_, err = zk.Start(ctx, client.GetOp("/")).Wait()
	expect.Is(t, err, client.ErrConnectionLost)
	expect.Equal(t, errors.Is(err, client.ErrOutcomeUnknown), false)
}

func TestACancelledWriteSaysWhetherItWasSent(t *testing.T) {
	t.Parallel()
	zk, _, proxy := ct.Pair(t)
	proxy.Silence()
	ctx, cancel := context.WithCancel(expect.Context(t))
	sent := zk.Start(ctx, client.CreateOp("/sent", nil))
	expect.Eventually(t, "it is sent", func() bool { return proxy.Count(jute.OpCreate2) == 1 })
	cancel()
	_, err := sent.Wait()
	expect.Is(t, err, context.Canceled, client.ErrOutcomeUnknown)

	proxy.Refuse()
	ct.AwaitState(t, zk, client.Disconnected)
	ctx, cancel = context.WithCancel(expect.Context(t))
	unsent := zk.Start(ctx, client.CreateOp("/unsent", nil))
	patient := zk.Start(expect.Context(t), client.CreateOp("/patient", nil))
	cancel()
	_, err = unsent.Wait()
	expect.Is(t, err, context.Canceled)
	expect.Equal(t, errors.Is(err, client.ErrOutcomeUnknown), false)
	proxy.Heal()
	_, err = patient.Wait()
	expect.OK(t, err)
	expect.Equal(t, exists(t, zk, "/unsent"), false)
}

func TestPingsKeepAnIdleSession(t *testing.T) {
	t.Parallel()
	zk, other, proxy := ct.Pair(t, client.WithSessionTimeout(2*ct.ShortSession))
	create(t, zk, "/e", client.Ephemeral)
	expect.Eventually(t, "a session timeout has passed", func() bool { return proxy.Count(jute.OpPing) > 5 })
	expect.Equal(t, exists(t, other, "/e"), true)
	expect.OK(t, zk.Lease().Err())
}

func TestExpiryIsReported(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	zk, other, proxy := ct.Pair(t, client.WithSessionTimeout(ct.ShortSession))
	create(t, zk, "/e", client.Ephemeral)
	w, err := zk.WatchTree(ctx, "/")
	expect.OK(t, err)
	lease := zk.Lease()

	proxy.Silence()
	ct.AwaitState(t, zk, client.Disconnected)
	expect.Receive(t, lease.Done())
	// With no server to ask, a call gives up but the session does not.
	_, _, err = zk.Get(ctx, "/")
	expect.Is(t, err, client.ErrConnectionLost)
	expect.OK(t, zk.Err())
	expect.Eventually(t, "the session expires", func() bool { return !exists(t, other, "/e") })

	proxy.Heal()
	expect.Receive(t, zk.Done())
	expect.Equal(t, zk.State(), client.Expired)
	_, _, err = zk.Get(ctx, "/")
	expect.Is(t, err, client.ErrSessionExpired)
	_, err = w.Next(ctx)
	expect.Is(t, err, client.ErrSessionExpired)
	expect.OK(t, zk.Close())
}

func TestAQuickReconnectionKeepsTheLease(t *testing.T) {
	t.Parallel()
	zk, _, proxy := ct.Pair(t)
	states, lease := zk.States(expect.Context(t)), zk.Lease()
	proxy.Cut()
	for _, want := range []client.State{client.Connected, client.Disconnected, client.Connected} {
		expect.Equal(t, expect.Receive(t, states), want)
	}
	expect.OK(t, lease.Err())
}

func TestSetServersTakesEffectOnReconnection(t *testing.T) {
	t.Parallel()
	zk, _, proxy := ct.Pair(t)
	if zk.SetServers(ct.Addr()+"/elsewhere") == nil {
		t.Error("the chroot was allowed to change")
	}
	expect.OK(t, zk.SetServers(ct.Addr()))
	proxy.Refuse()
	expect.Equal(t, exists(t, zk, "/"), true)
	expect.Equal(t, zk.Session().Server, ct.Addr())
}

func TestConnectGoesRoundTheServers(t *testing.T) {
	t.Parallel()
	down := ct.NewProxy(t, ct.Addr())
	down.Refuse()
	servers := down.Addr() + "," + strings.Replace(ct.Addr(), "127.0.0.1", "localhost", 1)
	for range 5 {
		expect.Equal(t, ct.Connect(t, servers).Session().Server, ct.Addr())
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
		ctx, cancel := context.WithCancel(expect.Context(t))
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
