package connection

import (
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/bench/expect"
)

// hog opens a connection whose client has left enough unread to make memory tight.
func (r *rig) hog() *stagetest.Conn {
	c := r.open("hog")
	c.Unsent = tightBytes + 1
	r.event(1)
	r.Take()
	return c
}

func TestAClientThatDoesNotReadGetsNoMoreReplies(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.plant("/n", pauseBacklog/5)
	c.Stalled = true
	r.send(c, times(7, get("/n"))...)
	r.Expect(`
		to client: #1
		to client: #2
		to client: #3
		to client: #4
		to client: #5`)
	// Its pings are still taken in, up to a limit.
	expect.Equal(t, c.Reading(), true)
	r.send(c, set(listenBytes))
	expect.Equal(t, c.Reading(), false)
	expect.Equal(t, r.opts.Meter.Connections()[0].Paused, true)
	r.Expect("")
	c.Drain()
	r.Expect(`
		to client: #6
		to client: #7
		to chain: Batch ^setData`)
	expect.Equal(t, r.opts.Meter.Connections()[0].Paused, false)
}

func TestAFastReaderGetsAllItsRepliesWithoutAskingAgain(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.plant("/n", pauseBacklog/5)
	r.send(c, times(12, get("/n"))...)
	expect.Equal(t, r.Count("to client"), 12)
}

func TestOnlyAClientThatReadsKeepsItsSessionWhileItIsBehind(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.Wait(time.Second)
	c.Unsent = 2 * pauseBacklog
	r.send(c, read)
	r.Wait(time.Second)
	r.Ignore()
	r.Wait(timeout)
	r.Expect("")
	c.Unsent--
	r.Wait(timeout)
	r.Expect("at 500ms, to tracker: Touch Session=0x9 Timeout=8s")
}

func TestAClientThatReadsNothingIsAbortedWhileMemoryIsTight(t *testing.T) {
	r, _ := served(t, chain.Settings{})
	r.hog()
	r.Wait(time.Minute)
	r.Expect(`
		at 5s, abort hog
		at 5s, log warn: closing a connection: it has read nothing for 5s, and clients have left over 64 MiB unread in all`)

	// What it held is free again.
	c := r.open("client")
	r.plant("/n", largeRead)
	r.send(c, get("/n"))
	r.Expect("to client: #1")
}

func TestLargeReadsTakeTurnsAndWaitWhileMemoryIsTight(t *testing.T) {
	r, first := served(t, chain.Settings{})
	second, behind, gone := r.open("second"), r.open("behind"), r.open("gone")
	goneRef := r.batch.Client.Ref
	r.plant("/n", tightShare)
	hog := r.hog()
	r.send(first, get("/n"), read, get("/n"))
	for _, c := range []*stagetest.Conn{gone, behind, second} {
		r.send(c, get("/n"))
	}
	r.Wait(time.Second)
	r.Expect("")
	r.Tell(goneRef, chain.Routine("a test"))
	behind.Unsent = 2 * pauseBacklog
	hog.Drain()
	r.Wait(turnsRetry)
	r.Expect(`
		close gone
		at 10ms, to client: #1
		at 10ms, to client: #2
		at 10ms, to client: #3
		at 10ms, to second: #6`)
	behind.Drain()
	r.Expect("to behind: #5")
}

func TestAConnectionThatDiesInItsTurnGivesItBack(t *testing.T) {
	r, waiting := served(t, chain.Settings{})
	dying := r.open("dying")
	ref := r.batch.Client.Ref
	r.plant("/n", largeRead)
	r.Hold("clients")
	r.send(dying, get("/n"))
	r.send(waiting, get("/n"))
	r.Hold("connection")
	r.Tell(ref, chain.Routine("a test"))
	r.Release("clients")
	r.Release("connection")
	r.Expect(`
		close dying
		to client: #2`)
}

func TestAConnectionFromBeforeARestartOfClientsGetsNoTurn(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.plant("/n", largeRead)
	r.Tell(r.opts.Clients, wantTurn{r.Probe("earlier").Ref})
	r.send(c, get("/n"))
	r.Expect("to client: #1")
}

func TestAReadThatWaitsForItsTurnAsksOnceAndHoldsItsConnectionUp(t *testing.T) {
	r, c := served(t, chain.Settings{})
	ref := r.batch.Client.Ref
	r.plant("/n", tightShare)
	hog := r.hog()
	r.send(c, get("/n"), write)
	timers := r.Timers()
	r.Tell(ref, proceed{})
	r.Tell(r.opts.Clients, turnOver{})
	expect.Equal(t, r.Timers(), timers)

	// The wait is the server's doing, so the session counts as active.
	r.Ignore()
	r.Wait(time.Second)
	r.Expect(`
		at 500ms, to tracker: Touch Session=0x9 Timeout=8s
		at 1s, to tracker: Touch Session=0x9 Timeout=8s`)
	r.Ignore("Touch")
	hog.Drain()
	r.Wait(turnsRetry)
	r.Expect(`
		at 10ms, to client: #1
		at 10ms, to chain: Batch ^setData`)
}

func TestEventsThatAreHeldCountAsUnread(t *testing.T) {
	r, _ := kept(t, chain.Settings{})
	r.Wait(timeout / 4)
	r.event(pauseBacklog)
	expect.Equal(t, r.opts.Meter.Connections()[0].Paused, true)
}

func TestAClientFarBehindIsClosedOnlyWhenMoreComesForIt(t *testing.T) {
	expectExcess(t, behind(new(unread), 300*mib), 0, 0, "")
}
