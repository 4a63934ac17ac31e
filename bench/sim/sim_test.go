package main

import (
	"bufio"
	"io"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/persistence/tree"
)

func TestRandomFaults(t *testing.T) {
	t.Parallel()
	reached := tally{}
	for seed := range uint64(80) {
		c := randomFaults.run(seed, nil)
		if reached.merge(c.reached); c.failure != nil {
			t.Fatalf("%v\n%s", c.failure, randomFaults.replay(seed))
		}
	}
	for _, p := range allPaths {
		if reached[p] == 0 && p != pathStranded { // too rare, so it has a schedule
			t.Errorf("no run reached %q", p)
		}
	}
	for _, answer := range allAnswers {
		if reached[path(answer.String())] == 0 {
			t.Errorf("no client got %v", answer)
		}
	}
}

func TestScenarios(t *testing.T) {
	t.Parallel()
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			for seed := range uint64(3) {
				if c := s.run(seed, nil); c.failure != nil {
					t.Fatalf("%v\n%s", c.failure, s.replay(seed))
				}
			}
		})
	}
}

func TestASeedGivesOneTrace(t *testing.T) {
	t.Parallel()
	hashes := map[uint64]bool{}
	for seed := range uint64(8) {
		plain, traced := randomFaults.run(seed, nil).hash.Sum64(), randomFaults.run(seed, io.Discard).hash.Sum64()
		if plain != traced {
			t.Errorf("seed %d gave the hashes %x and %x", seed, plain, traced)
		}
		if hashes[plain] {
			t.Errorf("seed %d gave the trace of an earlier one", seed)
		}
		hashes[plain] = true
	}
}

func TestAFailureNamesItsReplay(t *testing.T) {
	scenarios = append(scenarios, scenario{"doomed", "", "", three, func(c *cluster) { c.await("pigs fly", func() bool { return false }) }})
	defer func() { scenarios = scenarios[:len(scenarios)-1] }()
	var printed strings.Builder
	out := bufio.NewWriter(&printed)
	err := batch{first: 7, count: 2, scenario: "doomed"}.run(out)
	_ = out.Flush()
	if err == nil || !strings.Contains(printed.String(), "go run ./bench/sim -seed 7 -trace -scenario doomed") {
		t.Fatalf("got the error %v, and:\n%s", err, &printed)
	}
}

// The members' own comparison must notice what the simulator's does.
func TestADivergedTreeIsLoud(t *testing.T) {
	var trace strings.Builder
	c := newCluster(1, &trace, three)
	a, b, _ := c.begin()
	c.commit(a, 1)
	if c.runFor(2 * c.tick); strings.Contains(trace.String(), "DIGEST MISMATCH") {
		t.Fatal("equal trees were said to differ")
	}
	wrong := tree.NewBuilder()
	for _, s := range b.server.Tree().Sessions() {
		_ = wrong.AddSession(s)
	}
	for n := range b.server.Tree().Nodes {
		n.Version++
		_ = wrong.AddNode(n)
	}
	at, image, _ := wrong.Finish(b.server.Tree().Applied()).Capture()
	if err := b.server.Tree().Restore(at, image); err != nil {
		t.Fatal(err)
	}
	c.clients[0].write(registers[0], -1)
	for end := c.now + 3*c.tick; c.now < end; c.failure = nil {
		c.runFor(c.tick)
	}
	if !strings.Contains(trace.String(), "DIGEST MISMATCH") {
		t.Fatal("the leader said nothing")
	}
}
