package report

import (
	"slices"
	"strconv"
	"testing"
)

func TestFoldKeepsTheNotableAndSumsTheRest(t *testing.T) {
	crowd := []Actor{{Name: "acceptor", Kind: "acceptor"}}
	for i := 1; i <= 10_000; i++ {
		crowd = append(crowd, Actor{Name: "connection-" + strconv.Itoa(i), Kind: "connection", Processed: 2, Rate: 1})
	}
	crowd[9000].StuckSeconds, crowd[700].Unhandled, crowd[50].Restarts = 3, 5, 1
	root := Actor{Name: "peer", Children: []Actor{{Name: "clients", Children: crowd}}}

	folded := root.Fold().Children[0].Children
	var names []string
	for _, a := range folded {
		names = append(names, a.Name)
	}
	want := []string{"acceptor", "connection-50", "connection-700", "connection-9000", "connection-*"}
	if !slices.Equal(names, want) {
		t.Fatalf("got %q", names)
	}
	if rest := folded[4]; rest.Folded != 9997 || rest.Processed != 2*9997 || rest.Rate != 9997 || rest.StuckSeconds != 0 {
		t.Errorf("the rest is %+v", rest)
	}
	if crowd[1].Name != "connection-1" || len(root.Children[0].Children) != 10_001 {
		t.Error("Fold changed its receiver")
	}
	if few := (Actor{Children: crowd[:1+crowdAbove]}).Fold(); len(few.Children) != 1+crowdAbove {
		t.Errorf("a small crowd was folded to %d", len(few.Children))
	}
}

func TestFoldHidesEmptyBuckets(t *testing.T) {
	buckets := slices.Repeat([]Actor{{Kind: "bucket", State: "sessions: 0"}}, 6)
	buckets[4].State = "sessions: 2"
	if got := (Actor{Children: buckets}).Fold().Children; len(got) != 2 || got[0].State != "sessions: 2" || got[1].Folded != 5 {
		t.Errorf("got %+v", got)
	}
}

func TestPrintable(t *testing.T) {
	if got := Printable("é 'x'\n\x1b[0m\u202e"); got != `é 'x'\n\x1b[0m\u202e` {
		t.Errorf("got %s", got)
	}
}
