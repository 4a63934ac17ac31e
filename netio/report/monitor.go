package report

import (
	"math"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
)

// Millis gives d in milliseconds, to Apache's four decimals.
func Millis(d time.Duration) float64 { return fourDecimals(metrics.Millis(d)) }

func fourDecimals(x float64) float64 { return math.Round(x*1e4) / 1e4 }

const avgLatency = "avg_latency"

// Monitor lists the figures of mntr, under Apache's names without their "zk_".
func Monitor(src Source) []Field {
	member := src.Member()
	fields := []Field{{"version", src.Settings().FullVersion()}, {"server_state", member.Role.String()}}
	if member.Config != nil {
		fields = append(fields, Field{"peer_state", peerState(member)})
	}
	for _, sample := range Figures(member, src.Stats(), src.Samples()) {
		name, spread := sample.Name, sample.Spread
		if sample.Label != "" {
			name = sample.Key + "_" + name
		}
		switch {
		case sample.Kind == metrics.KindSummary:
			// Monitors parse all but the mean as integers.
			fields = append(fields,
				Field{"avg_" + name, fourDecimals(spread.Mean())}, Field{"min_" + name, int64(spread.Min)}, Field{"max_" + name, int64(spread.Max)},
				Field{"cnt_" + name, spread.Count}, Field{"sum_" + name, int64(spread.Sum)})
		case name == avgLatency || sample.Value != math.Trunc(sample.Value):
			fields = append(fields, Field{name, sample.Value})
		case sample.Value >= math.MaxInt64: // as an unlimited number of descriptors is
			fields = append(fields, Field{name, int64(math.MaxInt64)})
		default:
			fields = append(fields, Field{name, int64(sample.Value)})
		}
	}
	return fields
}

// Figures lists every number that mntr and Prometheus have in common: those that
// follow from a server's state, and then those that were counted.
func Figures(member Member, stats Stats, counted []metrics.Sample) []metrics.Sample {
	var f figures
	f.service(stats)
	f.descriptors()
	f.gauge("uptime", "Milliseconds since the server started.", float64(member.Uptime.Milliseconds()))
	h := member.Fsyncs
	f.summary("fsynctime", "Milliseconds to make a batch of the log durable.", Latency{Count: h.Count, Sum: h.Sum, Min: h.Min, Max: h.Max}.spread())
	if member.Config != nil {
		f.gauge("quorum_size", "Members that vote.", float64(len(member.Config.Voters())))
		f.counter("looking_count", "Times that this member began to look for a leader.", member.Elections)
	}
	if member.Role == zab.Leading {
		f.leader(member)
	}
	return append(f, counted...)
}

type figures []metrics.Sample

func (f *figures) gauge(name, help string, value float64) {
	*f = append(*f, metrics.Sample{Figure: metrics.Figure{Name: name, Help: help, Kind: metrics.KindGauge}, Value: value})
}

func (f *figures) counter(name, help string, value uint64) {
	*f = append(*f, metrics.Sample{Figure: metrics.Figure{Name: name, Help: help, Kind: metrics.KindCounter}, Value: float64(value)})
}

func (f *figures) summary(name, help string, spread metrics.Spread) {
	*f = append(*f, metrics.Sample{Figure: metrics.Figure{Name: name, Help: help, Kind: metrics.KindSummary}, Spread: spread})
}

func (l Latency) spread() metrics.Spread {
	return metrics.Spread{Count: l.Count, Sum: Millis(l.Sum), Min: Millis(l.Min), Max: Millis(l.Max)}
}

func (f *figures) service(stats Stats) {
	f.gauge(avgLatency, "Mean milliseconds from a request to its reply, since the last reset.", Millis(stats.Latency.Mean()))
	f.gauge("max_latency", "The longest of those times.", float64(stats.Latency.Max.Milliseconds()))
	f.gauge("min_latency", "The shortest of those times.", float64(stats.Latency.Min.Milliseconds()))
	f.gauge("packets_received", "Frames from clients, since the last reset.", float64(stats.Received))
	f.gauge("packets_sent", "Frames to clients, since the last reset.", float64(stats.Sent))
	f.summary("readlatency", "Milliseconds from a request that is no write to its reply.", stats.Reads.spread())
	f.summary("updatelatency", "Milliseconds from a write to its reply.", stats.Updates.spread())
	f.counter("bytes_received_count", "Bytes from clients.", stats.BytesReceived)
	f.counter("troupe_sent_bytes_total", "Bytes to clients, in replies and events.", stats.BytesSent)
	f.gauge("num_alive_connections", "Open client sockets.", float64(stats.Connections))
	f.gauge("outstanding_requests", "Requests that await their reply.", float64(stats.Outstanding))
	f.gauge("znode_count", "Nodes in the tree.", float64(stats.Nodes))
	f.gauge("watch_count", "Watches set on this server.", float64(stats.Watches))
	f.gauge("ephemerals_count", "Ephemeral nodes.", float64(stats.Ephemerals))
	f.gauge("approximate_data_size", "Bytes in all paths and values.", float64(stats.DataBytes))
	f.gauge("global_sessions", "Sessions that the ensemble knows.", float64(stats.GlobalSessions))
	f.gauge("local_sessions", "Sessions that only this server knows.", float64(stats.LocalSessions))
	f.counter("digest_mismatches_count", "Times that a learner's tree differed from this leader's.", stats.DigestMismatches)
}

func peerState(m Member) string {
	switch m.Role {
	case zab.Leading:
		return "leading - " + m.Phase
	case zab.Following:
		return "following - " + m.Phase
	case zab.Observing:
		return "observing - " + m.Phase
	default:
		return "leaderelection"
	}
}

func (f *figures) leader(m Member) {
	followers, observers := m.Synced()
	nonVoting := 0
	for _, learner := range m.Learners {
		if learner.Synced && !learner.Observer && m.Config != nil && !m.Config.IsVoter(learner.ID) {
			nonVoting++
		}
	}
	f.gauge("learners", "Followers and observers that are connected.", float64(len(m.Learners)))
	f.gauge("synced_followers", "Followers that are up to date.", float64(followers))
	f.gauge("synced_non_voting_followers", "Those of them that have no vote.", float64(nonVoting))
	f.gauge("synced_observers", "Observers that are up to date.", float64(observers))
	f.gauge("pending_syncs", "Requests that wait on the leader for earlier writes.", float64(m.PendingSyncs))
	f.gauge("leader_uptime", "Milliseconds since this member began to lead.", float64(m.InRole.Milliseconds()))
	f.gauge("last_proposal_size", "Bytes in the last proposal, or -1.", float64(m.Proposals.Last))
	f.gauge("min_proposal_size", "Bytes in the smallest proposal, or -1.", float64(m.Proposals.Min))
	f.gauge("max_proposal_size", "Bytes in the largest proposal, or -1.", float64(m.Proposals.Max))
	// Solr counts observers among the followers, and takes the larger of
	// synced_followers and this key, which Apache has dropped.
	if observers > 0 {
		f.gauge("followers", "Followers and observers that are up to date.", float64(followers+observers))
	}
}
