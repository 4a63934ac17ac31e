package stage

import (
	"net"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/netio"
)

// settled spawns an actor, and waits until a message would find it idle.
func settled(t *testing.T, s *Stage, name string, f Func) *Ref {
	r, _ := run(t, s, spec(name, Stop, f))
	for r.box.state.Load() != idle {
		time.Sleep(time.Millisecond)
	}
	return r
}

func await(t *testing.T, done <-chan struct{}, complaint string) {
	t.Helper()
	select {
	case <-done:
	case <-time.After(20 * time.Second):
		t.Error(complaint)
	}
}

// hanging is an actor that does not come back from a string until release is closed.
func hanging(release <-chan struct{}, first func(*Context)) Func {
	return func(ctx *Context, msg Message) error {
		if _, ok := msg.(string); ok {
			first(ctx)
			<-release
		}
		return nil
	}
}

func TestAWokenActorDoesNotWaitBehindSlowOnes(t *testing.T) {
	s, release, ran := New(Env{}), make(chan struct{}), make(chan struct{})
	defer close(release)
	// There are more slow ones than goroutines in one relief, so some share the last's.
	var woken []*Ref
	for range 4*maxRelief - 1 {
		woken = append(woken, settled(t, s, "slow", hanging(release, func(*Context) {})))
	}
	woken = append(woken, settled(t, s, "heartbeat", hanging(release, func(*Context) { close(ran) })))
	settled(t, s, "sender", hanging(release, func(ctx *Context) {
		for _, r := range woken {
			ctx.Send(r, "go")
		}
	})).Post("go")
	await(t, ran, "the last actor waited for the others")
}

func TestASocketIsReadWhileAnActorKeepsItsReader(t *testing.T) {
	tcp := netio.NewTCP(zerolog.Nop())
	defer tcp.Close()
	s, release, entered, heard := New(Env{}), make(chan struct{}), make(chan struct{}), make(chan struct{})
	defer close(release)
	slow := settled(t, s, "slow", hanging(release, func(*Context) { close(entered) }))
	var conn netio.Conn
	reader := settled(t, s, "reader", func(ctx *Context, msg Message) error {
		switch event, _ := msg.(netio.Event); string(event.Data) {
		case "work":
			ctx.Send(slow, "go")
			conn.Receive()
		case "ping":
			close(heard)
		}
		return nil
	})
	listener, err := tcp.Listen("127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	listener.Accept(func(accepted netio.Conn) {
		conn = accepted
		conn.Attach(func(event netio.Event) { reader.Tell(event) })
		conn.Receive()
	})
	other, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer other.Close()
	_, _ = other.Write([]byte("work"))
	await(t, entered, "the first bytes were not read")
	_, _ = other.Write([]byte("ping"))
	await(t, heard, "the socket was not read while the slow actor ran")
}

// slowBatcher takes two rounds of the patrol over each message.
type slowBatcher struct{ batcher }

func (b *slowBatcher) Receive(ctx *Context, msg Message) error {
	switch msg {
	case Started{}:
		for i := range 3 {
			ctx.Send(ctx.Self(), i)
		}
	case 0, 1, 2:
		for b.batch = append(b.batch, msg); !ctx.worker.overdue(); {
			time.Sleep(time.Millisecond)
		}
		if msg == 2 {
			ctx.Stop(ctx.Self())
		}
	}
	return nil
}

func TestASlowActorFlushesAfterEachMessage(t *testing.T) {
	b := new(slowBatcher)
	_, exit := run(t, New(Env{}), Spec{Name: "slow", OnFailure: Stop, New: Instance(b)})
	if err := <-exit; err != nil {
		t.Fatal(err)
	}
	batches := slices.DeleteFunc(b.batches, func(batch []Message) bool { return len(batch) == 0 })
	if len(batches) != 3 {
		t.Errorf("the batches were %v", batches)
	}
}
