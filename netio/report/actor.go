package report

import (
	"cmp"
	"slices"
	"time"
)

// Actor is a node of the supervision tree, as GET /actors gives it.
type Actor struct {
	Name string `json:"name"`
	// Kind is the name without its number.
	Kind string `json:"kind"`
	// Folded, if not zero, is how many siblings of one kind this node sums up.
	Folded    int    `json:"folded,omitempty"`
	Mailbox   int    `json:"mailbox"`
	Processed uint64 `json:"processed"`
	// Rate is in messages a second, and Busy is the share of time spent on them.
	// Both cover the last moments.
	Rate float64 `json:"rate"`
	Busy float64 `json:"busy"`
	// StuckSeconds is how long the actor has been at one piece of work, once
	// that is longer than StuckAfter.
	StuckSeconds float64 `json:"stuck_seconds,omitempty"`
	// Restarts and LastFailure cover earlier actors in the same place too.
	Restarts    int    `json:"restarts"`
	LastFailure string `json:"last_failure,omitempty"`
	// State is the actor's own line about itself.
	State    string  `json:"state,omitempty"`
	Children []Actor `json:"children"`
}

// StuckAfter is how long an actor may work on one thing before it shows as stuck.
const StuckAfter = time.Second

// Kind sums up all actors of one kind. Its totals include those that have stopped.
type Kind struct {
	Mailbox   int
	Processed uint64
	Busy      time.Duration
	Restarts  int
	// Unhandled and Undeliverable count messages that a bug has lost.
	Unhandled, Undeliverable uint64
}

const (
	// foldAbove is how many siblings of one kind are still listed one by one.
	foldAbove = 10
	// foldKeeps is how many of a larger crowd stay in view.
	foldKeeps = 4
)

// Fold returns a copy of the tree in which each crowd of siblings is cut down to
// its most notable few and one node that sums up the rest.
func (a Actor) Fold() Actor {
	crowds := map[string][]int{}
	for i := range a.Children {
		crowds[a.Children[i].Kind] = append(crowds[a.Children[i].Kind], i)
	}
	children := []Actor{}
	for i := range a.Children {
		switch crowd := crowds[a.Children[i].Kind]; {
		case len(crowd) <= foldAbove:
			children = append(children, a.Children[i].Fold())
		case crowd[0] == i:
			children = append(children, foldCrowd(a.Children, slices.Clone(crowd))...)
		}
	}
	a.Children = children
	return a
}

func foldCrowd(siblings []Actor, crowd []int) []Actor {
	slices.SortFunc(crowd, func(i, j int) int {
		a, b := &siblings[i], &siblings[j]
		return cmp.Or(cmp.Compare(b.StuckSeconds, a.StuckSeconds), cmp.Compare(b.Mailbox, a.Mailbox),
			cmp.Compare(b.Restarts, a.Restarts), cmp.Compare(b.Rate, a.Rate), cmp.Compare(i, j))
	})
	var shown []Actor
	for _, i := range slices.Sorted(slices.Values(crowd[:foldKeeps])) {
		shown = append(shown, siblings[i].Fold())
	}
	kind := shown[0].Kind
	rest := Actor{Name: kind + "-*", Kind: kind, Folded: len(crowd) - foldKeeps, Children: []Actor{}}
	for _, i := range crowd[foldKeeps:] {
		a := &siblings[i]
		rest.Mailbox += a.Mailbox
		rest.Processed += a.Processed
		rest.Rate += a.Rate
		rest.Busy += a.Busy
		rest.Restarts += a.Restarts
		rest.StuckSeconds = max(rest.StuckSeconds, a.StuckSeconds)
	}
	return append(shown, rest)
}
