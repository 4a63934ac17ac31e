package admin

import (
	"maps"
	"strings"

	"github.com/troupe-zk/troupe/netio/report"
)

func (c call) connections() object { return c.listConnections(true) }

func (c call) stats() object {
	body := c.serverStats()
	maps.Copy(body, c.listConnections(false))
	return body
}

func (c call) listConnections(detailed bool) object {
	plain, secure := []object{}, []object{}
	for _, conn := range c.Connections() {
		if conn.Secure {
			secure = append(secure, describeConnection(conn, detailed))
		} else {
			plain = append(plain, describeConnection(conn, detailed))
		}
	}
	return object{"connections": plain, "secure_connections": secure}
}

func describeConnection(c report.Connection, detailed bool) object {
	info := object{
		"remote_socket_address": strings.TrimPrefix(c.Address(), "/"),
		"interest_ops":          c.Interest(),
		"outstanding_requests":  c.Outstanding,
		"packets_received":      c.Received,
		"packets_sent":          c.Sent,
	}
	if detailed {
		maps.Copy(info, object{
			"session_id":         c.Session,
			"session_timeout":    c.Timeout.Milliseconds(),
			"established":        report.UnixMillis(c.Established),
			"last_operation":     c.OpLabel(),
			"last_cxid":          c.LastXid,
			"last_zxid":          c.LastZxid,
			"last_response_time": report.UnixMillis(c.LastReply),
			"last_latency":       c.Latency.Last.Milliseconds(),
			"min_latency":        c.Latency.Min.Milliseconds(),
			"avg_latency":        c.Latency.Mean().Milliseconds(),
			"max_latency":        c.Latency.Max.Milliseconds(),
		})
	}
	return info
}

func (c call) resetConnections() object {
	c.ResetConnectionStats()
	return object{}
}

func (c call) dump() object {
	sessions := c.Sessions()
	return object{
		"expiry_time_to_session_ids":    report.Deadlines(sessions),
		"session_id_to_ephemeral_paths": report.Ephemerals(sessions),
	}
}

func (c call) watches() object {
	return object{"session_id_to_watched_paths": report.WatchesBySession(c.Watches())}
}

func (c call) watchesByPath() object {
	return object{"path_to_session_ids": report.WatchesByPath(c.Watches())}
}

func (c call) watchSummary() object {
	s := c.WatchSummary()
	return object{"num_connections": s.Sessions, "num_paths": s.Paths, "num_total_watches": s.Total}
}
