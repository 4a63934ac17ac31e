package recipes_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/client/recipes"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
)

func TestMain(m *testing.M) { ct.Main(m) }

func lock(t *testing.T, zk *client.Client) *recipes.Hold {
	t.Helper()
	hold, err := recipes.Lock(expect.Context(t), zk, "/lock")
	expect.OK(t, err)
	return hold
}

func line(t *testing.T, zk *client.Client) []string {
	t.Helper()
	names, _, err := zk.Children(expect.Context(t), "/lock")
	if !errors.Is(err, client.ErrNoNode) {
		expect.OK(t, err)
	}
	return names
}

// queueUp starts a second contender, and returns once it is in line.
func queueUp(ctx context.Context, t *testing.T, zk *client.Client) <-chan error {
	t.Helper()
	outcome := make(chan error, 1)
	go func() {
		_, err := recipes.Lock(ctx, zk, "/lock")
		outcome <- err
	}()
	expect.Eventually(t, "it is in line", func() bool { return len(line(t, zk)) == 2 })
	return outcome
}

func TestHoldersNeverOverlapWhileConnectionsBreak(t *testing.T) {
	t.Parallel()
	ctx, root, proxy := expect.Context(t), ct.NewRoot(t), ct.NewProxy(t, ct.Addr())
	var inside, lastToken atomic.Int64
	var contenders sync.WaitGroup
	for range 4 {
		zk := ct.Connect(t, proxy.Addr()+root)
		contenders.Go(func() {
			for round := range 12 {
				hold, err := recipes.Lock(ctx, zk, "/deep/down/lock")
				if err != nil {
					t.Error(err)
					return
				}
				if inside.Add(1) != 1 || lastToken.Swap(hold.Token()) >= hold.Token() {
					t.Error("two holders, or a token that did not grow")
				}
				proxy.LoseReply([]jute.OpCode{jute.OpCreate2, jute.OpDelete, jute.OpGetData, jute.OpAuth, jute.OpAuth, jute.OpAuth}[round%6])
				_, err = zk.Multi(ctx, hold.Guard())
				inside.Add(-1)
				if errors.Is(err, client.ErrNoNode) || hold.Release(ctx) != nil {
					t.Errorf("the hold was lost: %v", err)
				}
			}
		})
	}
	contenders.Wait()
}

func TestALostCreateLeavesExactlyOneNode(t *testing.T) {
	t.Parallel()
	zk, other, proxy := ct.Pair(t)
	expect.OK(t, other.EnsurePath(expect.Context(t), "/lock"))
	for _, lose := range []func(jute.OpCode){proxy.LoseReply, proxy.LoseRequest} {
		lose(jute.OpCreate2)
		hold := lock(t, zk)
		expect.Equal(t, len(line(t, other)), 1)
		lose(jute.OpDelete)
		expect.OK(t, hold.Release(expect.Context(t)))
		expect.Equal(t, len(line(t, other)), 0)
		expect.Is(t, context.Cause(hold.Context()), recipes.ErrReleased)
	}
	expect.Equal(t, proxy.Count(jute.OpCreate2), 3)
}

func TestGivingUpWhileDisconnectedStillLeavesTheLine(t *testing.T) {
	t.Parallel()
	zk, other, proxy := ct.Pair(t)
	lock(t, other)
	ctx, cancel := context.WithCancel(expect.Context(t))
	outcome := queueUp(ctx, t, zk)
	proxy.Refuse()
	cancel()
	expect.Is(t, expect.Receive(t, outcome), context.Canceled)
	proxy.Heal()
	expect.Eventually(t, "it has left", func() bool { return len(line(t, other)) == 1 })

	_, err := recipes.TryLock(expect.Context(t), zk, "/lock")
	expect.Is(t, err, recipes.ErrLocked)
	expect.Equal(t, len(line(t, other)), 1)
}

func TestAHolderThatIsCutOffLosesTheLock(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	zk, other, proxy := ct.Pair(t, client.WithSessionTimeout(2*ct.ShortSession))
	first := lock(t, zk)
	proxy.Silence()
	second := lock(t, other)
	expect.Receive(t, first.Context().Done())
	expect.Is(t, context.Cause(first.Context()), client.ErrConnectionLost)
	expect.Equal(t, second.Token() > first.Token(), true)
	_, err := other.Multi(ctx, first.Guard())
	expect.Is(t, err, client.ErrNoNode)
	proxy.Heal()
	expect.OK(t, first.Release(ctx))
	expect.OK(t, second.Context().Err())
}

func TestAWaiterHearsOfItsSessionsExpiry(t *testing.T) {
	t.Parallel()
	zk, other, proxy := ct.Pair(t, client.WithSessionTimeout(ct.ShortSession))
	lock(t, other)
	outcome := queueUp(expect.Context(t), t, zk)
	proxy.Refuse()
	expect.Eventually(t, "the session expires", func() bool { return len(line(t, other)) == 1 })
	proxy.Heal()
	expect.Is(t, expect.Receive(t, outcome), client.ErrSessionExpired)
}

func TestAHolderNoticesThatItsNodeWasDeleted(t *testing.T) {
	t.Parallel()
	zk, other, _ := ct.Pair(t)
	first := lock(t, zk)
	expect.OK(t, other.DeleteAll(expect.Context(t), "/lock"))
	expect.Receive(t, first.Context().Done())
	expect.Is(t, context.Cause(first.Context()), recipes.ErrRemoved)
	// The sequence numbers start again, and the tokens must not.
	expect.Equal(t, lock(t, other).Token() > first.Token(), true)
}
