package replicate

import (
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
)

// request proposes commands on a leader, and forwards them on a learner.
type request struct {
	service *service
	tenure  contract.Tenure
	final   *stage.Ref
	last    callID

	sequence contract.Sequencer
	draining bool
	enc      pack.Encoder
	dec      pack.Decoder
}

func requestSpec(s *service, tenure contract.Tenure, token uint64, final *stage.Ref) stage.Spec {
	return stage.Spec{
		Name: tenure.Role.String() + "-request", OnFailure: stage.Escalate,
		New: stage.Instance(&request{service: s, tenure: tenure, final: final, last: callID{token: token}}),
	}
}

func (r *request) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case *call:
		if r.draining {
			msg.Discard()
			return nil
		}
		r.last.serial++
		ctx.Send(r.final, expected{r.last, msg})
		body := entry{r.last, msg.command}.encode(&r.enc)
		if r.tenure.Role == zab.Leading {
			return r.propose(ctx, r.tenure.Self, body)
		}
		ctx.Send(r.tenure.Upstream, contract.Forward{Body: body})
	case contract.Forwarded:
		return r.propose(ctx, msg.From, msg.Body)
	case contract.Serve:
		r.sequence = msg.Sequence
		r.service.open(ctx.Self())
	case contract.Drain:
		r.draining = true
		ctx.Send(r.tenure.Upstream, contract.Drained{})
	case contract.Followers: // the membership never changes
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (r *request) propose(ctx *stage.Context, from zab.ServerID, body []byte) error {
	e, err := decodeEntry(&r.dec, body)
	if err != nil || r.draining {
		return err
	}
	if e.command == nil {
		ctx.Send(r.tenure.Upstream, contract.Notify{To: from, Confirm: true, Body: body})
	} else if _, ok := r.sequence.Next(); ok {
		ctx.Send(r.tenure.Upstream, contract.Propose{Records: []zab.Record{r.sequence.Issue(body, nil)}})
	} else {
		r.draining = true
		ctx.Send(r.tenure.Upstream, contract.Exhausted{})
	}
	return nil
}
