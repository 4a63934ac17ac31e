package role

import (
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/stage"
)

// Effect is one thing that a role's deciding logic wants done. That logic has no
// clock, socket, file or mailbox: it takes events and returns effects, which its
// actor performs in order. Established, Reconfigured and Ending are effects too.
type Effect = stage.Message

// Stop stops the role's actor. An Ending comes before it.
type Stop struct{}

// Wait has Event come back after a time.
type Wait struct {
	Time  time.Duration
	Event stage.Message
}

// Note is a line for the log.
type Note struct {
	Level zerolog.Level
	Text  string
}

// Waiting tells those who watch the member why it is not serving yet.
type Waiting struct{ Reason string }

// Effects gathers a step's effects. The zero value is ready.
type Effects struct{ list []Effect }

// Do adds an effect.
func (e *Effects) Do(effect Effect) { e.list = append(e.list, effect) }

// Take returns what was gathered, which is good until the next call of Do.
func (e *Effects) Take() []Effect {
	taken := e.list
	e.list = e.list[:0]
	return taken
}

// Performer performs the effects that mean the same in every role.
type Performer struct {
	Env   *Env
	ended bool
}

// Perform performs one effect.
func (p *Performer) Perform(ctx *stage.Context, effect Effect) {
	switch e := effect.(type) {
	case Established, Reconfigured:
		ctx.Send(ctx.Parent(), effect)
	case Ending:
		p.ended = true
		ctx.Send(ctx.Parent(), effect)
	case Stop:
		ctx.Stop(ctx.Self())
	case Wait:
		ctx.After(e.Time, e.Event)
	case Note:
		ctx.Log().WithLevel(e.Level).Msg(e.Text)
	case Waiting:
		p.Env.Published.Explain(e.Reason)
	default:
		ctx.Unhandled(effect)
	}
}

// Stopping is for the role's last message. The peer hears that a role has stopped
// only once all its children have, which takes as long as a hung disk does. Until
// then it would go on telling others that it leads, so a role that fails says so here.
func (p *Performer) Stopping(ctx *stage.Context) {
	if !p.ended {
		ctx.Send(ctx.Parent(), Leave(Trouble, "it failed"))
	}
}
