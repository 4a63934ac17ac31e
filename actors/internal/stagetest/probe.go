package stagetest

import (
	"github.com/troupe-zk/troupe/actors/stage"
)

// Probe stands in for an actor, and notes what it is sent.
type Probe struct {
	*stage.Ref
	// React, if set, sees each message once it is noted.
	React func(*stage.Context, stage.Message)

	stage *Stage
}

type errand func(*stage.Context)

// Probe starts one at the top of the tree.
func (s *Stage) Probe(name string) *Probe {
	p := &Probe{stage: s}
	p.Ref = s.Spawn(p.spec(name), nil)
	return p
}

// ProbeUnder starts one as a child of the actor that runs.
func (s *Stage) ProbeUnder(ctx *stage.Context, name string) *Probe {
	p := &Probe{stage: s}
	p.Ref = ctx.Spawn(p.spec(name))
	return p
}

func (p *Probe) spec(name string) stage.Spec {
	return stage.Spec{Name: name, Kind: "probe", OnFailure: stage.Stop, New: stage.Instance(stage.Func(p.receive))}
}

func (p *Probe) receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case stage.Started, stage.Stopping:
	case errand:
		m(ctx)
	case stage.Terminated:
		if m.Err != nil {
			p.stage.Notef("%s has failed: %v", m.Child.Name(), m.Err)
		} else {
			p.stage.Notef("%s has stopped", m.Child.Name())
		}
	default:
		if p.stage.Notef("to %s: %s", p.Name(), p.stage.Spell(msg)); p.React != nil {
			p.React(ctx, msg)
		}
	}
	return nil
}

// Do calls f as the probe, and runs.
func (p *Probe) Do(f func(*stage.Context)) { p.stage.Tell(p.Ref, errand(f)) }

// Spawn starts a child, whose failure stops only itself, and runs.
func (p *Probe) Spawn(spec stage.Spec) (child *stage.Ref) {
	spec.OnFailure = stage.Stop
	p.Do(func(ctx *stage.Context) { child = ctx.Spawn(spec) })
	return child
}

// Stop stops an actor, and runs.
func (p *Probe) Stop(r *stage.Ref) { p.Do(func(ctx *stage.Context) { ctx.Stop(r) }) }
