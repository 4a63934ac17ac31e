package host

import (
	"cmp"
	"fmt"

	"github.com/troupe-zk/troupe/netio/admin"
	"github.com/troupe-zk/troupe/netio/certs"
)

// startMetrics serves /metrics on the ports of Apache's Prometheus provider.
// credentials is nil unless one of them has HTTPS.
func (h *Server) startMetrics(source admin.Source, credentials *certs.Credentials) (err error) {
	a := h.config.Admin
	opts := admin.Options{Host: cmp.Or(a.Metrics.Host, "0.0.0.0"), Port: a.Metrics.Port, MetricsOnly: true, Log: h.log}
	if credentials != nil {
		plainToo := h.config.IsSet("metricsProvider.httpPort")
		secure := opts
		secure.Port = a.HTTPS.MetricsPort
		secure.HTTPS = admin.HTTPS{Credentials: credentials, AlsoPlain: plainToo && secure.Port == opts.Port}
		if h.secureMetrics, err = admin.Start(source, secure); err != nil {
			return fmt.Errorf("metricsProvider.httpsPort: %w", err)
		}
		if !plainToo || secure.HTTPS.AlsoPlain {
			return nil
		}
	}
	if h.metrics, err = admin.Start(source, opts); err != nil {
		return fmt.Errorf("metricsProvider.httpPort: %w", err)
	}
	return nil
}
