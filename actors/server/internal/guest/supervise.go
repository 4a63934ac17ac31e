package guest

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/stage"
)

// A guest that keeps failing of its own accord, as one does that cannot start, is
// restarted after a pause that doubles with each failure in failureWindow.
const (
	firstPause    = 10 * time.Millisecond
	lastPause     = 5 * time.Second
	failureWindow = time.Minute
)

// Failure is a panic's value that stands for an error returned. It has no stack.
type Failure string

// restartAlways is the strategy of a guest that names none. protoactor's default
// gives up after ten failures, so ten requests could end a processor for good.
type restartAlways struct{ system *System }

func (r restartAlways) HandleFailure(_ *actor.ActorSystem, _ actor.Supervisor, child *actor.PID, stats *actor.RestartStatistics, _, _ any) {
	a := r.system.find(child.Id)
	restart := func() { a.PostSystemMessage(&actor.Restart{}) }
	if a.inErrand {
		restart() // requests wait, and transactions are retried at a pace of their own
		return
	}
	recent := stats.NumberOfFailures(failureWindow)
	if recent == 0 {
		stats.Reset()
	}
	pause := firstPause << min(recent, 16)
	if pause < lastPause {
		stats.Fail()
	}
	r.system.stage.Clock().AfterFunc(min(pause, lastPause), restart)
}

// deliver hands over a user message, which is a part of errand unless that is nil.
func (a *Actor) deliver(msg any, errand Errand) {
	a.calls.Add(1)
	defer a.leave(msg, errand)
	a.invoker.InvokeUserMessage(msg)
	a.returned = true
}

// obey acts on a system message.
func (a *Actor) obey(ctx *stage.Context, msg any) {
	switch msg.(type) {
	case *actor.SuspendMailbox:
		a.suspended = true
		return
	case *actor.ResumeMailbox:
		a.suspended = false
		return
	case *actor.Stop:
		a.stopping = true
	case *actor.Restart:
		if a.stopping {
			return // protoactor would bring it back
		}
		// A sibling's failure may restart an actor that nothing has suspended.
		a.restarting, a.suspended = true, true
	}
	if a.stopped {
		a.system.actors.DeadLetter.SendSystemMessage(a.proto.Self(), msg)
		return
	}
	a.invokeSystem(msg)
	// Leaving the registry is the one sure sign that protoactor is done with an actor.
	id := a.proto.Self().Id
	if process, _ := a.system.actors.ProcessRegistry.GetLocal(id); process != a.process {
		a.stopped, a.held = true, nil
		a.system.living.CompareAndDelete(id, a)
		for _, late := range a.takeUrgent(true) {
			a.obey(ctx, late)
		}
		ctx.Stop(ctx.Self())
	}
}

func (a *Actor) invokeSystem(msg any) {
	a.calls.Add(1)
	defer a.leave(msg, nil)
	a.invoker.InvokeSystemMessage(msg)
	a.returned = true
}

// leave is deferred around the user's code, and takes a panic to the supervisor.
func (a *Actor) leave(msg any, errand Errand) {
	value := recover()
	if value == nil && !a.returned {
		return // runtime.Goexit took the turn with it, so the actor is as good as hung
	}
	a.calls.Add(1)
	if a.returned = false; value == nil {
		return
	}
	if err := a.note(value); errand != nil {
		errand.Failed(err)
	}
	a.inErrand = errand != nil
	defer func() {
		a.inErrand = false
		// A guardian panics if its strategy escalates, for there is nobody above it.
		if recover() != nil {
			a.Stop()
		}
	}()
	a.invoker.EscalateFailure(value, actor.UnwrapEnvelopeMessage(msg))
}

// note shows a panic in the tree and the log.
func (a *Actor) note(value any) error {
	blamed := a.Ref()
	if a.spec.Part {
		blamed = a.spec.Under
	}
	if failure, ok := value.(Failure); ok {
		err := errors.New(string(failure))
		blamed.NoteFailure(err)
		return err
	}
	err := &stage.PanicError{Actor: blamed.Path(), Value: fmt.Sprint(value), Stack: string(debug.Stack())}
	blamed.NoteFailure(err)
	a.spec.Failed(err)
	return err
}

// finishStopping keeps a panic from cutting a stop or a restart short, after which
// protoactor would leave the actor's parent waiting for ever.
func (s *System) finishStopping(next actor.ReceiverFunc) actor.ReceiverFunc {
	return func(ctx actor.ReceiverContext, envelope *actor.MessageEnvelope) {
		switch envelope.Message.(type) {
		case *actor.Stopping, *actor.Stopped, *actor.Restarting, *actor.Terminated:
			if a := s.find(ctx.Self().Id); a != nil && (a.stopping || a.restarting) {
				defer func() {
					if value := recover(); value != nil {
						_ = a.note(value) // nobody waits for an answer
					}
				}()
			}
		case *actor.Started:
			if a := s.find(ctx.Self().Id); a != nil {
				a.restarting = false
			}
		}
		next(ctx, envelope)
	}
}

// Describe passes on the user's line.
func (a *Actor) Describe() (line string) {
	describer, ok := a.proto.Actor().(extend.Describer)
	switch {
	case a.suspended:
		return "failed, and waits for its supervisor"
	case !ok || a.stopped || a.calls.Load() == 0:
		return ""
	}
	defer func() {
		if value := recover(); value != nil {
			line = fmt.Sprint("Describe panicked: ", value)
		}
	}()
	return describer.Describe()
}
