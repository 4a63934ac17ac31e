package processor

import (
	"bytes"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
)

// forwardBytes is the size at which a forward leaves without waiting for the end
// of the turn.
const forwardBytes = 256 << 10

// learnerRequest is follower-request and observer-request, which do the same:
// admit requests, and forward to the leader those that it must answer.
type learnerRequest struct {
	admission
	encoder pack.Encoder
}

func newLearnerRequest(admission admission) *learnerRequest {
	l := &learnerRequest{admission: admission}
	l.upstream = l.gather
	return l
}

func (l *learnerRequest) Receive(ctx *stage.Context, msg stage.Message) error {
	if presence, ok := msg.(relay.Presence); ok {
		presence.Encode(&l.encoder)
		return nil
	}
	return l.admission.Receive(ctx, msg)
}

func (l *learnerRequest) gather(ctx *stage.Context, batch *chain.Batch) {
	if batch.Encode(&l.encoder); len(l.encoder.Buf) >= forwardBytes {
		l.forward(ctx)
	}
}

func (l *learnerRequest) Flush(ctx *stage.Context) error {
	if len(l.encoder.Buf) > 0 && (l.used.Requests < busyRequests || !ctx.Gather()) {
		l.forward(ctx)
	}
	return nil
}

func (l *learnerRequest) forward(ctx *stage.Context) {
	ctx.Send(l.tenure.Upstream, contract.Forward{Body: bytes.Clone(l.encoder.Buf)})
	l.encoder.Reset()
}
