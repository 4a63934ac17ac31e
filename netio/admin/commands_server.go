package admin

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

func (call) succeed() object { return object{} }

func (c call) configuration() object {
	s := c.Settings()
	return object{
		"client_port":                cmp.Or(s.ClientPort, -1),
		"data_dir":                   s.DataDir,
		"data_log_dir":               s.LogDir,
		"tick_time":                  s.Tick.Milliseconds(),
		"max_client_cnxns":           s.MaxClientCnxns,
		"min_session_timeout":        s.MinSessionTimeout.Milliseconds(),
		"max_session_timeout":        s.MaxSessionTimeout.Milliseconds(),
		"server_id":                  s.ServerID,
		"client_port_listen_backlog": cmp.Or(s.ListenBacklog, -1),
	}
}

func (c call) initialConfiguration() object {
	properties := c.Settings().PublicProperties()
	var text strings.Builder
	for _, key := range slices.Sorted(maps.Keys(properties)) {
		fmt.Fprintf(&text, "%s=%s\n", key, properties[key])
	}
	return object{"initial_configuration": text.String()}
}

func (c call) systemProperties() object {
	body := c.environment()
	for key, value := range c.Settings().PublicProperties() {
		body["zookeeper."+strings.TrimPrefix(key, "zookeeper.")] = value
	}
	return body
}

func (c call) environment() object { return fromFields(c.Settings().Environment()) }

func (c call) monitor() object { return fromFields(report.Monitor(c)) }

func fromFields(fields []report.Field) object {
	body := object{}
	for _, field := range fields {
		body[field.Key] = field.Value
	}
	return body
}

func (c call) serverStats() object {
	member, stats, disk := c.Member(), c.Stats(), c.Disk()
	body := object{
		"version":    c.Settings().FullVersion(),
		"read_only":  member.Role == zab.ReadOnly,
		"node_count": stats.Nodes,
		"server_stats": object{
			"server_state":                 member.Role.String(),
			"packets_sent":                 stats.Sent,
			"packets_received":             stats.Received,
			"outstanding_requests":         stats.Outstanding,
			"min_latency":                  stats.Latency.Min.Milliseconds(),
			"avg_latency":                  report.Millis(stats.Latency.Mean()),
			"max_latency":                  stats.Latency.Max.Milliseconds(),
			"data_dir_size":                disk.DataBytes,
			"log_dir_size":                 disk.LogBytes,
			"last_processed_zxid":          member.Position(stats.Zxid),
			"num_alive_client_connections": stats.Connections,
			"uptime":                       member.Uptime.Milliseconds(),
		},
	}
	if sizes := member.Proposals; member.Role == zab.Leading {
		body["proposal_stats"] = object{"last_buffer_size": sizes.Last, "min_buffer_size": sizes.Min, "max_buffer_size": sizes.Max}
	}
	return body
}

func (c call) resetStats() object {
	c.ResetStats()
	return object{}
}

func (c call) isReadOnly() object { return object{"read_only": c.Member().Role == zab.ReadOnly} }

func (c call) dirs() object {
	disk := c.Disk()
	return object{"datadir_size": disk.DataBytes, "logdir_size": disk.LogBytes}
}

func (c call) lastSnapshot() object {
	disk := c.Disk()
	if disk.SnapshotTime.IsZero() {
		return object{"zxid": "ffffffffffffffff", "timestamp": -1}
	}
	return object{"zxid": strconv.FormatUint(uint64(disk.Snapshot), 16), "timestamp": disk.SnapshotTime.Unix()}
}

func (c call) hash() object {
	zxid, digest, err := c.Digest()
	if err != nil {
		return failure("Cannot read the tree: " + err.Error())
	}
	return object{"digests": []object{{"zxid": zxid, "digest": int64(digest)}}}
}

func (c call) getTraceMask() object { return object{"tracemask": c.TraceMask()} }

func (c call) setTraceMask() object {
	const usage = "setTraceMask requires long traceMask argument"
	query := c.request.URL.Query()
	if !query.Has("traceMask") {
		return failure(usage)
	}
	mask, err := strconv.ParseInt(query.Get("traceMask"), 10, 64)
	if err != nil {
		return failure(usage + ", got " + query.Get("traceMask"))
	}
	c.SetTraceMask(mask)
	return c.getTraceMask()
}
