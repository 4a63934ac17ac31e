package stage

import "fmt"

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
	if counter.Add(1) == 1 {
		c.Log().Error().Err(err).Msg("a message was lost, which is a bug in Troupe; later ones from this actor are only counted")
	}
	if onLost := c.self.stage.env.OnLost; onLost != nil {
		onLost(err)
	}
}
