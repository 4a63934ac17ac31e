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
// forwards a touch at once, and those that follow together after interval, or with
// the next probe.
func Relay(opts Options, interval time.Duration) stage.Spec {
	r := &relayer{interval: interval, upstream: opts.Upstream}
	r.prober = prober{proof: opts.Proof, tick: opts.Tick, send: func(ctx *stage.Context, probe relay.Probe) { r.forward(ctx, &probe) }}
	return spec(r)
}

// touchesPerForward keeps a forwarded body under a megabyte.
const touchesPerForward = 1 << 15

type relayer struct {
	interval time.Duration
	upstream *stage.Ref
	prober   prober
	waiting  []relay.Touch
	resting  bool
	relayed  uint64
}

func (r *relayer) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case relay.Touch:
		r.prober.touch(ctx, m)
		if r.waiting = append(r.waiting, m); len(r.waiting) == touchesPerForward {
			r.forward(ctx, nil)
		}
	case ring:
		r.resting = false
	default:
		return r.prober.receive(ctx, msg)
	}
	return nil
}

func (r *relayer) Flush(ctx *stage.Context) error {
	if !r.resting && len(r.waiting) > 0 {
		r.forward(ctx, nil)
		r.resting = true
		ctx.After(r.interval, ring{})
	}
	r.prober.flush(ctx)
	return nil
}

// forward sends the touches that wait, and behind them the probe, if there is one.
func (r *relayer) forward(ctx *stage.Context, probe *relay.Probe) {
	var e pack.Encoder
	if relay.EncodeTouches(&e, r.waiting); probe != nil {
		probe.Encode(&e)
	}
	ctx.Send(r.upstream, contract.Forward{Body: e.Buf})
	r.relayed += uint64(len(r.waiting))
	r.waiting = r.waiting[:0]
}

func (r *relayer) Describe() string {
	return fmt.Sprintf("touches relayed to the leader: %d, waiting: %d", r.relayed, len(r.waiting))
}
