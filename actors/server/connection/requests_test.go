package connection

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

func times(n int, r request) []request { return slices.Repeat([]request{r}, n) }

func TestReadsAreAnsweredOnTheSpotUnlessAWriteIsAhead(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.send(c, read, ping, write, read, request{jute.OpSync, &jute.PathRequest{Path: "/"}}, read)
	r.Expect(`
		to client: #1
		to client: pong
		to chain: Batch ^setData getData ^sync getData`)
	expect.Equal(t, r.batch.Bytes, len("ip127.0.0.9")+4*requestOverhead+13+6+5+6)
	r.answer(3)
	// Behind reads alone, a read waits so as to be answered here.
	r.send(c, read, write)
	r.Expect(`
		to client: #3
		to client: #4
		to client: #5`)
	r.answer(1)
	r.Expect(`
		to client: #6
		to client: #7
		to chain: Batch ^setData`)
	expect.Equal(t, r.batch.Requests[0].Seq, 5)
}

func TestRequestsThatEndAConnection(t *testing.T) {
	const (
		unknown = "log warn: closing a connection that sent a request of an unknown kind\nto chain: Batch ^setData error:Unimplemented\nto client: #1\nto client: #2 Unimplemented"
		refused = "log warn: refusing a frame, and closing its connection: "
		first   = "\nto chain: Batch ^setData\nto client: #1"
	)
	for name, c := range map[string]struct {
		frame func(*rig) []byte
		want  string
	}{
		"closeSession":    {func(r *rig) []byte { return r.frames(request{op: jute.OpCloseSession}) }, "to chain: Batch ^setData ^closeSession\nto client: #1\nto client: #2"},
		"an unknown one":  {func(r *rig) []byte { return r.frames(request{op: 999}) }, unknown},
		"createSession":   {func(r *rig) []byte { return r.frames(request{op: jute.OpCreateSession}) }, unknown},
		"deleteContainer": {func(r *rig) []byte { return r.frames(request{op: jute.OpDeleteContainer}) }, refused + errServersOwn.Error() + first},
		"a short frame":   {func(*rig) []byte { return []byte("\x00\x00\x00\x071234567") }, refused + errShortFrame.Error() + first},
	} {
		t.Run(name, func(t *testing.T) {
			r, conn := served(t, chain.Settings{})
			conn.Feed(slices.Concat(r.frames(write), c.frame(r), r.frames(write)))
			expect.Equal(t, conn.Reading(), false)
			r.answerAll()
			r.Expect(c.want + "\nclose client")
		})
	}
}

func TestOnlyAReplayOfWatchesMayExceedTheLargestFrame(t *testing.T) {
	const largest = 100
	replay := func(size int) *jute.SetWatchesRequest {
		return &jute.SetWatchesRequest{Exist: []string{"/" + strings.Repeat("x", size)}}
	}
	for name, c := range map[string]struct {
		request
		taken bool
	}{
		"a write at the limit": {set(largest - 21), true},
		"a write over it":      {set(largest - 20), false},
		"setWatches":           {request{jute.OpSetWatches, replay(largest)}, true},
		"setWatches2":          {request{jute.OpSetWatches2, &jute.SetWatches2Request{SetWatchesRequest: *replay(largest)}}, true},
		"one of 16 times that": {request{jute.OpSetWatches, replay(watchReplayFactor * largest)}, false},
	} {
		t.Run(name, func(t *testing.T) {
			r, conn := served(t, chain.Settings{MaxBuffer: largest})
			for piece := range slices.Chunk(r.frames(c.request), 6) {
				conn.Feed(piece)
			}
			if expect.Equal(t, r.Living("connection") == 1, c.taken); !c.taken {
				r.ExpectLogged("jute.maxbuffer")
			}
		})
	}
}

func TestAReadOnlyServerRefusesWrites(t *testing.T) {
	r := newRig(t, chain.Settings{LocalSessions: true, UpgradeLocalSessions: true})
	r.serve(zab.ReadOnly, false)
	c := r.greet("client", jute.ConnectRequest{ReadOnly: true})
	r.grant()
	expect.Equal(t, r.Count(", read-only"), 1)
	r.send(c, create(jute.ModeEphemeral), read)
	r.Expect("to chain: Batch (local) create:NotReadOnly getData")
}

func TestBatchesAreBoundedAndSoIsWhatIsInTheChain(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.Ignore("Touch", "to client")
	r.send(c, times(maxChainRequests+10, write)...)
	r.Expect(`
		to chain: Batch of 256
		to chain: Batch of 256
		to chain: Batch of 256
		to chain: Batch of 256`)
	expect.Equal(t, c.Reading(), false)
	r.answerAll()
	r.Expect("to chain: Batch of 10")
	expect.Equal(t, c.Reading(), true)

	r.send(c, times(3, set(maxBatchBytes/2-requestOverhead-13))...)
	r.Expect(`
		to chain: Batch ^setData ^setData
		to chain: Batch ^setData`)
	r.answerAll()
	r.send(c, append(times(1, write), times(maxChainReads+1, ping)...)...)
	r.Expect(`
		to chain: Batch of 256
		to chain: Batch ping`)
}

func TestTheNextBatchWaitsUntilTheLastIsAdmitted(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.stingy = true
	r.send(c, write)
	r.send(c, write, write)
	r.Expect("to chain: Batch ^setData")
	r.Tell(r.batch.Client.Ref, chain.Admitted{})
	r.Tell(r.batch.Client.Ref, chain.Routine("a test"))
	r.Expect(`
		to chain: Batch ^setData ^setData
		close client
		to chain: Withdraw`)
	expect.Equal(t, r.opts.Registry.Len(), 0)
}

func TestAReadThatLooksLargeWaitsForTheWritesBeforeIt(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.Ignore("Touch", "to client")
	r.send(c, set(largeRead-1000))
	r.send(c, read)
	r.Expect(`
		to chain: Batch ^setData
		to chain: Batch getData`)
	r.answerAll()
	r.send(c, set(largeRead))
	r.send(c, read)
	r.Expect("to chain: Batch ^setData")
	r.answerAll()

	// The replies to those in the chain may take only so much together.
	r.plant("/large", pauseBacklog/5)
	r.send(c, write, get("/large"), get("/large"), write)
	r.send(c, times(4, get("/large"))...)
	expect.Equal(t, r.opts.Tree.TryLock(), true)
	r.opts.Tree.Unlock()
	r.Expect(`
		to chain: Batch ^setData getData getData ^setData
		to chain: Batch getData getData`)
	r.answer(3)
	r.Expect("")
	r.send(c, write)
	r.answerAll()
	r.answerAll()
	r.send(c, append(times(1, write), times(4, get("/large"))...)...)
	r.Expect(`
		to chain: Batch ^setData
		to chain: Batch ^setData getData getData getData getData`)
}

func TestAClientThatSendsNoMoreStillGetsItsReplies(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.stingy = true
	r.send(c, write)
	c.Feed(r.frames(write)[:5])
	c.End(io.EOF)
	r.Expect("to chain: Batch ^setData")
	r.Tell(r.batch.Client.Ref, chain.Admitted{})
	r.answerAll()
	r.Expect(`
		to client: #1
		close client`)

	r.stingy = false
	c = r.open("reset")
	r.send(c, write)
	c.End(errors.New("reset"))
	r.Expect(`
		to chain: Batch ^setData
		close reset`)
	r.ExpectFigures("connection_drop_count 2, connection_request_count 2")
}

func TestAHangUpComesBehindTheRepliesThatCameWithIt(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.send(c, write)
	r.Take()
	r.Hold("connection")
	r.event(1)
	r.answerAll()
	last := chain.NewOutput()
	last.HangUp = chain.Notable("a test")
	r.Tell(r.batch.Client.Ref, last, chain.Notable("a second reason"))
	r.event(1)
	r.Release("connection")
	r.Expect(`
		log info: closing a connection: a test
		to client: event
		to client: #1
		close client`)
	r.ExpectLogged(`"session":"0x9"`)
}

func TestAReadWaitsForTheEventsInItsMailbox(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.Hold("connection")
	r.send(c, read)
	for range 1100 { // more than one turn takes
		r.event(1)
	}
	r.Release("connection")
	expect.Equal(t, strings.HasSuffix(r.Take(), "event\nto client: #1"), true)
}

// Final posts an event while it holds the tree, and so perhaps while a read waits for the lock.
func TestAReadLooksAtItsMailboxOnlyOnceItHasTheTree(t *testing.T) {
	r, c := served(t, chain.Settings{})
	event := chain.NewOutput()
	event.Frames.Event(0, jute.Event{Type: jute.EventDataChanged, Path: "/"})
	r.opts.Tree.Lock()
	var sending sync.WaitGroup
	sending.Go(func() { r.send(c, read) })
	stacks := make([]byte, 1<<20)
	expect.Eventually(t, "the read to wait for the tree", func() bool {
		return bytes.Contains(stacks[:runtime.Stack(stacks, true)], []byte("[sync.RWMutex.RLock"))
	})
	r.batch.Client.Ref.Post(event)
	r.opts.Tree.Unlock()
	sending.Wait()
	r.Expect("to client: event\nto client: #1")
}

func TestAReadThatCannotBeAnsweredClosesItsConnection(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.plant("/large", 1<<20)
	r.send(c, request{jute.OpMultiRead, &jute.MultiReadRequest{Ops: slices.Repeat([]jute.Op{{Type: jute.OpGetData, Path: "/large"}}, 33)}}, read)
	r.Expect(`
		log warn: closing a connection: the reply to its multiRead would be over 32 MiB
		close client`)
}

func TestRequestsThatHaveArrivedAreTakenInThoughTheClientSendsNoMore(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.stingy = true
	r.send(c, write)
	r.Hold("connection")
	r.send(c, write)
	r.Tell(r.batch.Client.Ref, netio.Event{Err: io.EOF})
	r.Release("connection")
	r.stingy = false
	r.Tell(r.batch.Client.Ref, chain.Admitted{})
	expect.Equal(t, c.Reading(), false)
	r.answerAll()
	r.Expect(`
		to chain: Batch ^setData
		to chain: Batch ^setData
		to client: #1
		to client: #2
		close client`)
}

func TestWritesGoOnBehindAsManyReadsAsTheChainTakes(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.send(c, slices.Concat(times(1, write), times(maxChainReads, ping), times(1, write))...)
	expect.Equal(t, len(r.unanswered), maxChainReads+2)
}

func TestAConnectionThatFailsSendsNothingOfWhatItHeld(t *testing.T) {
	r, _ := served(t, chain.Settings{})
	r.Hold("connection")
	r.event(1)
	r.Tell(r.batch.Client.Ref, &chain.Output{Answered: 1}) // nothing was asked, so it panics
	r.Release("connection")
	expect.Equal(t, [2]int{r.Count("to client"), r.Living("connection")}, [2]int{})
}

func TestOnlyWholeFramesAreCounted(t *testing.T) {
	empty := []byte{0, 0, 0, 0}
	expect.Equal(t, countFrames(append(empty, 0, 0, 0, 1)), 1)
	expect.Equal(t, countFrames(slices.Repeat(empty, 2)), 2)
	expect.Equal(t, countFrames(slices.Repeat(empty, 2*maxBatchRequests)), maxBatchRequests)
}
