package extension

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/server/internal/guest"
	"github.com/troupe-zk/troupe/actors/stage"
)

const (
	// A processor with work is looked at this often in each Timeout, so what overruns
	// is found a quarter late at most. That keeps the clock off the path of a request,
	// and a pause of the whole process counts as one look.
	looksPerTimeout = 4
	// maxAbandoned bounds a function's calls that overran and are still running.
	// Beyond it, calls fail without being made.
	maxAbandoned = 16
)

var errStopped = errors.New("its actor has stopped")

type (
	lookDue struct{}
	// actorStopped says that an instance and all below it have stopped.
	actorStopped struct{ instance *instance }
	unstartable  struct{ err error }
)

// keeper is what the actors that bear processors' names have in common: each keeps
// an instance of the user's actor, and notices when that hangs.
type keeper struct {
	extend.Processor
	all        *Processors
	isFunction bool
	filter     filter
	settings   map[string]string
	figures    *figures
	log        zerolog.Logger
	self       *stage.Ref

	// current is the latest instance, running or not.
	current atomic.Pointer[instance]
	// absent says why there is no instance to give work to, or is nil.
	absent             error
	spawned, abandoned int

	// call is the message that the instance was on at the last look.
	call    sighting
	lookSet bool
}

// instance is one spawn of the user's actor, which lasts through its restarts.
type instance struct {
	actor   *guest.Actor
	session *session
	stopped chan struct{}
	// givenUp says that it hangs, so that nobody should wait for it to stop.
	givenUp atomic.Bool
}

// sighting counts the looks that have found the same piece of work unfinished.
type sighting struct {
	work  uint64
	looks int
}

// overdue notes a look at work, which is zero for none.
func (s *sighting) overdue(work uint64) bool {
	if work == 0 || work != s.work {
		*s = sighting{work: work}
		return false
	}
	s.looks++
	return s.looks >= looksPerTimeout
}

func newKeeper(all *Processors, p extend.Processor, settings map[string]string) *keeper {
	k := &keeper{
		Processor: p, all: all, isFunction: p.Props == nil, filter: newFilter(p.Paths, p.Kinds), settings: settings,
		log: all.opts.Stage.Log().With().Str("actor", p.Name).Logger(),
	}
	switch {
	case p.OnRequest != nil:
		k.Place = extend.OnRequest
	case p.BeforeProposal != nil:
		k.Place = extend.BeforeProposal
	case p.AfterCommit != nil:
		k.Place = extend.AfterCommit
	}
	if k.Timeout = cmp.Or(p.Timeout, extend.DefaultTimeout); k.Place == extend.AfterCommit {
		k.Timeout = cmp.Or(p.Timeout, extend.DefaultCommitTimeout)
	}
	k.figures = newFigures(k)
	return k
}

// spawn starts the actor that bears the processor's name. Its failure would be a
// fault of Troupe's, with requests in its hands, so it stops the server.
func (k *keeper) spawn(ctx *stage.Context, a stage.Actor) {
	k.self = ctx.Spawn(stage.Spec{
		Name: k.Name, Kind: string(k.Place) + ":" + k.Name, New: stage.Instance(a), OnFailure: stage.Escalate,
		Blocking: k.Place == extend.OnLeader, // it calls the user's producer
	})
}

// register makes an instance, which has yet to begin.
func (k *keeper) register() (_ *instance, err error) {
	inst := &instance{session: newSession(k), stopped: make(chan struct{})}
	env := k.newEnv(inst.session)
	spec := guest.Spec{
		ID: k.Name, Props: k.Props, Under: k.self, Part: k.isFunction,
		Init: func(ctx actor.Context) { ctx.Set(env) }, Failed: k.logPanic,
		Stopped: func() {
			inst.session.end()
			close(inst.stopped)
			k.self.Post(actorStopped{inst})
		},
	}
	if k.spawned++; k.isFunction {
		// One that was abandoned still has its id.
		spec.ID += "$" + strconv.Itoa(k.spawned)
		spec.Props = actor.PropsFromProducer(func() actor.Actor { return &function{keeper: k, instance: inst} })
	}
	if inst.actor, err = k.all.system.Spawn(spec); err != nil {
		return nil, fmt.Errorf("processor %q: %w", k.Name, err)
	}
	k.current.Store(inst)
	return inst, nil
}

func (k *keeper) start() error {
	inst, err := k.register()
	if err == nil {
		k.absent, k.call = nil, sighting{}
		inst.actor.Begin()
	}
	return err
}

func (k *keeper) logPanic(err *stage.PanicError) {
	k.logLine(zerolog.ErrorLevel, "panic", err.Value).
		Str("in", err.Actor).Str("panic", brief(err.Value)).Str("stack", err.Stack).Msg("a processor panicked")
}

// receive handles what every keeper is sent.
func (k *keeper) receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case unstartable:
		return m.err
	case actorStopped:
		return k.onStopped(m.instance)
	case stage.Stopping:
		k.all.stopping.Store(true)
		if inst := k.current.Load(); inst != nil {
			inst.actor.Stop()
		}
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (k *keeper) onStopped(inst *instance) error {
	if !k.isFunction {
		if k.absent = errStopped; !k.all.stopping.Load() && k.Place != extend.OnLeader {
			k.log.Warn().Msg("the processor's actor has stopped, by its own choice or its strategy's, and starts again only with the server")
		}
		return nil
	}
	if inst.givenUp.Load() {
		k.abandoned--
	}
	if k.absent != nil {
		return k.start()
	}
	return nil
}

func (k *keeper) lookLater(ctx *stage.Context) {
	if !k.lookSet {
		k.lookSet = true
		ctx.After(k.Timeout/looksPerTimeout, lookDue{})
	}
}

// look reports whether the instance has just been found to hang. Go cannot
// interrupt it. A function is left running, and another instance takes over. An
// actor owns its state and its children, so it is waited for.
func (k *keeper) look() (hangs bool, err error) {
	k.lookSet = false
	inst := k.current.Load()
	if k.recheck(); k.absent != nil || !k.call.overdue(inst.actor.Call()) {
		return false, nil
	}
	inst.givenUp.Store(true)
	k.absent = fmt.Errorf("it has been on one message for over %v", k.Timeout)
	k.self.NoteFailure(k.absent)
	if !k.isFunction {
		return true, nil
	}
	inst.actor.Stop()
	if k.abandoned++; k.abandoned >= maxAbandoned {
		k.absent = fmt.Errorf("%d earlier calls have not returned", maxAbandoned)
		return true, nil
	}
	return true, k.start()
}

// hangs reports whether an actor is being waited for.
func (k *keeper) hangs() bool {
	return k.absent != nil && !k.isFunction && !errors.Is(k.absent, errStopped)
}

// recheck notices that an actor which hung has gone on.
func (k *keeper) recheck() {
	if inst := k.current.Load(); k.hangs() && inst.actor.Call() != k.call.work {
		k.absent = nil
		inst.givenUp.Store(false)
	}
}

// describe adds to a line why the processor takes no work, if that is so.
func (k *keeper) describe(line string) string {
	if k.absent != nil {
		return k.absent.Error() + "; " + line
	}
	return line
}

// logLine starts a line at a bounded rate: once a minute for each of the first few
// causes. The others are left to the debug level.
func (k *keeper) logLine(level zerolog.Level, kind, cause string) *zerolog.Event {
	opts := &k.all.opts
	skipped, ok := opts.Shared.Throttle.Allow(opts.Stage.Clock().Now(), kind+" in "+k.Name, brief(cause))
	switch {
	case !ok:
		return k.log.Debug()
	case skipped > 0:
		return k.log.WithLevel(level).Int("skipped", skipped)
	}
	return k.log.WithLevel(level)
}

// brief cuts a text that may quote a whole request.
func brief(text string) string {
	const most = 500
	if len(text) <= most {
		return text
	}
	return text[:most] + "..."
}
