package session

import (
	"fmt"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
)

// Relay describes a learner's session-tracker, which keeps no deadlines. It
// forwards a touch at once, and those that follow together after interval.
func Relay(interval time.Duration, upstream *stage.Ref) stage.Spec {
	return spec(&relayer{interval: interval, upstream: upstream})
}

// touchesPerForward keeps a forwarded body under a megabyte.
const touchesPerForward = 1 << 15

type relayer struct {
	interval time.Duration
	upstream *stage.Ref
	waiting  []relay.Touch
	resting  bool
	relayed  uint64
}

func (r *relayer) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case relay.Touch:
		if r.waiting = append(r.waiting, msg); len(r.waiting) == touchesPerForward {
			r.forward(ctx)
		}
	case ring:
		r.resting = false
	}
	return nil
}

func (r *relayer) Flush(ctx *stage.Context) error {
	if !r.resting && len(r.waiting) > 0 {
		r.forward(ctx)
		r.resting = true
		ctx.After(r.interval, ring{})
	}
	return nil
}

func (r *relayer) forward(ctx *stage.Context) {
	var e pack.Encoder
	relay.EncodeTouches(&e, r.waiting)
	ctx.Send(r.upstream, contract.Forward{Body: e.Buf})
	r.relayed += uint64(len(r.waiting))
	r.waiting = r.waiting[:0]
}

func (r *relayer) Describe() string {
	return fmt.Sprintf("touches relayed to the leader: %d, waiting: %d", r.relayed, len(r.waiting))
}
