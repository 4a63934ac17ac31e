package report

import (
	"cmp"
	"slices"
	"time"
)

// Actor is a node of the supervision tree, as GET /actors gives it.
type Actor struct {
	// ID is unique to the spawn, and zero for a node that sums up others.
	ID   uint64 `json:"id,omitempty"`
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
	// Unhandled counts the messages that the actor had no case for, and
	// Undeliverable those that it sent to nobody. Either is a bug.
	Unhandled     uint64 `json:"unhandled,omitempty"`
	Undeliverable uint64 `json:"undeliverable,omitempty"`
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

// ActorDetail is one actor, as GET /actors/ID gives it. Its children are left out.
type ActorDetail struct {
	Actor
	Path string `json:"path"`
	// Strategy is what its failure leads to: "stop", "escalate" or "restart".
	Strategy string `json:"strategy"`
	// Inline says that it may run on the goroutine of whoever woke it.
	Inline bool `json:"inline"`
	// Work is in falling order of time.
	Work []Work `json:"work"`
	// MailboxPeaks has the most messages that waited in each PeakSeconds, oldest first.
	MailboxPeaks []int   `json:"mailbox_peaks"`
	PeakSeconds  float64 `json:"peak_seconds"`
	Failures     []Event `json:"failures"`
}

// Work is what an actor has done with one type of message since it was spawned.
type Work struct {
	Type    string  `json:"type"`
	Count   uint64  `json:"count"`
	Seconds float64 `json:"seconds"`
}

const (
	// foldAbove is how many siblings of one kind are still listed one by one.
	foldAbove = 10
	// foldKeeps is the most of a larger crowd that stay in view.
	foldKeeps = 4
	// Connections and buckets come and go, and would push the processors off the
	// screen. So they fold sooner, and fewer stay unless they are in trouble.
	crowdAbove = 3
	crowdKeeps = 2
)

func foldLimits(kind string) (above, keeps int) {
	if kind == "connection" || kind == "bucket" {
		return crowdAbove, crowdKeeps
	}
	return foldAbove, foldKeeps
}

// notability ranks trouble first, and an empty bucket last.
func (a *Actor) notability() int {
	switch {
	case a.StuckSeconds > 0 || a.Restarts > 0 || a.Unhandled+a.Undeliverable > 0:
		return 2
	case a.Kind == "bucket" && a.State == "sessions: 0":
		return 0
	}
	return 1
}

// Fold returns a copy of the tree in which each crowd of siblings is cut down to
// its most notable few and one node that sums up the rest.
func (a Actor) Fold() Actor {
	crowds := map[string][]int{}
	for i := range a.Children {
		crowds[a.Children[i].Kind] = append(crowds[a.Children[i].Kind], i)
	}
	children := []Actor{}
	for i := range a.Children {
		above, keeps := foldLimits(a.Children[i].Kind)
		switch crowd := crowds[a.Children[i].Kind]; {
		case len(crowd) <= above:
			children = append(children, a.Children[i].Fold())
		case crowd[0] == i:
			children = append(children, foldCrowd(a.Children, slices.Clone(crowd), keeps)...)
		}
	}
	a.Children = children
	return a
}

func foldCrowd(siblings []Actor, crowd []int, keeps int) []Actor {
	slices.SortFunc(crowd, func(i, j int) int {
		a, b := &siblings[i], &siblings[j]
		return cmp.Or(cmp.Compare(b.StuckSeconds, a.StuckSeconds), cmp.Compare(b.notability(), a.notability()),
			cmp.Compare(b.Mailbox, a.Mailbox), cmp.Compare(b.Rate, a.Rate), cmp.Compare(i, j))
	})
	for keeps < min(foldKeeps, len(crowd)-1) && siblings[crowd[keeps]].notability() == 2 {
		keeps++
	}
	for keeps > 1 && siblings[crowd[keeps-1]].notability() == 0 {
		keeps--
	}
	var shown []Actor
	for _, i := range slices.Sorted(slices.Values(crowd[:keeps])) {
		shown = append(shown, siblings[i].Fold())
	}
	kind := shown[0].Kind
	rest := Actor{Name: kind + "-*", Kind: kind, Folded: len(crowd) - keeps, Children: []Actor{}}
	for _, i := range crowd[keeps:] {
		a := &siblings[i]
		rest.Mailbox += a.Mailbox
		rest.Processed += a.Processed
		rest.Rate += a.Rate
		rest.Busy += a.Busy
		rest.Restarts += a.Restarts
		rest.Unhandled += a.Unhandled
		rest.Undeliverable += a.Undeliverable
		rest.StuckSeconds = max(rest.StuckSeconds, a.StuckSeconds)
	}
	return append(shown, rest)
}
