package stage

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var errBoom = errors.New("boom")

func spec(name string, strategy Strategy, f Func) Spec {
	return Spec{Name: name, OnFailure: strategy, New: Instance(f)}
}

// run spawns a root, and returns it with the channel that gets its exit.
func run(t *testing.T, s *Stage, root Spec) (*Ref, <-chan error) {
	exit, done := make(chan error, 1), make(chan struct{})
	ref := s.Spawn(root, func(err error) { exit <- err; close(done) })
	t.Cleanup(func() { s.Stop(ref); <-done })
	return ref, exit
}

func TestEachSendersOrderHolds(t *testing.T) {
	const senders, each = 8, 5000
	var next [senders]int
	total := 0
	ref, exit := run(t, New(Env{}), spec("sink", Stop, func(ctx *Context, msg Message) error {
		if m, ok := msg.([2]int); ok {
			if m[1] != next[m[0]] {
				return errors.New("out of order")
			}
			next[m[0]]++
			if total++; total == senders*each {
				ctx.Stop(ctx.Self())
			}
		}
		return nil
	}))
	var wg sync.WaitGroup
	for sender := range senders {
		wg.Go(func() {
			for i := range each {
				ref.Tell([2]int{sender, i})
			}
		})
	}
	wg.Wait()
	if err := <-exit; err != nil {
		t.Fatal(err)
	}
}

func TestAPanicLeavesNoHoleAndEscalates(t *testing.T) {
	var got []int
	_, exit := run(t, New(Env{}), spec("root", Stop, func(ctx *Context, msg Message) error {
		if msg == (Started{}) {
			child := ctx.Spawn(spec("child", Escalate, func(_ *Context, msg Message) error {
				if n, ok := msg.(int); n == 13 {
					panic("unlucky")
				} else if ok {
					got = append(got, n)
				}
				return nil
			}))
			for n := 12; n <= 14; n++ {
				ctx.Send(child, n)
			}
		}
		return nil
	}))
	var panicked *PanicError
	if err := <-exit; !errors.As(err, &panicked) || panicked.Actor != "root/child" || !strings.Contains(panicked.Stack, "stage_test.go") {
		t.Errorf("exit: %v", err)
	}
	if !slices.Equal(got, []int{12}) {
		t.Errorf("the child took %v", got)
	}
}

func TestTerminatedFollowsTheLastMessageEvenAfterAPanicInStopping(t *testing.T) {
	heard := false
	_, exit := run(t, New(Env{}), spec("root", Stop, func(ctx *Context, msg Message) error {
		switch msg := msg.(type) {
		case Started:
			ctx.Stop(ctx.Spawn(spec("child", Stop, func(ctx *Context, msg Message) error {
				if msg == (Stopping{}) {
					ctx.Send(ctx.Parent(), "last words")
					panic("while stopping")
				}
				return nil
			})))
		case string:
			heard = true
		case Terminated:
			if heard && msg.Err != nil {
				return errBoom
			}
			ctx.Stop(ctx.Self())
		}
		return nil
	}))
	if err := <-exit; !errors.Is(err, errBoom) {
		t.Errorf("Terminated came first or without the cause: %v", err)
	}
}

func TestRestartKeepsTheMailboxAndIsCounted(t *testing.T) {
	s := New(Env{})
	events := make(chan Message, 3)
	run(t, s, spec("root", Stop, func(ctx *Context, msg Message) error {
		switch msg := msg.(type) {
		case Started:
			child := ctx.Spawn(spec("child", Restart, func(ctx *Context, msg Message) error {
				err, _ := msg.(error)
				if msg == "after" {
					ctx.Send(ctx.Parent(), msg)
				}
				return err
			}))
			ctx.Send(child, errBoom)
			ctx.Send(child, "after")
		case Restarted:
			events <- msg.Err
		case string:
			events <- msg
		}
		return nil
	}))
	if first, second := <-events, <-events; first != Message(errBoom) || second != "after" {
		t.Errorf("got %v, then %v", first, second)
	}
	if child := s.Inspect()[0].Children[0]; child.Restarts != 1 || child.LastFailure != "boom" {
		t.Errorf("got %+v", child)
	}
}

type resource chan struct{}

func (r resource) Discard() { close(r) }

func TestUndeliveredMessagesAreDiscarded(t *testing.T) {
	waiting, late := make(resource), make(resource)
	ref, exit := run(t, New(Env{}), spec("root", Stop, func(ctx *Context, msg Message) error {
		if msg == (Started{}) {
			ctx.Send(ctx.Self(), waiting)
			ctx.Stop(ctx.Self())
		}
		return nil
	}))
	if err := <-exit; err != nil {
		t.Fatal(err)
	}
	ref.Tell(late)
	<-waiting
	<-late
}

func TestAMessageIsDiscardedIfAPanicComesAheadOfIt(t *testing.T) {
	lost := make(resource)
	s := New(Env{Before: func(_ *Ref, msg Message) {
		if msg == Message(lost) {
			panic("ahead of it")
		}
	}})
	ref, exit := run(t, s, spec("root", Stop, func(*Context, Message) error { return nil }))
	ref.Tell(lost)
	if err := <-exit; err == nil {
		t.Fatal("the actor did not fail")
	}
	select {
	case <-lost:
	default:
		t.Error("the message still holds its resource")
	}
}

type manualClock struct {
	Clock
	due []func()
}

func (c *manualClock) AfterFunc(_ time.Duration, f func()) func() bool {
	c.due = append(c.due, f)
	return func() bool { return false }
}

type batcher struct {
	batches [][]Message
	batch   []Message
	timer   *Timer
}

func (b *batcher) Receive(ctx *Context, msg Message) error {
	switch msg {
	case Started{}:
		b.timer = ctx.After(time.Second, "stopped")
		ctx.After(time.Second, "fired")
	case "stop the timer":
		b.timer.Stop()
	default:
		b.batch = append(b.batch, msg)
	}
	return nil
}

func (b *batcher) Flush(*Context) error {
	b.batches, b.batch = append(b.batches, b.batch), nil
	return nil
}

func TestAScheduledStageBatchesAndStopsTimersExactly(t *testing.T) {
	var ready []*Ref
	clock, b := &manualClock{Clock: newRealClock()}, new(batcher)
	s := New(Env{Clock: clock, Schedule: func(r *Ref) { ready = append(ready, r) }})
	ref := s.Spawn(Spec{Name: "root", OnFailure: Stop, New: Instance(b)}, nil)
	ready[0].RunTurn(10)
	ref.Tell("stop the timer")
	for _, fire := range clock.due {
		fire()
	}
	ref.Tell("more")
	if len(ready) != 2 {
		t.Fatalf("%d turns were asked for", len(ready))
	}
	ready[1].RunTurn(10)
	if got := b.batches[len(b.batches)-1]; !slices.Equal(got, []Message{"fired", "more"}) {
		t.Errorf("the batch was %v", got)
	}
}

func TestInspectShowsAStuckActor(t *testing.T) {
	s := New(Env{})
	entered, release := make(chan struct{}), make(chan struct{})
	root := spec("root", Stop, func(_ *Context, msg Message) error {
		if msg == "hang" {
			close(entered)
			<-release
		}
		return nil
	})
	root.Blocking = true
	ref, _ := run(t, s, root)
	defer close(release)
	ref.Tell("hang")
	<-entered
	ref.Tell("waits")
	info := s.Inspect()[0]
	for info.Running == 0 {
		info = s.Inspect()[0]
	}
	if info.Mailbox != 1 {
		t.Errorf("got %+v", info)
	}
}

func TestTellDoesNotHoldItsCallerCaptive(t *testing.T) {
	started := make(chan struct{})
	ref, _ := run(t, New(Env{}), spec("loop", Stop, func(ctx *Context, msg Message) error {
		switch msg {
		case Started{}:
			close(started)
		case "again":
			ctx.Send(ctx.Self(), msg)
		}
		return nil
	}))
	<-started
	ref.Tell("again") // would never return if the loop kept this goroutine
	for ref.box.taken.Load() < 4*lentMessages {
		time.Sleep(time.Millisecond)
	}
}

func TestABlockingSenderDoesNotHoldUpItsReceiver(t *testing.T) {
	s, received := New(Env{}), make(chan struct{})
	receiver, _ := run(t, s, spec("receiver", Stop, func(_ *Context, msg Message) error {
		if reply, ok := msg.(chan struct{}); ok {
			reply <- struct{}{}
		}
		return nil
	}))
	sender := spec("sender", Stop, func(ctx *Context, msg Message) error {
		if _, ok := msg.(Started); !ok {
			return nil
		}
		for range 100 { // so that some of them find the receiver idle
			ctx.Send(receiver, received)
			select {
			case <-received:
			case <-time.After(time.Minute):
				return errors.New("the receiver never ran")
			}
		}
		ctx.Stop(ctx.Self())
		return nil
	})
	sender.Blocking = true
	if _, exit := run(t, s, sender); <-exit != nil {
		t.Fatal("the receiver waited for its sender")
	}
}
