package main

import "testing"

// A change to the shipped code must not quietly take a mutant's target away.
func TestEveryMutantStillApplies(t *testing.T) {
	for _, m := range mutants {
		if _, err := m.source("../../.."); err != nil {
			t.Errorf("%s: %v", m.name, err)
		}
	}
}
