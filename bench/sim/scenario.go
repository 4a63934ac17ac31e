package main

import (
	"fmt"
	"io"
	"slices"
)

// scenario is a schedule of faults. The seed still picks all timing within it.
//
// A schedule gets its members into position, and requires that they got there. The
// invariants do most of the judging. In all of them a is the first leader, and b and c follow.
type scenario struct {
	name string
	// tickets are the bugs in Apache ZooKeeper that the schedule is modelled on.
	tickets string
	does    string
	shape   func(*world) shape
	play    func(*cluster)
}

var (
	randomFaults = scenario{shape: randomShape, play: (*cluster).play}
	scenarios    = slices.Concat(syncScenarios, snapshotScenarios, electionScenarios, clientScenarios, failoverScenarios, limitScenarios, operatorScenarios, addressScenarios)
)

func findScenarios(name string) ([]scenario, error) {
	switch name {
	case "":
		return []scenario{randomFaults}, nil
	case "all":
		return scenarios, nil
	}
	for _, s := range slices.Concat(scenarios, largeScenarios) {
		if s.name == name {
			return []scenario{s}, nil
		}
	}
	return nil, fmt.Errorf("there is no scenario %q; -scenario list names them", name)
}

// runEnded unwinds a schedule whose run has failed, or is over early.
type runEnded struct{}

func (s scenario) run(seed uint64, trace io.Writer) (c *cluster) {
	c = newCluster(seed, trace, s.shape)
	defer func() {
		if value := recover(); value != nil && value != (runEnded{}) {
			panic(value)
		}
		c.checkHistory()
	}()
	s.play(c)
	c.settle()
	return c
}
