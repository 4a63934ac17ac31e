package connection

import (
	"io"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/netio/report"
)

func (r *rig) noteStats() {
	stats := r.opts.Meter.Stats()
	count := stats.Durations.Count
	r.Omitted = []string{"Durations", "Remote", "Established", "LastReply"}
	r.Notef("%s, timed %d", r.Spell(stats), count)
	for _, c := range r.opts.Meter.Connections() {
		r.Notef("%s", r.Spell(c))
	}
}

func TestTheMeterCountsWhatPassesAndOutlivesConnections(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.Ignore("to ")
	r.network.Call(secureAddr, r.socket("greeting"))
	r.plant("/n", 0)
	r.send(c, read, write, read, request{jute.OpSync, &jute.PathRequest{Path: "/"}}, write, write)
	r.Wait(3 * time.Millisecond)
	r.answer(4)
	r.event(1)
	r.noteStats()
	r.Expect(`
		Stats Received=7 Sent=7 Outstanding=1 Latency={Count=5 Sum=12ms Max=3ms Last=3ms} Requests=map[getData:2 setData:3 sync:1] Reads={Count=3 Sum=6ms Max=3ms Last=3ms} Updates={Count=2 Sum=6ms Min=3ms Max=3ms Last=3ms} BytesReceived=161 BytesSent=246 Connections=2, timed 5
		Connection Received=7 Sent=7 Outstanding=1 Latency={Count=5 Sum=12ms Max=3ms Last=3ms} Session=0x9 Timeout=8s LastOp=setData LastXid=5 LastZxid=0.1
		Connection Secure`)
	first := r.opts.Meter.Connections()[0]
	expect.Equal(t, first.LastReply.Sub(first.Established), 3*time.Millisecond)

	r.opts.Meter.ResetConnectionStats()
	expect.Equal(t, r.opts.Meter.Connections()[0].Traffic, report.Traffic{Outstanding: 1})
	r.answerAll()
	r.xid = jute.XidPing - 1
	r.send(c, ping)
	expect.Equal(t, r.opts.Meter.Connections()[0].LastXid, 6)
	r.xid = 6
	r.send(c, write)
	r.Tell(r.batch.Client.Ref, chain.Routine("a test"))
	r.noteStats()
	r.Expect(`
		close client
		Stats Received=9 Sent=9 Latency={Count=7 Sum=15ms Max=3ms} Requests=map[getData:2 ping:1 setData:4 sync:1] Reads={Count=4 Sum=6ms Max=3ms} Updates={Count=3 Sum=9ms Min=3ms Max=3ms Last=3ms} BytesReceived=198 BytesSent=286 Connections=1, timed 7
		Connection Secure`)

	c = r.open("client")
	r.send(c, write)
	r.opts.Meter.ResetStats()
	expect.Equal(t, r.opts.Meter.Stats().Traffic, report.Traffic{Outstanding: 1})
	c.End(io.ErrUnexpectedEOF)
}

func TestEachKindOfRequestIsCountedUnderItsName(t *testing.T) {
	for op := jute.OpCloseSession - 1; op <= jute.OpWhoAmI+1; op++ {
		want := "unknown"
		if op == jute.OpCloseSession || op >= 0 && op <= jute.OpMultiRead || op >= jute.OpAuth && op <= jute.OpWhoAmI {
			want = op.String()
		}
		expect.Equal(t, slotName(slotOf(op)), want)
	}
}
