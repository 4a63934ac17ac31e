package extend

import (
	"context"
	"log/slog"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/ctxext"

	"github.com/troupe-zk/troupe/actors/client"
)

// Env is what a server gives a processor's actor and its children. Any goroutine
// may use it.
type Env struct {
	// Log writes to the server's log, with the processor's name.
	Log *slog.Logger
	// Settings holds KEY and VALUE for each processor.NAME.KEY=VALUE in zoo.cfg.
	// It must not be changed.
	Settings map[string]string

	// MemberID is the server's number in its ensemble.
	MemberID int
	// Role is "leader", "follower", "observer", "standalone", "read-only", or
	// "looking" while the server serves no client.
	Role func() string

	// Client returns the processor's own session with this server, and opens one
	// if it has none or the last has expired. It passes every ACL. Its requests
	// go through the other processors and past this one, so the actor may wait
	// for them. The server closes it when the actor has stopped.
	Client func(context.Context) (*client.Client, error)

	// Count adds to a counter, Gauge sets a gauge, and Observe adds a value to a
	// summary. Each is published as troupe_processor_NAME_METRIC. A metric's name
	// has letters, digits and underscores, and a processor may have 100.
	Count, Gauge, Observe func(metric string, value float64)
}

var envID = ctxext.NextContextExtensionID()

// ExtensionID makes an Env an extension of protoactor's context, so that a test
// can give an actor one of its own making with ctx.Set.
func (*Env) ExtensionID() ctxext.ContextExtensionID { return envID }

// EnvOf returns the Env of a processor's actor, or of any actor below it.
func EnvOf(ctx actor.Context) *Env {
	env, ok := ctx.Get(envID).(*Env)
	if !ok {
		panic("extend.EnvOf: this actor is neither a processor nor below one")
	}
	return env
}

// Describer is an actor with a line to say about its state, which the actor tree
// shows. Describe never overlaps Receive, and must be quick.
type Describer interface {
	Describe() string
}
