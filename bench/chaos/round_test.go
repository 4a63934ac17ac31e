//go:build interop

package main

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

func TestShortRound(t *testing.T) {
	defer cluster.RemoveBinary()
	r := round{dir: t.TempDir(), voters: 3, observers: 1, duration: 15 * time.Second, seed: uint64(rand.Uint32()), out: t.Output()}
	if err := r.run(t.Context()); err != nil {
		t.Fatal(err)
	}
}
