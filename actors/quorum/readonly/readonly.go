// Package readonly is the role of a member that has no quorum and serves reads all
// the same. It is not for use outside Troupe.
package readonly

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/apply"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// readOnly serves what a member knows to be committed while it has no quorum.
type readOnly struct {
	env      *role.Env
	pipeline *apply.Pipeline
	target   zab.Zxid
	serving  bool
}

// Spec describes the read-only role. It appends nothing, so it may run
// while the member votes.
func Spec(env *role.Env) stage.Spec {
	return stage.Spec{Name: zab.ReadOnly.String(), OnFailure: stage.Stop, New: stage.Instance(&readOnly{env: env})}
}

func (r *readOnly) Receive(ctx *stage.Context, msg stage.Message) error {
	if handled, err := r.pipeline.Receive(ctx, msg); handled {
		return err
	}
	switch msg.(type) {
	case stage.Started:
		tenure := contract.Tenure{Role: zab.ReadOnly, Leader: zab.NoServer, Epoch: r.env.Meta.CurrentEpoch}
		r.pipeline = apply.Start(ctx, r.env, logwriter.Spawn(ctx, r.env, nil), tenure, r.env.Log.Last(), r.env.Unsnapped)
		r.target = r.env.Committed
		r.pipeline.SetCommitted(r.target)
	case stage.Stopping:
		r.pipeline.Stop(ctx)
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (r *readOnly) Flush(ctx *stage.Context) error {
	r.pipeline.Pump(ctx)
	if !r.serving && r.pipeline.Applied() >= r.target {
		r.serving = true
		r.pipeline.Serve(ctx, zab.ReadOnly, contract.Serve{Config: r.env.Quorums.Active, Credit: r.env.Limits.Credit})
	}
	return nil
}

func (r *readOnly) Describe() string {
	return fmt.Sprintf("no quorum; serving reads as of %v", r.target)
}
