package stage

import (
	"fmt"
	"sync/atomic"
)

// LostError describes a message that went nowhere because of a mistake in the
// program. A message to an actor that has stopped is not one: no sender can
// avoid that race, so the message is discarded and the sender must cope.
type LostError struct {
	// Actor is the path of the actor that did not handle the message, or that
	// sent it to nil.
	Actor string
	// Type names the message. Its contents could hold a secret.
	Type          string
	Undeliverable bool
}

func (e *LostError) Error() string {
	if e.Undeliverable {
		return fmt.Sprintf("%s sent a %s to nobody", e.Actor, e.Type)
	}
	return fmt.Sprintf("%s did not handle a %s", e.Actor, e.Type)
}

// LostWarning starts the line that is logged about a lost message.
const LostWarning = "a message was lost"

var firstLost atomic.Pointer[LostError]

// FirstLost is the first message that any stage in this process has lost, or nil.
// It is for tests that reach a stage only through the public API.
func FirstLost() error {
	if err := firstLost.Load(); err != nil {
		return err
	}
	return nil
}

// Unhandled is for the default case of Receive. It lets the stage's own
// announcements pass, since most actors have nothing to do about them.
func (c *Context) Unhandled(msg Message) {
	switch msg.(type) {
	case Started, Stopping, Terminated, Restarted:
	default:
		c.lose(msg, false)
	}
}

func (c *Context) lose(msg Message, undeliverable bool) {
	discard(msg)
	counter := &c.self.gauges.unhandled
	if undeliverable {
		counter = &c.self.gauges.undeliverable
	}
	err := &LostError{c.self.Path(), fmt.Sprintf("%T", msg), undeliverable}
	firstLost.CompareAndSwap(nil, err)
	if counter.Add(1) == 1 {
		c.Log().Error().Err(err).Msg(LostWarning + ", which is a bug in Troupe; later ones from this actor are only counted")
	}
	if onLost := c.self.stage.env.OnLost; onLost != nil {
		onLost(err)
	}
}
