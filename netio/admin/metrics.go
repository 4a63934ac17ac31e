package admin

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/netio/report"
)

const maxScrapes = 8

func newMetricsHandler(src Source) http.Handler {
	// A registry of its own lets several servers share a process.
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{src}, collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		MaxRequestsInFlight: maxScrapes,
		ErrorHandling:       promhttp.ContinueOnError,
	})
}

// collector reads the source at each scrape, so requests pay nothing for
// Prometheus.
type collector struct{ src Source }

// Describe names nothing in advance: the series depend on the role.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(into chan<- prometheus.Metric) {
	out, member, stats := scrape(into), c.src.Member(), c.src.Stats()
	for _, sample := range report.Figures(member, stats, c.src.Samples()) {
		out.sample(sample)
	}
	out.gauge("build_info", "Always 1.", 1, label{"version", c.src.Settings().Version})
	out.service(stats)
	out.member(member, member.Position(stats.Zxid))
	for kind, sum := range c.src.Kinds() {
		of := label{"kind", kind}
		out.gauge("actor_mailbox_messages", "Messages that wait in mailboxes.", float64(sum.Mailbox), of)
		out.counter("actor_messages_total", "Messages processed.", float64(sum.Processed), of)
		out.counter("actor_busy_seconds_total", "Time spent on messages.", sum.Busy.Seconds(), of)
		out.counter("actor_restarts_total", "Failures of actors.", float64(sum.Restarts), of)
		out.counter("actor_unhandled_messages_total", "Messages that an actor had no case for.", float64(sum.Unhandled), of)
		out.counter("actor_undeliverable_messages_total", "Messages that an actor sent to nobody.", float64(sum.Undeliverable), of)
	}
}

type scrape chan<- prometheus.Metric

type label struct{ name, value string }

func (s scrape) service(stats report.Stats) {
	for op, count := range stats.Requests {
		s.counter("requests_total", "Requests from this server's clients.", float64(count), label{"op", op})
	}
	s.histogram("request_duration_seconds", "Time from a request's arrival to its reply.", stats.Durations)
	s.gauge("outstanding_requests", "Requests that await their reply.", float64(stats.Outstanding))
	s.gauge("connections", "Open client sockets.", float64(stats.Connections))
	s.gauge("sessions", "Open sessions.", float64(stats.GlobalSessions), label{"scope", "global"})
	s.gauge("sessions", "Open sessions.", float64(stats.LocalSessions), label{"scope", "local"})
	s.gauge("watches", "Watches set on this server.", float64(stats.Watches))
	s.gauge("znodes", "Nodes in the tree.", float64(stats.Nodes))
	s.gauge("ephemerals", "Ephemeral nodes.", float64(stats.Ephemerals))
	s.gauge("data_bytes", "Size of all paths and values.", float64(stats.DataBytes))
	s.counter("digest_mismatches_total", "Times that the tree differed from the leader's.", float64(stats.DigestMismatches))
}

func (s scrape) member(m report.Member, zxid zab.Zxid) {
	for role := zab.Looking; role <= zab.ReadOnly; role++ {
		s.gauge("role", "1 for the server's role.", flag(role == m.Role), label{"role", role.String()})
	}
	s.gauge("ready", "1 while clients can write.", flag(m.Unready() == ""))
	// A whole zxid would lose digits as a float.
	s.gauge("epoch", "The high half of the last zxid applied.", float64(zxid.Epoch()))
	s.gauge("zxid_counter", "The low half of the last zxid applied.", float64(zxid.Counter()))
	s.counter("elections_total", "Elections that this server has entered.", float64(m.Elections))
	s.counter("snapshots_total", "Snapshots written.", float64(m.Snapshots))
	s.histogram("fsync_duration_seconds", "Time to make a batch of the log durable.", m.Fsyncs)
	for how, count := range map[string]uint64{"diff": m.Diffs, "trunc": m.Truncs, "snap": m.Snaps} {
		s.counter("syncs_total", "Times that a leader brought this server up to date.", float64(count), label{"how", how})
	}
	if m.Config != nil {
		s.gauge("voters", "Members that vote.", float64(len(m.Config.Voters())))
	}
	if m.Role != zab.Leading {
		return
	}
	followers, observers := m.Synced()
	s.gauge("synced_followers", "Followers that are up to date.", float64(followers))
	s.gauge("synced_observers", "Observers that are up to date.", float64(observers))
	for _, learner := range m.Learners {
		s.gauge("learner_lag_transactions", "Commits that a learner is not known to have.",
			float64(learner.Lag), label{"server", learner.ID.String()})
	}
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}

func (s scrape) gauge(name, help string, value float64, labels ...label) {
	desc := describe(name, help, labels)
	metric, err := prometheus.NewConstMetric(desc, prometheus.GaugeValue, value)
	s.send(desc, metric, err)
}

func (s scrape) counter(name, help string, value float64, labels ...label) {
	desc := describe(name, help, labels)
	metric, err := prometheus.NewConstMetric(desc, prometheus.CounterValue, value)
	s.send(desc, metric, err)
}

func (s scrape) histogram(name, help string, h report.Histogram) {
	cumulative, below := map[float64]uint64{}, uint64(0)
	for _, bucket := range h.Buckets {
		below += bucket.Count
		cumulative[bucket.UpTo.Seconds()] = below
	}
	desc := describe(name, help, nil)
	metric, err := prometheus.NewConstHistogram(desc, max(h.Count, below), h.Sum.Seconds(), cumulative)
	s.send(desc, metric, err)
}

// sample keeps the figure's name as it is, since monitors know Apache's without a prefix.
func (s scrape) sample(sample metrics.Sample) {
	var labels prometheus.Labels
	if sample.Label != "" {
		labels = prometheus.Labels{sample.Label: sample.Key}
	}
	desc := prometheus.NewDesc(sample.Name, sample.Help, nil, labels)
	var metric prometheus.Metric
	var err error
	switch sample.Kind {
	case metrics.KindCounter:
		metric, err = prometheus.NewConstMetric(desc, prometheus.CounterValue, sample.Value)
	case metrics.KindGauge:
		metric, err = prometheus.NewConstMetric(desc, prometheus.GaugeValue, sample.Value)
	case metrics.KindSummary:
		metric, err = prometheus.NewConstSummary(desc, sample.Spread.Count, sample.Spread.Sum, nil)
	}
	s.send(desc, metric, err)
}

func (s scrape) send(desc *prometheus.Desc, metric prometheus.Metric, err error) {
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s <- metric
}

func describe(name, help string, labels []label) *prometheus.Desc {
	values := prometheus.Labels{}
	for _, l := range labels {
		values[l.name] = l.value
	}
	return prometheus.NewDesc("troupe_"+name, help, nil, values)
}
