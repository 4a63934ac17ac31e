package replica

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// readOnly serves what a member knows to be committed while it has no quorum.
type readOnly struct {
	seat     *Seat
	pipeline *Pipeline
	target   zab.Zxid
	serving  bool
}

// ReadOnlySpec describes the read-only role. It appends nothing, so it may run
// while the member votes.
func ReadOnlySpec(seat *Seat) stage.Spec {
	return stage.Spec{Name: zab.ReadOnly.String(), OnFailure: stage.Stop, New: stage.Instance(&readOnly{seat: seat})}
}

func (r *readOnly) Receive(ctx *stage.Context, msg stage.Message) error {
	if _, ok := msg.(stage.Started); ok {
		term := Term{Role: zab.ReadOnly, Leader: zab.NoServer, Epoch: r.seat.Meta.CurrentEpoch}
		r.pipeline = StartPipeline(ctx, r.seat, SpawnSync(ctx, r.seat, nil), term, r.seat.History().Last())
		r.target = r.seat.Store.Committed()
		r.pipeline.SetCommitted(r.target)
	}
	return r.pipeline.Receive(ctx, msg)
}

func (r *readOnly) Flush(ctx *stage.Context) error {
	r.pipeline.Pump(ctx)
	if !r.serving && r.pipeline.Applied() >= r.target {
		r.serving = true
		r.pipeline.Serve(ctx, zab.ReadOnly, Serve{Config: r.seat.Quorums.Active, Credit: r.seat.Limits.Credit})
	}
	return nil
}

func (r *readOnly) Describe() string {
	return fmt.Sprintf("no quorum; serving reads as of %v", r.target)
}
