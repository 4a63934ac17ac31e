package processor

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/internal/chain"
	"github.com/troupe-zk/troupe/actors/replica"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
)

// leaderRequest heads the chain of a leader or a standalone server. It admits
// its own clients' requests, and unpacks what learners forward.
type leaderRequest struct {
	admission
	service *chain.Service
	decoder pack.Decoder
}

func newLeaderRequest(service *chain.Service, term *chain.Term) *leaderRequest {
	l := &leaderRequest{service: service}
	l.admission = admission{term: term, upstream: l.toPrep}
	return l
}

func (l *leaderRequest) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case replica.Forwarded:
		return l.unpack(ctx, m)
	case replica.Serve, replica.Drain, replica.Followers:
		ctx.Send(l.term.Prep, msg)
	}
	return l.admission.Receive(ctx, msg)
}

// unpack fails the role on a body that it cannot read. Skipping it would leave a
// hole in its sessions' requests.
func (l *leaderRequest) unpack(ctx *stage.Context, forwarded replica.Forwarded) error {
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
		ctx.Send(l.term.Tracker, forward.Touches)
	}
	for _, digest := range forward.Digests {
		ctx.Send(l.term.Final, learnerDigest{forwarded.From, digest})
	}
	return nil
}

func (l *leaderRequest) toPrep(ctx *stage.Context, batch *chain.Batch) {
	if screen := l.service.BeforeProposal; screen != nil {
		ctx.Send(screen, chain.Screen{Batch: batch, Term: l.term, Then: l.term.Prep, Sent: ctx.Now()})
		return
	}
	ctx.Send(l.term.Prep, batch)
}
