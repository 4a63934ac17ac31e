package report

import (
	"math"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
)

// Millis gives d in milliseconds, to Apache's four decimals.
func Millis(d time.Duration) float64 {
	return math.Round(float64(d)/100) / 1e4
}

// Monitor lists the figures of mntr, under Apache's names without their "zk_".
func Monitor(src Source) []Field {
	member, stats := src.Member(), src.Stats()
	fields := []Field{
		{"version", src.Settings().FullVersion()},
		{"server_state", member.Role.String()},
		{"avg_latency", Millis(stats.Latency.Mean())},
		{"max_latency", stats.Latency.Max.Milliseconds()},
		{"min_latency", stats.Latency.Min.Milliseconds()},
		{"packets_received", stats.Received},
		{"packets_sent", stats.Sent},
		{"num_alive_connections", stats.Connections},
		{"outstanding_requests", stats.Outstanding},
		{"znode_count", stats.Nodes},
		{"watch_count", stats.Watches},
		{"ephemerals_count", stats.Ephemerals},
		{"approximate_data_size", stats.DataBytes},
		{"global_sessions", stats.GlobalSessions},
		{"local_sessions", stats.LocalSessions},
		{"digest_mismatches_count", stats.DigestMismatches},
		{"uptime", member.Uptime.Milliseconds()},
		{"avg_fsynctime", Millis(Latency{Count: member.Fsyncs.Count, Sum: member.Fsyncs.Sum}.Mean())},
		{"cnt_fsynctime", member.Fsyncs.Count},
		{"sum_fsynctime", member.Fsyncs.Sum.Milliseconds()},
		{"cnt_snapshottime", member.Snapshots},
	}
	fields = append(fields, descriptors()...)
	if member.Config != nil {
		fields = append(fields,
			Field{"peer_state", peerState(member)},
			Field{"quorum_size", len(member.Config.Voters())},
			Field{"looking_count", member.Elections})
	}
	if member.Role == zab.Leading {
		fields = append(fields, leaderFields(member)...)
	}
	return fields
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

func leaderFields(m Member) []Field {
	followers, observers := m.Synced()
	fields := []Field{
		{"learners", len(m.Learners)},
		{"synced_followers", followers},
		{"synced_observers", observers},
		{"pending_syncs", m.PendingSyncs},
		{"leader_uptime", m.InRole.Milliseconds()},
		{"last_proposal_size", m.Proposals.Last},
		{"min_proposal_size", m.Proposals.Min},
		{"max_proposal_size", m.Proposals.Max},
	}
	// Solr counts observers among the followers, and takes the larger of
	// synced_followers and this key, which Apache has dropped.
	if observers > 0 {
		fields = append(fields, Field{"followers", followers + observers})
	}
	return fields
}
