package processor

import (
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

type (
	// repaid gives back the credit of batches that have been answered.
	repaid []*chain.Batch
	// resend holds what an earlier leader was sent and did not carry out.
	resend []remainder
)

// admission is what every role's first processor does: it lets batches into the
// chain in the order of their arrival, as far as the member's credit goes.
type admission struct {
	tenure       *chain.Tenure
	carryover    *carryover
	credit, used zab.Credit
	// waiting holds at most one batch of each live connection. If the tenure ends,
	// the connection offers it to the next.
	waiting []*chain.Batch
	// upstream sends an admitted batch towards the leader.
	upstream func(*stage.Context, *chain.Batch)
}

func newAdmission(tenure *chain.Tenure, carryover *carryover, carried []remainder) admission {
	a := admission{tenure: tenure, carryover: carryover}
	for _, r := range carried {
		a.charge(r.batch, 1)
	}
	return a
}

func (a *admission) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case *chain.Batch:
		if len(a.waiting) == 0 && a.affords(m) {
			a.admit(ctx, m)
		} else {
			a.waiting = append(a.waiting, m)
		}
	case repaid:
		for _, batch := range m {
			a.charge(batch, -1)
			a.carryover.remove(batch)
		}
	case chain.Withdraw:
		// What a dead connection had admitted keeps its credit until it is answered,
		// or clients could overrun the leader by reconnecting.
		a.waiting = slices.DeleteFunc(a.waiting, func(b *chain.Batch) bool { return b.Client == m.Client })
	case contract.Serve:
		a.credit, a.carryover.epoch = m.Credit, a.tenure.Epoch
		ctx.Send(a.tenure.Commit, msg)
	case resend:
		for _, r := range m {
			rest := *r.batch
			if rest.Requests = rest.Requests[r.next:]; goesUpstream(rest.Requests) {
				a.upstream(ctx, &rest)
			}
		}
	default:
		ctx.Unhandled(msg)
	}
	for len(a.waiting) > 0 && a.affords(a.waiting[0]) {
		a.admit(ctx, a.waiting[0])
		a.waiting[0], a.waiting = nil, a.waiting[1:]
	}
	return nil
}

// affords lets a batch that is larger than the whole credit go alone.
func (a *admission) affords(batch *chain.Batch) bool {
	return a.used.Requests == 0 ||
		a.used.Requests+len(batch.Requests) <= a.credit.Requests && a.used.Bytes+batch.Bytes <= a.credit.Bytes
}

// charge takes a batch's cost from the credit, or with a sign of -1 gives it back.
func (a *admission) charge(batch *chain.Batch, sign int) {
	a.used.Requests += sign * len(batch.Requests)
	a.used.Bytes += sign * batch.Bytes
}

func (a *admission) admit(ctx *stage.Context, batch *chain.Batch) {
	if batch.Client.Dismissed() {
		return // its session may be another connection's by now
	}
	a.charge(batch, 1)
	a.carryover.add(batch)
	// Commit must hold a request before the leader can answer it.
	ctx.Send(a.tenure.Commit, batch)
	if goesUpstream(batch.Requests) {
		a.upstream(ctx, batch)
	}
	ctx.Send(batch.Client.Ref, chain.Admitted{})
}

func (a *admission) Describe() string {
	return fmt.Sprintf("%d of %d requests and %d of %d KiB in the chain, connections waiting: %d",
		a.used.Requests, a.credit.Requests, a.used.Bytes>>10, a.credit.Bytes>>10, len(a.waiting))
}
