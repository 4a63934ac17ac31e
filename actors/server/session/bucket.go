package session

import (
	"fmt"
	"maps"
	"slices"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
)

type (
	join  jute.SessionID
	leave jute.SessionID
	ring  struct{}
	// due lists what was left in a bucket at its deadline.
	due struct {
		deadline stage.Instant
		sessions []jute.SessionID
	}
)

// bucket holds the sessions that expire at one tick, unless they are touched.
type bucket struct {
	deadline stage.Instant
	sessions map[jute.SessionID]struct{}
}

func newBucket(deadline stage.Instant) *bucket {
	return &bucket{deadline, map[jute.SessionID]struct{}{}}
}

func (b *bucket) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case stage.Started:
		ctx.After(b.deadline.Sub(ctx.Now()), ring{})
	case join:
		b.sessions[jute.SessionID(msg)] = struct{}{}
	case leave:
		delete(b.sessions, jute.SessionID(msg))
	case ring:
		ctx.Send(ctx.Parent(), due{b.deadline, slices.Sorted(maps.Keys(b.sessions))})
		ctx.Stop(ctx.Self())
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (b *bucket) Describe() string { return fmt.Sprintf("sessions: %d", len(b.sessions)) }
