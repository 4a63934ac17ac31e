package processor

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
)

// leaderRequest heads the chain of a leader or a standalone server. It admits
// its own clients' requests, and unpacks what learners forward.
type leaderRequest struct {
	admission
	shared  *chain.Shared
	decoder pack.Decoder
}

func newLeaderRequest(shared *chain.Shared, admission admission) *leaderRequest {
	l := &leaderRequest{admission: admission, shared: shared}
	l.upstream = l.toPrep
	return l
}

func (l *leaderRequest) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case contract.Forwarded:
		return l.unpack(ctx, m)
	case contract.Drain, contract.Followers:
		ctx.Send(l.tenure.Prep, msg)
		return nil
	case relay.Presence:
		ctx.Send(l.tenure.Prep, presence{m, l.tenure.Self})
		return nil
	case contract.Serve:
		ctx.Send(l.tenure.Prep, msg)
	}
	return l.admission.Receive(ctx, msg)
}

// unpack fails the role on a body that it cannot read. Skipping it would leave a
// hole in its sessions' requests.
func (l *leaderRequest) unpack(ctx *stage.Context, forwarded contract.Forwarded) error {
	l.decoder.Reset(forwarded.Body)
	forward, err := relay.DecodeForward(&l.decoder)
	if err != nil {
		return fmt.Errorf("reading what server %v forwarded: %w", forwarded.From, err)
	}
	batches := make([]chain.Batch, len(forward.Batches))
	for i, batch := range forward.Batches {
		batches[i] = chain.Batch{Batch: batch, Server: forwarded.From}
		l.toPrep(ctx, &batches[i])
	}
	if len(forward.Touches) > 0 {
		ctx.Send(l.tenure.Tracker, forward.Touches)
	}
	for _, p := range forward.Presences {
		ctx.Send(l.tenure.Prep, presence{p, forwarded.From})
	}
	for _, number := range forward.Probes {
		ctx.Send(l.tenure.Tracker, session.Probe{From: forwarded.From, Number: number})
	}
	for _, digest := range forward.Digests {
		ctx.Send(l.tenure.Final, learnerDigest{forwarded.From, digest})
	}
	return nil
}

func (l *leaderRequest) toPrep(ctx *stage.Context, batch *chain.Batch) {
	if interceptor := l.shared.BeforeProposal; interceptor != nil {
		ctx.Send(interceptor, chain.Intercept{Batch: batch, Tenure: l.tenure, Then: l.tenure.Prep})
		return
	}
	ctx.Send(l.tenure.Prep, batch)
}
