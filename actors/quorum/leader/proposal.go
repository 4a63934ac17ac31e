package leader

import (
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
)

// proposal joins what the service has prepared into one batch, and starts it on
// its two ways: to the followers, and to the leader's own log.
type proposal struct {
	published *status.Published
	sync      *stage.Ref
	batch     []zab.Record
	last      zab.Zxid
	// first, if set, is stored ahead of the first record.
	first *logwriter.StoreMeta
}

func proposalSpec(published *status.Published, sync *stage.Ref, first *logwriter.StoreMeta) stage.Spec {
	return stage.Spec{Name: "proposal", OnFailure: stage.Escalate, New: stage.Instance(&proposal{published: published, sync: sync, first: first})}
}

func (p *proposal) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case contract.Propose:
		if p.batch == nil {
			p.batch = slices.Clip(m.Records) // so that appending leaves the sender's array alone
		} else {
			p.batch = append(p.batch, m.Records...)
		}
	case contract.Notify, contract.Drained, contract.Exhausted, contract.Compared:
		p.propose(ctx)
		ctx.Send(ctx.Parent(), msg)
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (p *proposal) Flush(ctx *stage.Context) error {
	p.propose(ctx)
	return nil
}

func (p *proposal) propose(ctx *stage.Context) {
	batch := p.batch
	if p.batch = nil; len(batch) == 0 {
		return
	}
	p.last = zab.Last(batch)
	if p.first != nil {
		ctx.Log().Warn().Msg("this directory was a member of an ensemble, and now takes writes without it. If it rejoins that ensemble, they will be set aside")
		ctx.Send(p.sync, *p.first)
		p.first = nil
	}
	// The leader first: it must know of the records before their acknowledgement.
	ctx.Send(ctx.Parent(), contract.Propose{Records: batch})
	ctx.Send(p.sync, logwriter.Append{Records: batch})
	p.published.Update(func(s *status.Status) {
		if s.Role == zab.Leading {
			metrics.Proposals.Add(ctx.Metrics(), len(batch))
		}
		for i := range batch {
			size := len(batch[i].Body)
			if s.MinProposalBytes == 0 || size < s.MinProposalBytes {
				s.MinProposalBytes = size
			}
			s.LastProposalBytes, s.MaxProposalBytes = size, max(s.MaxProposalBytes, size)
		}
	})
}

func (p *proposal) Describe() string { return fmt.Sprintf("last proposed %v", p.last) }
