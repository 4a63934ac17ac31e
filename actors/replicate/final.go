package replicate

import (
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
)

// expected tells final of a call that is on its way.
type expected struct {
	id   callID
	call *call
}

// Discard fails the call, which may have left all the same.
func (e expected) Discard() { e.call.finish(nil, ErrOutcomeUnknown) }

// final applies commands and answers this member's calls.
type final struct {
	service *service
	tenure  contract.Tenure
	waiting map[callID]*call
	dec     pack.Decoder
}

func finalSpec(s *service, tenure contract.Tenure) stage.Spec {
	return stage.Spec{
		Name: "final", OnFailure: stage.Escalate, Blocking: true,
		New: stage.Instance(&final{service: s, tenure: tenure, waiting: map[callID]*call{}}),
	}
}

func (f *final) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case expected:
		f.waiting[msg.id] = msg.call
	case contract.Committed:
		for _, record := range msg.Records {
			e, err := decodeEntry(&f.dec, record.Body)
			if err != nil {
				return err
			}
			f.answer(e.id, f.service.apply(record.Zxid, e.command))
		}
		ctx.Send(f.tenure.Applied, contract.Applied{Zxid: zab.Last(msg.Records)})
	case contract.Notice:
		e, err := decodeEntry(&f.dec, msg.Body)
		f.answer(e.id, nil)
		return err
	case stage.Stopping:
		for _, c := range f.waiting {
			c.finish(nil, ErrOutcomeUnknown)
		}
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (f *final) answer(id callID, result []byte) {
	if c, ok := f.waiting[id]; ok {
		delete(f.waiting, id)
		c.finish(result, nil)
	}
}
