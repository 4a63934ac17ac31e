// Package guest runs users' ordinary protoactor actors inside a server.
//
// They live in an actor system of their own, where protoactor's contexts,
// supervision, futures and timers work as its users know them. Only the mailbox is
// Troupe's: each is a stage actor, which is how a guest and its children come to
// be in the tree and the metrics. Those stage actors are detached, since a user's
// code may hang and a server must stop all the same.
package guest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"strings"
	"sync"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/stage"
)

// System holds one server's guests.
type System struct {
	stage    *stage.Stage
	actors   *actor.ActorSystem
	restarts *actor.RootContext
	// living maps the id of each actor's PID to its *Actor.
	living sync.Map
}

// NewSystem makes a system that starts no goroutine.
func NewSystem(st *stage.Stage) *System {
	log := slog.New(withoutChatter{zerolog.NewSlogHandler(*st.Log())})
	s := &System{stage: st, actors: stage.NewActorSystem(log)}
	s.restarts = s.actors.Root.Copy().WithGuardian(restartAlways{s})
	s.actors.EventStream.Subscribe(s.answerForTheDead)
	return s
}

// answerForTheDead does what protoactor's own subscribers do, short of logging
// messages, whose contents may be secret.
func (s *System) answerForTheDead(event any) {
	dead, ok := event.(*actor.DeadLetterEvent)
	if !ok {
		return
	}
	if watch, ok := dead.Message.(*actor.Watch); ok {
		watcher, _ := s.actors.ProcessRegistry.Get(watch.Watcher)
		watcher.SendSystemMessage(watch.Watcher, &actor.Terminated{Who: dead.PID, Why: actor.TerminatedReason_NotFound})
	} else if dead.Sender != nil {
		s.actors.Root.Send(dead.Sender, &actor.DeadLetterResponse{})
	}
}

// withoutChatter drops what protoactor says of itself and of each failure. Failures
// are logged here, with their stacks and at a bounded rate.
type withoutChatter struct{ slog.Handler }

func (h withoutChatter) Handle(ctx context.Context, record slog.Record) error {
	if record.Message == "actor system started" || record.Message == "[ACTOR] Recovering" {
		return nil
	}
	return h.Handler.Handle(ctx, record)
}

// Spec describes a guest and all its descendants.
type Spec struct {
	// ID is that of the guest's PID.
	ID    string
	Props *actor.Props
	// Under is its parent in the tree that is shown.
	Under *stage.Ref
	// Part says that the guest is Troupe's own code around a user's function. It is
	// then counted as a part of Under, and its failures as Under's.
	Part bool
	// Init is called for each actor before its first message.
	Init func(actor.Context)
	// Failed is told of each panic.
	Failed func(*stage.PanicError)
	// Stopped is called once the guest and its descendants have stopped.
	Stopped func()
}

// Spawn registers a guest, which receives nothing before its Begin.
func (s *System) Spawn(spec Spec) (guest *Actor, err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("its producer panicked: %v", value)
		}
	}()
	if _, err := s.restarts.SpawnNamed(s.adopt(spec.Props, &spec), spec.ID); err != nil {
		return nil, err
	}
	if guest = s.find(spec.ID); guest == nil || guest.spec != &spec {
		return nil, errors.New("its Props spawn no actor of their own, as a router's do not; make the router a child")
	}
	return guest, nil
}

// adopt returns props whose actors have Troupe's mailbox, and hand it down.
func (s *System) adopt(props *actor.Props, spec *Spec) *actor.Props {
	return props.Clone(
		actor.WithMailbox(func() actor.Mailbox { return &Actor{system: s, spec: spec} }),
		actor.WithOnInit(spec.Init),
		actor.WithReceiverMiddleware(s.finishStopping),
		actor.WithSpawnMiddleware(func(next actor.SpawnFunc) actor.SpawnFunc {
			return func(system *actor.ActorSystem, id string, child *actor.Props, parent actor.SpawnerContext) (*actor.PID, error) {
				return next(system, id, s.adopt(child, spec), parent)
			}
		}))
}

func (s *System) find(id string) *Actor {
	found, _ := s.living.Load(id)
	a, _ := found.(*Actor)
	return a
}

// above returns the nearest ancestor that is in the tree, or nil. A router is not.
func (s *System) above(id string) *Actor {
	for cut := len(id); cut > 0; {
		if cut = strings.LastIndexByte(id[:cut], '/'); cut > 0 {
			if a := s.find(id[:cut]); a != nil {
				return a
			}
		}
	}
	return nil
}

// typeName names an actor after its Go type.
func typeName(a actor.Actor) string {
	t := reflect.TypeOf(a)
	for t != nil && t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t == nil || t.Name() == "" || t == reflect.TypeFor[actor.ReceiveFunc]() {
		return "actor"
	}
	name, _, _ := strings.Cut(t.Name(), "[")
	return name
}

// givenName is the name or prefix that a child was spawned with, if any.
func givenName(id string) string {
	name, _, _ := strings.Cut(id[strings.LastIndexByte(id, '/')+1:], "$")
	return name
}
