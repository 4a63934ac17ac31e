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
	"github.com/troupe-zk/troupe/messages/jute"
)

func TestMain(m *testing.M) { ct.Main(m) }

func lock(t *testing.T, zk *client.Client) *recipes.Hold {
	t.Helper()
	hold, err := recipes.Lock(ct.Context(t), zk, "/lock")
	ct.Must(t, err)
	return hold
}

func line(t *testing.T, zk *client.Client) []string {
	t.Helper()
	names, _, err := zk.Children(ct.Context(t), "/lock")
	if !errors.Is(err, client.ErrNoNode) {
		ct.Must(t, err)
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
	ct.Eventually(t, "it is in line", func() bool { return len(line(t, zk)) == 2 })
	return outcome
}

func TestHoldersNeverOverlapWhileConnectionsBreak(t *testing.T) {
	t.Parallel()
	ctx, root, proxy := ct.Context(t), ct.NewRoot(t), ct.NewProxy(t, ct.Addr())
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
	ct.Must(t, other.EnsurePath(ct.Context(t), "/lock"))
	for _, lose := range []func(jute.OpCode){proxy.LoseReply, proxy.LoseRequest} {
		lose(jute.OpCreate2)
		hold := lock(t, zk)
		ct.Equal(t, len(line(t, other)), 1)
		lose(jute.OpDelete)
		ct.Must(t, hold.Release(ct.Context(t)))
		ct.Equal(t, len(line(t, other)), 0)
		ct.Is(t, context.Cause(hold.Context()), recipes.ErrReleased)
	}
	ct.Equal(t, proxy.Count(jute.OpCreate2), 3)
}

func TestGivingUpWhileDisconnectedStillLeavesTheLine(t *testing.T) {
	t.Parallel()
	zk, other, proxy := ct.Pair(t)
	lock(t, other)
	ctx, cancel := context.WithCancel(ct.Context(t))
	outcome := queueUp(ctx, t, zk)
	proxy.Refuse()
	cancel()
	ct.Is(t, ct.Receive(t, outcome), context.Canceled)
	proxy.Heal()
	ct.Eventually(t, "it has left", func() bool { return len(line(t, other)) == 1 })

	_, err := recipes.TryLock(ct.Context(t), zk, "/lock")
	ct.Is(t, err, recipes.ErrLocked)
	ct.Equal(t, len(line(t, other)), 1)
}

func TestAHolderThatIsCutOffLosesTheLock(t *testing.T) {
	t.Parallel()
	ctx := ct.Context(t)
	zk, other, proxy := ct.Pair(t, client.WithSessionTimeout(2*ct.ShortSession))
	first := lock(t, zk)
	proxy.Silence()
	second := lock(t, other)
	ct.Receive(t, first.Context().Done())
	ct.Is(t, context.Cause(first.Context()), client.ErrConnectionLost)
	ct.Equal(t, second.Token() > first.Token(), true)
	_, err := other.Multi(ctx, first.Guard())
	ct.Is(t, err, client.ErrNoNode)
	proxy.Heal()
	ct.Must(t, first.Release(ctx))
	ct.Must(t, second.Context().Err())
}

func TestAWaiterHearsOfItsSessionsExpiry(t *testing.T) {
	t.Parallel()
	zk, other, proxy := ct.Pair(t, client.WithSessionTimeout(ct.ShortSession))
	lock(t, other)
	outcome := queueUp(ct.Context(t), t, zk)
	proxy.Refuse()
	ct.Eventually(t, "the session expires", func() bool { return len(line(t, other)) == 1 })
	proxy.Heal()
	ct.Is(t, ct.Receive(t, outcome), client.ErrSessionExpired)
}

func TestAHolderNoticesThatItsNodeWasDeleted(t *testing.T) {
	t.Parallel()
	zk, other, _ := ct.Pair(t)
	first := lock(t, zk)
	ct.Must(t, other.DeleteAll(ct.Context(t), "/lock"))
	ct.Receive(t, first.Context().Done())
	ct.Is(t, context.Cause(first.Context()), recipes.ErrRemoved)
	// The sequence numbers start again, and the tokens must not.
	ct.Equal(t, lock(t, other).Token() > first.Token(), true)
}
