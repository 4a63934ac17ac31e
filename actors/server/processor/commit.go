package processor

import (
	"cmp"
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

// work is a run of steps for final.
type work struct {
	steps []step
	// records are those among the steps, and through is the last one's zxid.
	records [][]zab.Record
	through zab.Zxid
}

// commit matches what Zab commits with the requests that wait for it.
type commit struct {
	tenure  *chain.Tenure
	order   *order
	next    work
	decoder pack.Decoder
}

func newCommit(tenure *chain.Tenure) *commit { return &commit{tenure: tenure, order: newOrder()} }

func (c *commit) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case *chain.Batch:
		c.order.add(remainder{batch: m})
	case []remainder:
		for _, carried := range m {
			c.order.add(carried)
		}
	case contract.Committed:
		return c.match(m.Records)
	case contract.Notice:
		c.decoder.Reset(m.Body)
		verdict, err := relay.DecodeVerdict(&c.decoder)
		if err != nil {
			return fmt.Errorf("reading the leader's verdict: %w", err)
		}
		c.order.answer(verdict.Conn, verdict.Seq, nil, verdict.Code)
	case contract.Serve:
		// The member has caught up, so what still waits was never carried out. It goes
		// to the leader before any connection hears that it may send more.
		ctx.Send(c.tenure.Requests, resend(c.order.unanswered()))
		c.pass(ctx)
		ctx.Send(c.downstream(), msg)
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (c *commit) match(records []zab.Record) error {
	c.next.records, c.next.through = append(c.next.records, records), zab.Last(records)
	c.order.expect(len(records))
	for i := range records {
		origin := txn.Origin{Server: zab.NoServer}
		if c.order.waiting > 0 {
			c.decoder.Reset(records[i].Body)
			if origin.Decode(&c.decoder); c.decoder.Err() != nil {
				return fmt.Errorf("reading %v: %w", records[i].Zxid, c.decoder.Err())
			}
		}
		if origin.Server == c.tenure.Self {
			c.order.answer(origin.Conn, origin.Seq, &records[i], jute.OK)
		} else {
			c.order.commitOther(&records[i])
		}
	}
	return nil
}

func (c *commit) Flush(ctx *stage.Context) error {
	c.pass(ctx)
	return nil
}

func (c *commit) pass(ctx *stage.Context) {
	if len(c.order.steps) > 0 {
		ready := c.next
		ready.steps, c.order.steps, c.next = c.order.steps, nil, work{}
		ctx.Send(c.downstream(), &ready)
	}
}

func (c *commit) downstream() *stage.Ref { return cmp.Or(c.tenure.ToBeApplied, c.tenure.Final) }

func (c *commit) Describe() string {
	return fmt.Sprintf("requests waiting for the leader: %d, connections: %d", c.order.waiting, len(c.order.lanes))
}
