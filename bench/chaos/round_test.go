//go:build interop

package main

import (
	"context"
	"math/rand/v2"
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

func newRound(t *testing.T, duration time.Duration) round {
	return round{dir: t.TempDir(), voters: 3, duration: duration, seed: uint64(rand.Uint32()), out: t.Output()}
}

func TestShortRound(t *testing.T) {
	r := newRound(t, 15*time.Second)
	r.observers = 1
	expect.OK(t, r.checkFaults(t.Context()))
}

func TestNoClientNoticesTheLossOfTheLeader(t *testing.T) {
	expect.OK(t, newRound(t, 0).checkClients(t.Context()))
}

func TestEveryWitnessNoticesTheLossOfItsOwnMember(t *testing.T) {
	r := newRound(t, 0)
	expect.OK(t, r.withWitnesses(t.Context(), func(c *cluster.Cluster, witnesses []witness) error {
		leader, _, err := roles(t.Context(), c)
		expect.OK(t, err)
		err = r.observe(t.Context(), c, witnesses, leader, leader, leaderFault{"killed", (*cluster.Member).Kill})
		for _, w := range witnesses {
			if err == nil || !strings.Contains(err.Error(), w.String()+" noticed") {
				t.Errorf("%v did not notice: %v", w, err)
			}
		}
		return nil
	}))
}

func TestAnUpgradeLosesNoWriteAndNoSession(t *testing.T) {
	expect.OK(t, newRound(t, 0).checkUpgrade(t.Context()))
}

func TestAFollowersTroubleCausesNoElection(t *testing.T) {
	for _, h := range hardships {
		if h.onFollower {
			expect.OK(t, newRound(t, 2*time.Second).checkCalm(t.Context(), h))
		}
	}
}

func TestTheCalmCheckCountsElections(t *testing.T) {
	err := newRound(t, time.Second).checkCalm(t.Context(), hardship{name: "kill", inflict: func(_ context.Context, s scene) error { return s.leader.Kill() }})
	if err == nil || !strings.Contains(err.Error(), " elections") {
		t.Errorf("got %v", err)
	}
}
