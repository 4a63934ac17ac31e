// Package extension runs users' processors, each in a supervised actor of its own.
package extension

import (
	"cmp"
	"errors"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/stage"
)

// maxStuckCalls bounds the calls of one processor that overran and are still
// running. Beyond it, calls fail without being made.
const maxStuckCalls = 16

var errStopping = errors.New("the server is stopping")

// Env is what processors get from the server.
type Env struct {
	Clock stage.Clock
	// Quit is closed when the server stops, so that no stalled call delays that.
	Quit <-chan struct{}
	// MaxRequest bounds a request that a processor has made larger.
	MaxRequest int
}

// caller makes one processor's calls. Go cannot interrupt a function, so each
// runs on a goroutine that the actor waits for, and can walk away from.
type caller struct {
	Env
	extend.Processor
	// ready says that Reset has been called since the actor last started.
	ready bool
	stuck atomic.Int32
}

func newCaller(env Env, p extend.Processor, timeout time.Duration) *caller {
	p.Timeout = cmp.Or(p.Timeout, timeout)
	return &caller{Env: env, Processor: p}
}

// spec keeps the actor's own state over a restart, which is how the order of the
// waiting work survives. What starts afresh is the user's state, through Reset.
func (c *caller) spec(place string, actor stage.Actor) stage.Spec {
	return stage.Spec{
		Name: c.Name, Kind: place + ":" + c.Name, OnFailure: stage.Restart, Blocking: true,
		New: func() stage.Actor {
			c.ready = false
			return actor
		},
	}
}

// call returns what f returned, or else the failure that kept it from returning.
func (c *caller) call(ctx *stage.Context, f func() error) (result, failure error) {
	if !c.ready && c.Reset != nil {
		if err := errors.Join(c.run(ctx, c.Reset)); err != nil {
			return nil, fmt.Errorf("resetting: %w", err)
		}
	}
	c.ready = true
	return c.run(ctx, f)
}

type outcome struct {
	result, failure error
	stack           []byte
}

func (c *caller) run(ctx *stage.Context, f func() error) (result, failure error) {
	if c.stuck.Load() >= maxStuckCalls {
		return nil, fmt.Errorf("%d earlier calls have not returned", maxStuckCalls)
	}
	select {
	case <-c.Quit: // a call that nobody waits for would run beside the next one
		return nil, errStopping
	default:
	}
	done := make(chan outcome, 2) // the call's and the timer's
	c.stuck.Add(1)
	go func() {
		o := outcome{failure: errors.New("it ended its goroutine")}
		defer func() {
			if value := recover(); value != nil {
				o = outcome{failure: fmt.Errorf("it panicked: %v", value), stack: debug.Stack()}
			}
			c.stuck.Add(-1)
			done <- o
		}()
		o = outcome{result: f()}
	}()
	cancel := c.Clock.AfterFunc(c.Timeout, func() { done <- outcome{failure: c.lateness()} })
	defer cancel()
	select {
	case o := <-done:
		if o.stack != nil {
			ctx.Log().Error().Err(o.failure).Bytes("stack", o.stack).Msg("a processor panicked")
		}
		return o.result, o.failure
	case <-c.Quit:
		return nil, errStopping
	}
}

func (c *caller) lateness() error { return fmt.Errorf("it gave no answer within %v", c.Timeout) }
