package extension

import (
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
)

// leading says that a tenure as leader serves, or is over if it is closed.
type leading struct{ tenure *chain.Tenure }

// companion keeps an actor that runs beside the chain.
type companion struct {
	*keeper
	// tenure is the latest in which the member has led, and served the one that the
	// latest instance was started for.
	tenure, served *chain.Tenure
	running        bool
}

func (c *companion) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case leading:
		if m.tenure.Open() {
			c.tenure = m.tenure
		}
	case actorStopped:
		c.running = false
		if err := c.onStopped(m.instance); err != nil {
			return err
		}
	default:
		return c.receive(ctx, msg)
	}
	// The next instance waits for the last, so that a member never has two.
	switch {
	case c.running && !c.served.Open():
		c.current.Load().actor.Stop()
	case !c.running && c.tenure != c.served && c.tenure.Open() && !c.all.stopping.Load():
		c.served = c.tenure
		if err := c.start(); err != nil {
			c.absent = err
			c.self.NoteFailure(err)
			c.log.Error().Err(err).Msg("could not start the processor")
		} else {
			c.running = true
		}
	}
	return nil
}

func (c *companion) Describe() string {
	switch {
	case c.Place == extend.OnEveryMember:
		return c.describe("on every member")
	case c.tenure == nil || !c.tenure.Open():
		return "waits for this member to lead"
	case c.running && c.served != c.tenure:
		return "waits for the actor of an earlier tenure to stop"
	}
	return c.describe("while this member leads")
}
