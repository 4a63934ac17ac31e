package recipes_test

import (
	"context"
	"iter"
	"testing"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/client/recipes"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
)

// stepper takes a sequence's values one at a time.
func stepper[T any](t *testing.T, values iter.Seq2[T, error]) func() T {
	next, stop := iter.Pull2(values)
	t.Cleanup(stop)
	return func() T {
		t.Helper()
		value, err, _ := next()
		expect.OK(t, err)
		return value
	}
}

func TestLeadersFollowsAnElection(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	observer, candidate, proxy := ct.Pair(t)
	next := stepper(t, recipes.Leaders(ctx, observer, "/election"))
	expect.Equal(t, next(), nil)
	first, err := recipes.Campaign(ctx, candidate, "/election", []byte("a"))
	expect.OK(t, err)
	expect.Equal(t, next().Token, first.Token())

	proxy.Refuse()
	expect.OK(t, first.Release(ctx))
	_, err = recipes.Campaign(ctx, candidate, "/election", []byte("b"))
	expect.OK(t, err)
	proxy.Heal()
	expect.Equal(t, string(next().Value), "b")
}

func TestDiscoverFollowsRegistrations(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	zk, other, proxy := ct.Pair(t, client.WithSessionTimeout(2*ct.ShortSession))
	step := stepper(t, recipes.Discover(ctx, other, "/web"))
	next := func() (values string) {
		for _, member := range step() {
			values += string(member.Value)
		}
		return values
	}
	expect.Equal(t, next(), "")
	_, err := recipes.Register(ctx, other, "/web", []byte("a"))
	expect.OK(t, err)
	proxy.LoseReply(jute.OpCreate2)
	registration, err := recipes.Register(ctx, zk, "/web", []byte("b"))
	expect.OK(t, err)
	expect.Equal(t, next(), "ab")

	proxy.Refuse()
	expect.Equal(t, next(), "a")
	proxy.Heal()
	expect.Receive(t, registration.Context().Done())
	expect.Is(t, context.Cause(registration.Context()), client.ErrSessionExpired)
}

func TestValuesFollowsANode(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	zk, other, proxy := ct.Pair(t)
	next := stepper(t, recipes.Values(ctx, zk, "/v"))
	expect.Equal(t, next(), recipes.Value{})
	_, err := other.Create(ctx, "/v", []byte("1"))
	expect.OK(t, err)
	expect.Equal(t, string(next().Data), "1")

	proxy.Refuse()
	for _, data := range []string{"2", "3"} {
		_, err = other.Set(ctx, "/v", []byte(data), client.AnyVersion)
		expect.OK(t, err)
	}
	proxy.Heal()
	expect.Equal(t, string(next().Data), "3")
	expect.OK(t, other.Delete(ctx, "/v", client.AnyVersion))
	expect.Equal(t, next(), recipes.Value{})
}

func TestASequenceEndsWithTheSession(t *testing.T) {
	t.Parallel()
	zk, _, _ := ct.Pair(t)
	var errs []error
	for _, err := range recipes.Values(expect.Context(t), zk, "/") {
		errs = append(errs, err)
		expect.OK(t, zk.Close())
	}
	expect.Equal(t, len(errs), 2)
	expect.Is(t, errs[1], client.ErrClosed)
}
