package replicate

import (
	"github.com/troupe-zk/troupe/actors/replica"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
)

// request proposes commands on a leader, and forwards them on a learner.
type request struct {
	service *service
	term    replica.Term
	final   *stage.Ref
	last    callID

	sequence replica.Sequencer
	draining bool
	enc      pack.Encoder
	dec      pack.Decoder
}

func requestSpec(s *service, term replica.Term, token uint64, final *stage.Ref) stage.Spec {
	return stage.Spec{
		Name: term.Role.String() + "-request", OnFailure: stage.Escalate,
		New: stage.Instance(&request{service: s, term: term, final: final, last: callID{token: token}}),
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
		if r.term.Role == zab.Leading {
			return r.propose(ctx, r.term.Self, body)
		}
		ctx.Send(r.term.Upstream, replica.Forward{Body: body})
	case replica.Forwarded:
		return r.propose(ctx, msg.From, msg.Body)
	case replica.Serve:
		r.sequence = msg.Sequence
		r.service.open(ctx.Self())
	case replica.Drain:
		r.draining = true
		ctx.Send(r.term.Upstream, replica.Drained{})
	}
	return nil
}

func (r *request) propose(ctx *stage.Context, from zab.ServerID, body []byte) error {
	e, err := decodeEntry(&r.dec, body)
	if err != nil || r.draining {
		return err
	}
	if e.command == nil {
		ctx.Send(r.term.Upstream, replica.Notify{To: from, Confirm: true, Body: body})
	} else if _, ok := r.sequence.Next(); ok {
		ctx.Send(r.term.Upstream, replica.Propose{Records: []zab.Record{r.sequence.Issue(body, nil)}})
	} else {
		r.draining = true
		ctx.Send(r.term.Upstream, replica.Exhausted{})
	}
	return nil
}
