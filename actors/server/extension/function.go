package extension

import (
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/server/internal/guest"
)

// function is the actor of a processor that is a function.
type function struct {
	keeper   *keeper
	instance *instance
	// ready says that Reset has been called since the actor last started.
	ready bool
}

func (f *function) Receive(ctx actor.Context) {
	p := &f.keeper.Processor
	switch msg := ctx.Message().(type) {
	case *question:
		judge := p.OnRequest
		if judge == nil {
			judge = p.BeforeProposal
		}
		f.reset()
		msg.returned(judge(&msg.request))
	case extend.Transaction:
		f.reset()
		failOn(p.AfterCommit(msg))
	case extend.Gap:
		if p.OnGap != nil {
			f.reset()
			failOn(p.OnGap(msg))
		}
	case *actor.Stopping:
		if p.OnStop != nil && !f.instance.givenUp.Load() {
			p.OnStop()
		}
	}
}

func (f *function) reset() {
	if !f.ready && f.keeper.Reset != nil {
		if err := f.keeper.Reset(); err != nil {
			failOn(fmt.Errorf("resetting: %w", err))
		}
	}
	f.ready = true
}

// failOn fails the actor in the only way that protoactor knows.
func failOn(err error) {
	if err != nil {
		panic(guest.Failure(err.Error()))
	}
}
