package stage

import (
	"math/rand/v2"
	"runtime"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/netio/metrics"
)

// Context is an actor's handle on the world. It is the same for all of an
// actor's messages, and may be used only while one is being handled.
type Context struct {
	self   *Ref
	proto  actor.Context
	worker *worker // nil under Env.Schedule
	log    *zerolog.Logger
	// flushing is set during Flush.
	flushing bool
	gathered bool
}

// Self is the actor's own address.
func (c *Context) Self() *Ref { return c.self }

// Parent is the supervisor's address, nil at the top.
func (c *Context) Parent() *Ref { return c.self.parent }

// Send puts msg in a mailbox. It never blocks and runs no other actor, so it is
// safe under a lock. A message to a stopped actor is dropped, and one to nil is
// a LostError.
func (c *Context) Send(to *Ref, msg Message) {
	if to == nil {
		c.lose(msg, true)
		return
	}
	if !to.post(msg, c.self.recorded) {
		return
	}
	// A sender that may yet block, or is slow already, would hold the receiver up.
	if c.worker == nil || to.Blocking() || c.worker.overdue() || c.self.Blocking() && !c.flushing {
		to.dispatch()
		return
	}
	c.worker.push(to)
}

// Spawn starts a child.
func (c *Context) Spawn(spec Spec) *Ref {
	child := c.self.stage.newRef(c.self, spec)
	child.start(c.proto.Spawn(child.props()))
	return child
}

// Stop stops an actor, ahead of what waits in its mailbox. Nil is fine.
func (c *Context) Stop(r *Ref) {
	if r != nil {
		c.proto.Stop(r.pid)
	}
}

// After sends msg to the actor itself once d has passed.
func (c *Context) After(d time.Duration, msg Message) *Timer {
	self := c.self
	t := &Timer{owner: self, msg: msg}
	if self.timers == nil {
		self.timers = map[*Timer]struct{}{}
	}
	self.timers[t] = struct{}{}
	t.cancel = self.stage.env.Clock.AfterFunc(d, func() { self.Tell(t) })
	return t
}

// Backlog is the number of messages waiting behind the current one.
func (c *Context) Backlog() int { return c.self.box.backlog() }

// Gather is for a Flush that is about to cause a system call. It lets the goroutines
// that are ready to run go first, and reports whether they have brought more to
// batch, in which case another Flush will follow. It never does so twice in a row.
func (c *Context) Gather() bool {
	if c.gathered = !c.gathered; c.gathered {
		runtime.Gosched()
		c.gathered = c.Backlog() > 0
		c.self.unflushed = c.gathered // even if all that waits is a timer that was stopped
	}
	return c.gathered
}

// RunInline declares that an actor spawned as Blocking will block no more.
func (c *Context) RunInline() { c.self.blocking.Store(false) }

// Now reads the monotonic clock.
func (c *Context) Now() Instant { return c.self.stage.env.Clock.Now() }

// Wall is the time of day, for timestamps only.
func (c *Context) Wall() time.Time { return c.self.stage.env.Clock.Wall() }

// Rand is the stage's randomness, fit for secrets.
func (c *Context) Rand() *rand.Rand { return c.self.stage.rand }

// Metrics is where the server's figures are counted.
func (c *Context) Metrics() *metrics.Set { return c.self.stage.env.Metrics }

// Log returns a logger that names the actor.
func (c *Context) Log() *zerolog.Logger {
	if c.log == nil {
		log := c.self.stage.env.Log.With().Str("actor", c.self.spec.Name).Logger()
		c.log = &log
	}
	return c.log
}
