package monitor

import (
	"maps"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// maxQuotaNodes bounds the walk below /zookeeper/quota, which holds writes up.
const maxQuotaNodes = 30_000

// Samples are what the parts of the server have counted, and the quotas.
func (m *Monitor) Samples() []metrics.Sample {
	samples := m.stage.Metrics().Samples()
	if !m.server.Serving() {
		return samples
	}
	quotas := m.quotas()
	for _, top := range slices.Sorted(maps.Keys(quotas)) {
		add := func(name, help string, value int64) {
			figure := metrics.Figure{Name: "quota_" + name + "_per_namespace", Help: help, Kind: metrics.KindGauge, Label: "key"}
			samples = append(samples, metrics.Sample{Figure: figure, Key: top, Value: float64(value)})
		}
		sum := quotas[top]
		add("count_limit", "Nodes that the quotas below a top node allow.", sum.limit.Count)
		add("bytes_limit", "Bytes that the quotas below a top node allow.", sum.limit.Bytes)
		add("count_usage", "Nodes that count against those quotas.", sum.used.Count)
		add("bytes_usage", "Bytes that count against those quotas.", sum.used.Bytes)
	}
	return samples
}

type quotaSum struct{ limit, used tree.Usage }

// quotas sums the quotas up by the top node of their paths. As in Apache, a hard
// limit takes the place of a soft one, and a limit that is not set adds -1.
func (m *Monitor) quotas() map[string]quotaSum {
	t := m.server.Tree()
	t.RLock()
	defer t.RUnlock()
	limit := func(hard, soft int64) int64 {
		if hard >= 0 {
			return hard
		}
		return soft
	}
	sums := map[string]quotaSum{}
	for paths, i := []string{""}, 0; i < len(paths); i++ {
		path := paths[i]
		if dir, found := t.Find(tree.QuotaPath + path); found && len(paths)+int(dir.NumChildren()) <= maxQuotaNodes {
			for name := range dir.Children {
				paths = append(paths, path+"/"+string(name))
			}
		}
		if quota, found := t.Quota(path); found && quota.Path == path {
			top, _, _ := strings.Cut(path[1:], "/")
			top = metrics.CleanKey(top)
			sum := sums[top]
			sum.limit.Count += limit(quota.Hard.Count, quota.Soft.Count)
			sum.limit.Bytes += limit(quota.Hard.Bytes, quota.Soft.Bytes)
			sum.used.Count += quota.Used.Count
			sum.used.Bytes += quota.Used.Bytes
			sums[top] = sum
		}
	}
	return sums
}
