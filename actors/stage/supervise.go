package stage

import (
	"fmt"
	"runtime/debug"

	"github.com/asynkron/protoactor-go/actor"
)

// PanicError is the failure of an actor that panicked.
type PanicError struct {
	Actor string
	Value string
	Stack string
}

func (e *PanicError) Error() string { return e.Actor + " panicked: " + e.Value }

// supervisor applies the failed actor's own Strategy. The reason that protoactor
// carries is that actor's Ref.
type supervisor struct{}

func (supervisor) HandleFailure(_ *actor.ActorSystem, parent actor.Supervisor, child *actor.PID, _ *actor.RestartStatistics, reason, _ any) {
	r := reason.(*Ref)
	if r.spec.OnFailure == Restart {
		parent.RestartChildren(child)
		return
	}
	parent.StopChildren(child)
	if p := r.parent; r.spec.OnFailure == Escalate && p != nil && !p.retired {
		p.unflushed = false
		parent.EscalateFailure(p, nil)
	}
}

func (r *Ref) invokeSystem(msg Message) {
	switch msg.(type) {
	case *actor.SuspendMailbox:
		r.box.suspend(true)
		return
	case *actor.ResumeMailbox:
		r.box.suspend(false)
		return
	case *actor.Restart:
		// protoactor would bring a stopping actor back, or restart one twice.
		if r.retired || r.err() == nil {
			return
		}
	}
	r.box.invoker.InvokeSystemMessage(msg)
}

// receive is the function that protoactor runs. It turns protoactor's life cycle
// into the stage's.
func (r *Ref) receive(proto actor.Context) {
	switch msg := proto.Message().(type) {
	case *actor.Started:
		r.ctx.proto, r.retired = proto, false
		if err := r.failure.Swap(nil); err != nil {
			r.ctx.Send(r.parent, Restarted{r, *err})
		}
		r.guard(func() error {
			r.actor = r.spec.New()
			r.flusher, _ = r.actor.(Flusher)
			return nil
		})
		if r.actor != nil {
			r.deliver(Started{})
		}
	case *actor.Terminated:
		// This overtook the child's last messages, so it queues behind them.
		child := r.stage.forget(r, msg.Who)
		if !r.retired {
			r.ctx.Send(r, Terminated{child, child.err()})
		}
	case *actor.Restarting:
		r.box.suspend(true)
		r.retire()
	case *actor.Stopping:
		r.box.close()
		r.retire()
	case *actor.Stopped:
		r.residents.dismiss()
		if r.parent == nil || r.detached {
			r.stage.forget(r.parent, r.pid)
		}
		if r.exited != nil {
			r.exited(r.err())
		}
	default:
		r.deliver(msg)
	}
}

func (r *Ref) deliver(msg Message) {
	r.unflushed = r.flusher != nil
	defer r.rescue()
	if r.stage.env.Before != nil {
		r.announce(msg)
	}
	if err := r.actor.Receive(&r.ctx, msg); err != nil {
		r.fail(err)
	}
}

// announce calls Env.Before. If that panics, the actor will never receive the message.
func (r *Ref) announce(msg Message) {
	returned := false
	defer func() {
		if !returned {
			discard(msg)
		}
	}()
	r.stage.env.Before(r, msg)
	returned = true
}

func (r *Ref) flush() {
	r.unflushed, r.ctx.flushing = false, true
	r.guard(func() error { return r.flusher.Flush(&r.ctx) })
	r.ctx.flushing = false
}

// retire gives the actor its last message.
func (r *Ref) retire() {
	if r.retired {
		return
	}
	r.retired = true
	if r.actor != nil {
		r.guard(func() error { return r.actor.Receive(&r.ctx, Stopping{}) })
	}
	for t := range r.timers {
		t.Stop()
	}
	r.actor, r.flusher, r.unflushed = nil, nil, false
}

// guard runs the actor's own code, and turns an error or a panic into a failure.
func (r *Ref) guard(f func() error) {
	defer r.rescue()
	if err := f(); err != nil {
		r.fail(err)
	}
}

// rescue must be deferred.
func (r *Ref) rescue() {
	if value := recover(); value != nil {
		err := &PanicError{r.Path(), fmt.Sprint(value), string(debug.Stack())}
		r.ctx.Log().Error().Str("panic", err.Value).Str("stack", err.Stack).Msg("actor panicked")
		r.fail(err)
	}
}

func (r *Ref) fail(err error) {
	r.unflushed = false
	// Marking the ancestors here, rather than as protoactor escalates, keeps the
	// cause from being lost when one of them is already stopping.
	for up := r; up != nil; up = up.parent {
		if up.failure.CompareAndSwap(nil, &err) {
			r.stage.noteFailure(up, err)
		}
		if up.spec.OnFailure != Escalate {
			break
		}
	}
	if !r.retired {
		r.box.invoker.EscalateFailure(r, nil)
	}
}

func (r *Ref) err() error {
	if err := r.failure.Load(); err != nil {
		return *err
	}
	return nil
}
