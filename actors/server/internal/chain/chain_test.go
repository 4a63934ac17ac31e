package chain

import (
	"strconv"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/server/watch"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
)

func TestThrottleNamesTenSubjectsAMinuteAndCountsTheRest(t *testing.T) {
	var throttle Throttle
	written, counted := 0, 0
	for i := range 40 {
		if skipped, ok := throttle.Allow(0, "kind", strconv.Itoa(i/2)); ok {
			written, counted = written+1, counted+skipped
		}
	}
	expect.Equal(t, written, 10)
	_, ok := throttle.Allow(0, "another kind", "0")
	expect.Equal(t, ok, true)
	skipped, ok := throttle.Allow(stage.Instant(throttleWindow), "kind", "0")
	expect.Equal(t, ok, true)
	expect.Equal(t, counted+skipped, 30)
}

func TestAConnectionsWatchesAreBoundedAndGoWithIt(t *testing.T) {
	var registry Registry
	c, long := registry.NewClient(nil, 1, true, nil), strings.Repeat("x", 1<<20+1000)
	set := 0
	for set < 1000 && c.Watch(long[set:], watch.Data) {
		set++
	}
	expect.Equal(t, set, 255)
	expect.Equal(t, registry.WatchCount(), 255)
	expect.Equal(t, c.Watch(long, watch.Children), true)
	c.Leave()
	c.Watch("/late", watch.Data)
	expect.Equal(t, registry.WatchCount(), 0)
}

func TestAConnectionThatLeavesTakesOnlyItsOwnSession(t *testing.T) {
	var registry Registry
	old, resumed, late := registry.NewClient(nil, 1, true, nil), registry.NewClient(nil, 2, true, nil), registry.NewClient(nil, 3, true, nil)
	const session = jute.SessionID(7)
	old.Enter(session)
	resumed.Enter(session)
	old.Leave()
	late.Leave()
	late.Enter(session)
	expect.Equal(t, registry.Holder(session).ID, resumed.ID)
	registry.DismissAll(Routine("a test"))
	expect.Equal(t, [2]bool{old.Dismissed(), resumed.Dismissed()}, [2]bool{false, true})
}
