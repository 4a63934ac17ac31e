package processor

import (
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
)

// spell gives the first request of each remainder as CONN.SEQ.
func spell(list []remainder) string {
	var spelt []string
	for _, r := range list {
		spelt = append(spelt, fmt.Sprintf("%d.%d", r.batch.Conn, r.batch.Requests[r.next].Seq))
	}
	return strings.Join(spelt, " ")
}

func TestWhatPassesToTheNextTenure(t *testing.T) {
	later, same := contract.Tenure{Failover: true, Epoch: 6}, contract.Tenure{Failover: true, Epoch: 5}
	// The connection has sent rw, numbered from 1, and then sr.
	for name, c := range map[string]struct {
		next    contract.Tenure
		alter   func(first *chain.Batch)
		carried string
		lost    bool
	}{
		"all":                        {next: later, carried: "1.1 1.3"},
		"what is not answered":       {next: later, alter: func(b *chain.Batch) { b.Client.Next = 2 }, carried: "1.2 1.3"},
		"nothing once all is":        {next: same, alter: func(b *chain.Batch) { b.Client.Next = 5 }},
		"nothing of one that left":   {next: later, alter: func(b *chain.Batch) { b.Client.Leave() }},
		"nothing sent to this epoch": {next: same, lost: true},
		"reads, to this epoch":       {next: same, alter: func(b *chain.Batch) { b.Client.Next = 4 }, carried: "1.4"},
		"nothing to read-only mode":  {next: contract.Tenure{Epoch: 6}, lost: true},
		"no local session's write":   {next: later, alter: func(b *chain.Batch) { b.Local = true }, lost: true},
		"no upgrade":                 {next: later, alter: func(b *chain.Batch) { b.Requests[1].Op = jute.OpCreateSession }, lost: true},
		"no handshake":               {next: later, alter: func(b *chain.Batch) { b.Requests[1].Op = relay.OpConnect }, lost: true},
		"no reads before a lost write": {
			next: same, alter: func(b *chain.Batch) { b.Requests[1].Upstream = false }, lost: true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			first, second := batchOf(1, 1, "rw"), batchOf(1, 3, "sr")
			second.Client = first.Client
			over := carryover{epoch: 5}
			over.add(first)
			over.add(second)
			if c.alter != nil {
				c.alter(first)
			}
			carried, lost := over.handOn(c.next)
			expect.Equal(t, spell(carried), c.carried)
			expect.Equal(t, len(lost) == 1, c.lost)
			expect.Equal(t, len(over.batches), len(carried))
		})
	}
}

func TestOnlyWhatTheHistoryLacksIsSentAgain(t *testing.T) {
	o, moved := newOrder(), batchOf(3, 1, "w")
	o.add(remainder{batchOf(1, 1, "wwrw"), 1})
	o.add(remainder{batch: batchOf(1, 5, "w")})
	o.add(remainder{batch: batchOf(2, 1, "w")})
	o.add(remainder{batch: moved})
	o.answer(1, 2, record(7), jute.OK)
	o.answer(2, 1, record(8), jute.OK)
	expectSteps(t, o, "1.2@7 1.3 2.1@8")

	moved.Client.Dismiss(chain.ResumedElsewhere)
	expect.Equal(t, spell(o.unanswered()), "1.4 1.5")
	expectSteps(t, o, "3.1!")
	expect.Equal(t, o.waiting, 2)
}

func TestAGapInAConnectionsWritesAbandonsIt(t *testing.T) {
	o := newOrder()
	o.add(remainder{batch: batchOf(1, 1, "wwr")})
	o.answer(1, 2, record(7), jute.OK)
	expectSteps(t, o, "1.1! 1.2! 1.3! @7")
	expect.Equal(t, spell(o.unanswered()), "")
}

func TestAMemberAdmitsOnlyWhatItsCreditCovers(t *testing.T) {
	a := newAdmission(nil, nil, []remainder{{batch: batchOf(1, 1, "www")}})
	a.credit.Requests, a.credit.Bytes = 5, 100
	large := batchOf(2, 1, "w")
	large.Bytes = 1000
	expect.Equal(t, [3]bool{a.affords(batchOf(2, 1, "ww")), a.affords(batchOf(2, 1, "www")), a.affords(large)}, [3]bool{true, false, false})
	a.charge(batchOf(1, 1, "www"), -1)
	expect.Equal(t, a.affords(large), true)
}
