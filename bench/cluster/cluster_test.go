//go:build interop

package cluster_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

func TestMain(m *testing.M) {
	defer cluster.RemoveBinary()
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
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
	must(t, err)
	defer c.Close()
	partition := func(m *cluster.Member) error { return c.Partition(m) }
	for _, fault := range []func(*cluster.Member) error{partition, (*cluster.Member).Pause, (*cluster.Member).Kill} {
		old, err := c.Leader(ctx)
		must(t, err)
		must(t, fault(old))
		for leader := old; leader == old; {
			leader, err = c.Leader(ctx)
			must(t, err)
			must(t, ctx.Err())
		}
		c.Heal()
		must(t, old.Start())
		must(t, old.Resume())
		must(t, c.AwaitServing(ctx))
	}
	must(t, c.StopAll())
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
