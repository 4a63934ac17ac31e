package stage

import (
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/eventstream"
	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/netio/metrics"
)

// Env is the world that actors see. Its zero value is the real one, unlogged.
type Env struct {
	Clock Clock
	// Seed fixes Context.Rand. Nil seeds it from the operating system.
	Seed *[32]byte
	// Schedule, if set, is called instead of running an actor that has work. It
	// must call Ref.RunTurn later.
	Schedule func(*Ref)
	// Before, if set, runs ahead of each message, as part of the actor.
	Before func(to *Ref, msg Message)
	// OnLost, if set, hears of each unhandled or undeliverable message.
	OnLost func(*LostError)
	// System lets many stages share one actor system, which is costly to make.
	System *System
	// Metrics is where actors count things. Nil counts nothing.
	Metrics *metrics.Set
	Log     zerolog.Logger
}

// System is a protoactor actor system.
type System struct{ actors *actor.ActorSystem }

// registryShards is enough for ten thousand connections. The default thousand
// shards hold megabytes of empty maps.
const registryShards = 4

// NewSystem makes an actor system that starts no goroutine.
func NewSystem(log zerolog.Logger) *System {
	return &System{NewActorSystem(slog.New(zerolog.NewSlogHandler(log.Level(max(log.GetLevel(), zerolog.WarnLevel)))))}
}

// NewActorSystem is NewSystem for actors that are not the stage's. Nothing
// subscribes to its events.
func NewActorSystem(log *slog.Logger) *actor.ActorSystem {
	system := actor.NewActorSystem(
		actor.WithDeadLetterThrottleCount(0),
		actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return log }))
	// The stock subscriber logs dead letters from a goroutine on the real clock.
	system.EventStream = eventstream.NewEventStream()
	registry := system.ProcessRegistry.LocalPIDs
	registry.LocalPIDs = slices.Clone(registry.LocalPIDs[:registryShards])
	return system
}

// Stage is one supervision tree's surroundings.
type Stage struct {
	env       Env
	system    *actor.ActorSystem
	rand      *rand.Rand
	patrol    patrol
	recording atomic.Pointer[Recording]

	mu    sync.Mutex // guards what follows, and every Ref's children
	roots []*Ref
	ledger
}

// New makes an empty stage.
func New(env Env) *Stage {
	if env.Clock == nil {
		env.Clock = newRealClock()
	}
	if env.System == nil {
		env.System = NewSystem(env.Log)
	}
	return &Stage{env: env, system: env.System.actors, rand: newRand(env.Seed), patrol: patrol{clock: env.Clock}, ledger: newLedger()}
}

// Clock returns the clock that the stage's actors see.
func (s *Stage) Clock() Clock { return s.env.Clock }

// Metrics returns the set in which the stage's actors count.
func (s *Stage) Metrics() *metrics.Set { return s.env.Metrics }

// Log returns the stage's logger.
func (s *Stage) Log() *zerolog.Logger { return &s.env.Log }

// Spawn starts a top-level actor under a guardian. Once it and all below it have
// stopped, exited is called, if not nil, with the failure that stopped it.
func (s *Stage) Spawn(spec Spec, exited func(error)) *Ref {
	r := s.newRef(nil, spec)
	r.exited = exited
	r.start(s.system.Root.Spawn(r.props().Configure(actor.WithGuardian(supervisor{}))))
	return r
}

// Stop stops an actor from outside the stage, as Context.Stop does within it.
func (s *Stage) Stop(r *Ref) { s.system.Root.Stop(r.pid) }

// Abandon forgets every actor without running any, as a process's death does.
// It is for stages with an Env.Schedule, whose System lives on.
func (s *Stage) Abandon() {
	for _, r := range s.refs() {
		s.system.ProcessRegistry.Remove(r.pid)
	}
}

// refs lists every live actor, parents first and siblings in spawn order.
func (s *Stage) refs() []*Ref {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := slices.Clone(s.roots)
	for i := 0; i < len(all); i++ {
		all = append(all, all[i].sortedChildren()...)
	}
	return all
}
