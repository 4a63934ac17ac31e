package mailbox

import (
	"log/slog"
	"sync"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/stage"
)

// Kind is one way to pass messages.
type Kind struct {
	Name string
	// inlines says that it can run a receiver on its sender's goroutine.
	inlines bool
	// ring starts the shape's receivers, each of which passes a token on to the next for as
	// long as it has hops left. Send gives a token to the first.
	ring func(shape Shape) (send func(*token), stop func())
}

// Kinds lists what is compared.
func Kinds() []Kind {
	return []Kind{{"troupe", true, stageRing}, {"protoactor", false, protoactorRing}, {"channel", false, channelRing}}
}

func stageRing(shape Shape) (send func(*token), stop func()) {
	n := shape.receivers
	s := stage.New(stage.Env{})
	refs := make([]*stage.Ref, n)
	var running sync.WaitGroup
	running.Add(n)
	for i := range refs {
		next := (i + 1) % n
		pass := stage.Func(func(ctx *stage.Context, msg stage.Message) error {
			if t, ok := msg.(*token); ok && t.arrive() {
				ctx.Send(refs[next], t)
			}
			return nil
		})
		refs[i] = s.Spawn(stage.Spec{Name: "link", New: stage.Instance(pass), OnFailure: stage.Stop, Blocking: shape.apart},
			func(error) { running.Done() })
	}
	return func(t *token) { refs[0].Tell(t) }, func() {
		for _, ref := range refs {
			s.Stop(ref)
		}
		running.Wait()
	}
}

func protoactorRing(shape Shape) (send func(*token), stop func()) {
	n := shape.receivers
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger {
		return slog.New(slog.DiscardHandler)
	}))
	pids := make([]*actor.PID, n)
	for i := range pids {
		next := (i + 1) % n
		pids[i] = system.Root.Spawn(actor.PropsFromFunc(func(ctx actor.Context) {
			if t, ok := ctx.Message().(*token); ok && t.arrive() {
				ctx.Send(pids[next], t)
			}
		}))
	}
	return func(t *token) { system.Root.Send(pids[0], t) }, func() {
		for _, pid := range pids {
			system.Root.Stop(pid)
		}
		system.Shutdown()
	}
}

const channelBuffer = 1024

func channelRing(shape Shape) (send func(*token), stop func()) {
	n := shape.receivers
	channels := make([]chan *token, n)
	for i := range channels {
		channels[i] = make(chan *token, channelBuffer)
	}
	var running sync.WaitGroup
	for i, in := range channels {
		next := channels[(i+1)%n]
		running.Go(func() {
			for t := range in {
				if t.arrive() {
					next <- t
				}
			}
		})
	}
	return func(t *token) { channels[0] <- t }, func() {
		for _, c := range channels {
			close(c)
		}
		running.Wait()
	}
}
