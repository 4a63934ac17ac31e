package chain

import (
	"testing"

	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
)

// Final sends no events to a connection that is gone, so its mailbox must by then keep it from reading.
func TestAConnectionIsGoneOnlyOnceItHasBeenToldToClose(t *testing.T) {
	s := stagetest.New(t)
	c := new(Registry).NewClient(s.Probe("connection").Ref, 1, true, nil)
	s.Run()
	var gone []bool
	s.Woken = func(*stage.Ref) { gone = append(gone, c.Gone()) }
	c.Dismiss(Routine("a test"))
	expect.Equal(t, append(gone, c.Gone()), []bool{false, true})
}
