//go:build interop

package cluster_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
)

func TestMain(m *testing.M) {
	defer cluster.RemoveBinary()
	m.Run()
}

func eachKind(t *testing.T, test func(context.Context, *testing.T, cluster.Kind)) {
	for _, kind := range []cluster.Kind{cluster.Apache, cluster.Troupe} {
		t.Run(kind.String(), func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
			defer cancel()
			test(ctx, t, kind)
		})
	}
}

func TestEachFaultMovesTheLead(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	c, err := cluster.Start(ctx, cluster.Options{
		Dir: t.TempDir(), Voters: 3, Proxied: true, Settings: map[string]string{"tickTime": "100"},
	})
	expect.OK(t, err)
	defer c.Close()
	partition := func(m *cluster.Member) error { return c.Partition(m) }
	for _, fault := range []func(*cluster.Member) error{partition, (*cluster.Member).Pause, (*cluster.Member).Kill} {
		old, err := c.Leader(ctx)
		expect.OK(t, err)
		expect.OK(t, fault(old))
		for leader := old; leader == old; {
			leader, err = c.Leader(ctx)
			expect.OK(t, err)
			expect.OK(t, ctx.Err())
		}
		c.Heal()
		expect.OK(t, old.Start())
		expect.OK(t, old.Resume())
		expect.OK(t, c.AwaitServing(ctx))
	}
	expect.OK(t, c.StopAll())
	if slices.ContainsFunc(c.Members, func(m *cluster.Member) bool { return m.Pid() != 0 }) {
		t.Error("a member runs after StopAll")
	}
}

func TestFailedStartShowsTheLog(t *testing.T) {
	eachKind(t, func(ctx context.Context, t *testing.T, kind cluster.Kind) {
		_, err := cluster.Start(ctx, cluster.Options{Kind: kind, Dir: t.TempDir(), Settings: map[string]string{"tickTime": "soon"}})
		if err == nil || !strings.Contains(err.Error(), "soon") {
			t.Fatalf("got %v, want an error that quotes the bad value", err)
		}
	})
}
