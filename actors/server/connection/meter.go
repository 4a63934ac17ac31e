package connection

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/netio/report"
)

// Meter counts client traffic for outsiders to read. No decision rests on it.
// Each connection counts on a gauge of its own, and readers add those up, so that
// connections share nothing while they work. The zero value is ready.
type Meter struct {
	localSessions atomic.Int64

	mu     sync.Mutex
	gauges map[*gauge]struct{}
	opened uint64
	closed totals
}

// gauge is one connection's figures.
type gauge struct {
	mu     sync.Mutex
	number uint64
	shown  report.Connection
	lastOp jute.OpCode
	// lastReply counts from the connection's start, which spares reading the wall clock.
	lastReply time.Duration
	// totals repeats the traffic, because srst and crst reset one each.
	totals totals
}

type totals struct {
	traffic           report.Traffic
	byOp              opCounts
	durations         report.Timings
	reads, updates    report.Latency
	bytesIn, bytesOut uint64
}

// opCounts has a slot for each opcode that slotOf tells apart.
type opCounts [slots]uint64

// The opcodes come in two dense runs, and the rest get a slot each.
const (
	lowOps           = int(jute.OpMultiRead) + 1
	highOps          = int(jute.OpWhoAmI-jute.OpAuth) + 1
	slotCloseSession = lowOps + highOps
	slotUnknown      = slotCloseSession + 1
	slots            = slotUnknown + 1
)

func slotOf(op jute.OpCode) int {
	switch {
	case op >= 0 && op <= jute.OpMultiRead:
		return int(op)
	case op >= jute.OpAuth && op <= jute.OpWhoAmI:
		return lowOps + int(op-jute.OpAuth)
	case op == jute.OpCloseSession:
		return slotCloseSession
	}
	return slotUnknown
}

func slotName(slot int) string {
	switch {
	case slot < lowOps:
		return jute.OpCode(slot).String()
	case slot < slotCloseSession:
		return (jute.OpAuth + jute.OpCode(slot-lowOps)).String()
	case slot == slotCloseSession:
		return jute.OpCloseSession.String()
	}
	return "unknown"
}

func (m *Meter) open(shown report.Connection) *gauge {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.gauges == nil {
		m.gauges = map[*gauge]struct{}{}
	}
	m.opened++
	g := &gauge{number: m.opened, shown: shown}
	m.gauges[g] = struct{}{}
	return g
}

func (m *Meter) close(g *gauge) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.gauges, g)
	g.totals.traffic.Outstanding = 0
	m.closed.add(&g.totals)
}

// each visits every gauge under its lock. The caller holds m.mu.
func (m *Meter) each(visit func(*gauge)) {
	for g := range m.gauges {
		g.mu.Lock()
		visit(g)
		g.mu.Unlock()
	}
}

// Stats fills in the figures of traffic, connections and local sessions.
func (m *Meter) Stats() report.Stats {
	m.mu.Lock()
	defer m.mu.Unlock()
	sum := m.closed
	m.each(func(g *gauge) { sum.add(&g.totals) })
	stats := report.Stats{
		Traffic: sum.traffic, Requests: map[string]uint64{},
		Durations: sum.durations.Histogram(),
		Reads:     sum.reads, Updates: sum.updates, BytesReceived: sum.bytesIn, BytesSent: sum.bytesOut,
		Connections: len(m.gauges), LocalSessions: int(m.localSessions.Load()),
	}
	for slot, count := range sum.byOp {
		if count > 0 {
			stats.Requests[slotName(slot)] = count
		}
	}
	return stats
}

// Connections lists every socket, oldest first.
func (m *Meter) Connections() []report.Connection {
	m.mu.Lock()
	gauges := slices.SortedFunc(maps.Keys(m.gauges), func(a, b *gauge) int { return cmp.Compare(a.number, b.number) })
	m.mu.Unlock()
	list := make([]report.Connection, len(gauges))
	for i, g := range gauges {
		g.mu.Lock()
		if list[i] = g.shown; g.lastOp != jute.OpNotification {
			list[i].LastOp, list[i].LastReply = g.lastOp.String(), g.shown.Established.Add(g.lastReply)
		}
		g.mu.Unlock()
	}
	return list
}

// ResetStats resets the traffic that Stats reports.
func (m *Meter) ResetStats() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed.traffic = report.Traffic{}
	m.each(func(g *gauge) { g.totals.traffic = report.Traffic{Outstanding: g.totals.traffic.Outstanding} })
}

// ResetConnectionStats resets the traffic that Connections reports.
func (m *Meter) ResetConnectionStats() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.each(func(g *gauge) { g.shown.Traffic = report.Traffic{Outstanding: g.shown.Outstanding} })
}

func (t *totals) add(other *totals) {
	addTraffic(&t.traffic, other.traffic)
	for slot, count := range other.byOp {
		t.byOp[slot] += count
	}
	t.durations.Add(&other.durations)
	t.reads.Add(other.reads)
	t.updates.Add(other.updates)
	t.bytesIn += other.bytesIn
	t.bytesOut += other.bytesOut
}

func addTraffic(sum *report.Traffic, more report.Traffic) {
	sum.Received += more.Received
	sum.Sent += more.Sent
	sum.Outstanding += more.Outstanding
	sum.Latency.Add(more.Latency)
}

// count adds to both of the gauge's records of traffic. The caller holds g.mu.
func (g *gauge) count(traffic report.Traffic) {
	addTraffic(&g.shown.Traffic, traffic)
	addTraffic(&g.totals.traffic, traffic)
}

// replied counts replies that each took as long. The caller holds g.mu.
func (g *gauge) replied(reads, updates int, took time.Duration) {
	latency := func(n int) report.Latency {
		return report.Latency{Count: uint64(n), Sum: time.Duration(n) * took, Min: took, Max: took, Last: took}
	}
	g.count(report.Traffic{Sent: uint64(reads + updates), Latency: latency(reads + updates)})
	g.totals.durations.Observe(reads+updates, took)
	g.totals.reads.Add(latency(reads))
	g.totals.updates.Add(latency(updates))
}
