package main

import (
	"fmt"
	"io"
)

// scenario is a schedule of faults. The seed still picks all timing within it.
type scenario struct {
	name string
	// tickets are the bugs in Apache ZooKeeper that the schedule is modelled on.
	tickets string
	shape   func(*world) shape
	play    func(*cluster)
}

func findScenario(name string) (scenario, error) {
	if name == "" {
		return scenario{shape: randomShape, play: (*cluster).play}, nil
	}
	for _, s := range scenarios {
		if s.name == name {
			return s, nil
		}
	}
	return scenario{}, fmt.Errorf("there is no scenario %q; -scenario list names them", name)
}

func (s scenario) run(seed uint64, trace io.Writer) *cluster {
	c := newCluster(seed, trace, s.shape)
	s.play(c)
	return c
}

var scenarios []scenario
