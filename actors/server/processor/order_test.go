package processor

import (
	"fmt"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
)

// batchOf spells requests as r (read), w (write) and s (sync), numbered from seq.
func batchOf(conn, seq uint64, kinds string) *chain.Batch {
	ops := map[rune]jute.OpCode{'r': jute.OpGetData, 'w': jute.OpSetData, 's': jute.OpSync}
	batch := &chain.Batch{Batch: relay.Batch{Conn: conn}, Bytes: len(kinds), Client: new(chain.Registry).NewClient(nil, conn, true, nil)}
	for i, kind := range kinds {
		batch.Requests = append(batch.Requests, relay.Request{Seq: seq + uint64(i), Op: ops[kind], Upstream: kind != 'r'})
	}
	return batch
}

func record(zxid zab.Zxid) *zab.Record { return &zab.Record{Zxid: zxid} }

// expectSteps takes the steps so far, spelt as CONN.SEQ, @ZXID or both. An abandoned
// request ends in !.
func expectSteps(t *testing.T, o *order, want string) {
	t.Helper()
	var spelt []string
	for _, s := range o.steps {
		text := ""
		if s.batch != nil {
			text = fmt.Sprintf("%d.%d", s.batch.Conn, s.request().Seq)
		}
		if s.record != nil {
			text += fmt.Sprintf("@%d", s.record.Zxid)
		}
		if s.verdict == verdictAbandoned {
			text += "!"
		}
		spelt = append(spelt, text)
	}
	o.steps = nil
	if got := strings.Join(spelt, " "); got != want {
		t.Fatalf("steps are %q, want %q", got, want)
	}
}

func TestWriteHoldsBackOnlyItsOwnConnection(t *testing.T) {
	o := newOrder()
	o.add(remainder{batch: batchOf(1, 1, "rwr")})
	o.add(remainder{batch: batchOf(2, 1, "rr")})
	o.add(remainder{batch: batchOf(1, 4, "rwr")})
	expectSteps(t, o, "1.1 2.1 2.2")

	o.commitOther(record(7))
	o.answer(1, 2, record(8), jute.OK)
	expectSteps(t, o, "@7 1.2@8 1.3 1.4")

	o.answer(1, 5, record(9), jute.OK)
	expectSteps(t, o, "1.5@9 1.6")
	if len(o.lanes) != 0 || o.waiting != 0 {
		t.Errorf("%d lanes and %d requests are left", len(o.lanes), o.waiting)
	}
}

func TestUnmatchedCommitIsAppliedWithoutReply(t *testing.T) {
	o := newOrder()
	o.add(remainder{batch: batchOf(1, 5, "wr")})
	o.answer(9, 5, record(1), jute.OK)
	o.answer(1, 4, record(2), jute.OK)
	expectSteps(t, o, "@1 @2")
	o.answer(1, 5, record(3), jute.OK)
	expectSteps(t, o, "1.5@3 1.6")
}

func TestSyncWaitsForItsVerdict(t *testing.T) {
	o := newOrder()
	o.add(remainder{batch: batchOf(1, 1, "sr")})
	o.commitOther(record(1))
	expectSteps(t, o, "@1")
	o.answer(1, 1, nil, jute.OK)
	expectSteps(t, o, "1.1 1.2")
}

func TestLaterCommitReleasesSync(t *testing.T) {
	o := newOrder()
	o.add(remainder{batch: batchOf(1, 1, "srswsr")})
	o.answer(1, 4, record(1), jute.OK)
	expectSteps(t, o, "1.1 1.2 1.3 1.4@1")

	o.answer(1, 1, nil, jute.OK)
	o.answer(1, 3, nil, jute.OK)
	expectSteps(t, o, "")
	o.answer(1, 5, nil, jute.OK)
	expectSteps(t, o, "1.5 1.6")
}
