package recipes_test

import (
	"context"
	"iter"
	"testing"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/client/recipes"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/messages/jute"
)

// stepper takes a sequence's values one at a time.
func stepper[T any](t *testing.T, values iter.Seq2[T, error]) func() T {
	next, stop := iter.Pull2(values)
	t.Cleanup(stop)
	return func() T {
		t.Helper()
		value, err, _ := next()
		ct.Must(t, err)
		return value
	}
}

func TestLeadersFollowsAnElection(t *testing.T) {
	t.Parallel()
	ctx := ct.Context(t)
	observer, candidate, proxy := ct.Pair(t)
	next := stepper(t, recipes.Leaders(ctx, observer, "/election"))
	ct.Equal(t, next(), nil)
	first, err := recipes.Campaign(ctx, candidate, "/election", []byte("a"))
	ct.Must(t, err)
	ct.Equal(t, next().Token, first.Token())

	proxy.Refuse()
	ct.Must(t, first.Release(ctx))
	_, err = recipes.Campaign(ctx, candidate, "/election", []byte("b"))
	ct.Must(t, err)
	proxy.Heal()
	ct.Equal(t, string(next().Value), "b")
}

func TestDiscoverFollowsRegistrations(t *testing.T) {
	t.Parallel()
	ctx := ct.Context(t)
	zk, other, proxy := ct.Pair(t, client.WithSessionTimeout(2*ct.ShortSession))
	step := stepper(t, recipes.Discover(ctx, other, "/web"))
	next := func() (values string) {
		for _, member := range step() {
			values += string(member.Value)
		}
		return values
	}
	ct.Equal(t, next(), "")
	_, err := recipes.Register(ctx, other, "/web", []byte("a"))
	ct.Must(t, err)
	proxy.LoseReply(jute.OpCreate2)
	registration, err := recipes.Register(ctx, zk, "/web", []byte("b"))
	ct.Must(t, err)
	ct.Equal(t, next(), "ab")

	proxy.Refuse()
	ct.Equal(t, next(), "a")
	proxy.Heal()
	ct.Receive(t, registration.Context().Done())
	ct.Is(t, context.Cause(registration.Context()), client.ErrSessionExpired)
}

func TestValuesFollowsANode(t *testing.T) {
	t.Parallel()
	ctx := ct.Context(t)
	zk, other, proxy := ct.Pair(t)
	next := stepper(t, recipes.Values(ctx, zk, "/v"))
	ct.Equal(t, next(), recipes.Value{})
	_, err := other.Create(ctx, "/v", []byte("1"))
	ct.Must(t, err)
	ct.Equal(t, string(next().Data), "1")

	proxy.Refuse()
	for _, data := range []string{"2", "3"} {
		_, err = other.Set(ctx, "/v", []byte(data), client.AnyVersion)
		ct.Must(t, err)
	}
	proxy.Heal()
	ct.Equal(t, string(next().Data), "3")
	ct.Must(t, other.Delete(ctx, "/v", client.AnyVersion))
	ct.Equal(t, next(), recipes.Value{})
}

func TestASequenceEndsWithTheSession(t *testing.T) {
	t.Parallel()
	zk, _, _ := ct.Pair(t)
	var errs []error
	for _, err := range recipes.Values(ct.Context(t), zk, "/") {
		errs = append(errs, err)
		ct.Must(t, zk.Close())
	}
	ct.Equal(t, len(errs), 2)
	ct.Is(t, errs[1], client.ErrClosed)
}
