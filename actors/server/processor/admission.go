package processor

import (
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
)

// repaid gives back the credit of batches that have been answered.
type repaid zab.Credit

// admission is what every role's first processor does: it lets batches into the
// chain in the order of their arrival, as far as the member's credit goes.
type admission struct {
	tenure       *chain.Tenure
	credit, used zab.Credit
	// waiting holds at most one batch of each live connection.
	waiting []*chain.Batch
	// upstream sends an admitted batch towards the leader.
	upstream func(*stage.Context, *chain.Batch)
}

func (a *admission) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case *chain.Batch:
		a.arrive(ctx, msg)
	case repaid:
		a.used.Requests -= msg.Requests
		a.used.Bytes -= msg.Bytes
	case contract.Serve:
		a.credit = msg.Credit
		ctx.Send(a.tenure.Commit, msg)
	}
	for len(a.waiting) > 0 && a.affords(a.waiting[0]) {
		a.admit(ctx, a.waiting[0])
		a.waiting[0], a.waiting = nil, a.waiting[1:]
	}
	return nil
}

func (a *admission) arrive(ctx *stage.Context, batch *chain.Batch) {
	switch {
	case batch.Requests[0].Op == relay.OpDisconnect:
		// What a dead connection had admitted keeps its credit until it is answered,
		// or clients could overrun the leader by reconnecting.
		a.waiting = slices.DeleteFunc(a.waiting, func(b *chain.Batch) bool { return b.Conn == batch.Conn })
		a.admit(ctx, batch)
	case len(a.waiting) == 0 && a.affords(batch):
		a.admit(ctx, batch)
	default:
		a.waiting = append(a.waiting, batch)
	}
}

// affords lets a batch that is larger than the whole credit go alone.
func (a *admission) affords(batch *chain.Batch) bool {
	return a.used.Requests == 0 ||
		a.used.Requests+len(batch.Requests) <= a.credit.Requests && a.used.Bytes+batch.Bytes <= a.credit.Bytes
}

func (a *admission) admit(ctx *stage.Context, batch *chain.Batch) {
	a.used.Requests += len(batch.Requests)
	a.used.Bytes += batch.Bytes
	// Commit must hold a request before the leader can answer it.
	ctx.Send(a.tenure.Commit, batch)
	if slices.ContainsFunc(batch.Requests, func(r relay.Request) bool { return r.Upstream }) {
		a.upstream(ctx, batch)
	}
	ctx.Send(batch.From, chain.Admitted{})
}

func (a *admission) Describe() string {
	return fmt.Sprintf("%d of %d requests and %d of %d KiB in the chain, connections waiting: %d",
		a.used.Requests, a.credit.Requests, a.used.Bytes>>10, a.credit.Bytes>>10, len(a.waiting))
}
