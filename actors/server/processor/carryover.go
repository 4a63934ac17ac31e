package processor

import (
	"cmp"
	"maps"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
)

// carryover takes the unanswered requests of kept connections from one tenure to
// the next. It belongs to the first processor of whichever tenure there is: all of a
// role's actors have stopped before the next role begins.
//
// Each request is carried out exactly once. Its record names its member, connection
// and number, and the next tenure's commit holds the request before it gets any
// record. So if the request is in the new leader's history, it is answered while the
// member catches up. By the time the member serves, it has applied all that the
// history holds of earlier epochs, and nothing else of those epochs can ever commit.
// What is still unanswered then was not carried out and never will be, and is sent
// again, in its order and ahead of anything new.
//
// That fails if the member rejoins the epoch in which it sent the request. The first
// copy may still be in the leader's mailboxes, or be proposed and unknown to an
// observer, and both copies would commit. Such a connection is closed.
type carryover struct {
	// batches holds the admitted batches that are not repaid, numbered in order.
	batches  map[*chain.Batch]uint64
	admitted uint64
	// epoch is that of the last tenure that served, which may have sent any of them.
	epoch zab.Epoch
}

// remainder is a batch's requests from an index on.
type remainder struct {
	batch *chain.Batch
	next  int32
}

func (c *carryover) add(batch *chain.Batch) {
	if !batch.Client.Kept {
		return
	}
	if c.batches == nil {
		c.batches = map[*chain.Batch]uint64{}
	}
	c.admitted++
	c.batches[batch] = c.admitted
}

func (c *carryover) remove(batch *chain.Batch) {
	if batch.Client.Kept {
		delete(c.batches, batch)
	}
}

// handOn returns what the next tenure has to answer, in the order of its admission,
// and the connections that cannot go on in it.
func (c *carryover) handOn(next contract.Tenure) (carried []remainder, lost []*chain.Client) {
	isLost := map[*chain.Client]bool{}
	byAdmission := func(a, b *chain.Batch) int { return cmp.Compare(c.batches[a], c.batches[b]) }
	for _, batch := range slices.SortedFunc(maps.Keys(c.batches), byAdmission) {
		client := batch.Client
		from := slices.IndexFunc(batch.Requests, func(r relay.Request) bool { return r.Seq >= client.Next })
		switch {
		case from < 0 || client.Gone() || isLost[client]:
			delete(c.batches, batch)
		case !next.Failover || !batch.MayWait(from) || next.Epoch <= c.epoch && goesUpstream(batch.Requests[from:]):
			delete(c.batches, batch)
			isLost[client], lost = true, append(lost, client)
		default:
			carried = append(carried, remainder{batch, int32(from)})
		}
	}
	return slices.DeleteFunc(carried, func(r remainder) bool {
		if isLost[r.batch.Client] {
			delete(c.batches, r.batch)
		}
		return isLost[r.batch.Client]
	}), lost
}

func goesUpstream(requests []relay.Request) bool {
	return slices.ContainsFunc(requests, func(r relay.Request) bool { return r.Upstream })
}
