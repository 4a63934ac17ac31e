package zoocfg

import "slices"

// HTTPS holds TLS for the admin port and the metrics port.
type HTTPS struct {
	// AdminOnly and AdminToo put TLS on the admin port, instead of plain HTTP or
	// beside it, with the stores under ssl.quorum.
	AdminOnly, AdminToo, AdminNeedsCertificate bool
	// MetricsPort is zero for none.
	MetricsPort int
	Metrics     TLS

	metricsNeeds, metricsWants bool
}

// OnAdmin reports whether the admin port speaks TLS.
func (a *Admin) OnAdmin() bool { return a.Enabled && (a.HTTPS.AdminOnly || a.HTTPS.AdminToo) }

// OnMetrics reports whether a metrics port speaks TLS.
func (a *Admin) OnMetrics() bool { return a.Prometheus && a.HTTPS.MetricsPort > 0 }

// AdminTLS is the admin port's TLS.
func (c *Config) AdminTLS() TLS {
	t := c.Ensemble.TLS
	if t.ClientAuth = ClientAuthNone; c.Admin.HTTPS.AdminNeedsCertificate {
		t.ClientAuth = ClientAuthNeed
	}
	return t
}

func httpsSettings(h *HTTPS) []setting {
	const prefix = "metricsProvider.ssl."
	return slices.Concat([]setting{
		{"admin.forceHttps", "false", boolean(&h.AdminOnly), "Serve only HTTPS on the admin port, with the stores under `ssl.quorum.`"},
		{"admin.portUnification", "false", boolean(&h.AdminToo), "Serve both HTTPS and HTTP there"},
		{"admin.needClientAuth", "false", boolean(&h.AdminNeedsCertificate), "An HTTPS caller must show a certificate that `ssl.quorum.trustStore` accepts"},
		{"metricsProvider.httpsPort", "0", numberIn(&h.MetricsPort, -1, 1<<16-1), "Port for `/metrics` over HTTPS. Plain HTTP is then served only if `metricsProvider.httpPort` is set, which may be the same port"},
	},
		storeSettings(prefix+"keyStore.", &h.Metrics.KeyStore, "File with that port's key and certificate chain"),
		storeSettings(prefix+"trustStore.", &h.Metrics.TrustStore, "File with the certificates that it trusts"),
		[]setting{
			{prefix + "need.client.auth", "true", boolean(&h.metricsNeeds), "A caller must show a certificate"},
			{prefix + "want.client.auth", "true", boolean(&h.metricsWants), "Otherwise, a caller is asked for one"},
			{prefix + "enabledProtocols", "", list(&h.Metrics.Protocols), "As `ssl.enabledProtocols`"},
			{prefix + "ciphersuites", "", list(&h.Metrics.CipherSuites), "As `ssl.ciphersuites`"},
		})
}

func (l *loader) resolveHTTPS() error {
	a, h := &l.config.Admin, &l.config.Admin.HTTPS
	switch missing := l.config.Ensemble.TLS.lacks(h.AdminNeedsCertificate); {
	case a.OnAdmin() && missing != "":
		return l.errorAt(l.firstSet("admin.forceHttps", "admin.portUnification"), "HTTPS cannot work yet; set ssl.quorum.%s.location", missing)
	case a.Enabled && h.AdminNeedsCertificate && !h.AdminOnly:
		l.warn(l.errorAt("admin.needClientAuth", "a caller over plain HTTP needs no certificate; set admin.forceHttps=true"))
	}
	switch missing := h.Metrics.lacks(h.metricsNeeds); {
	case !a.OnMetrics():
		if h.MetricsPort > 0 {
			l.warn(l.errorAt("metricsProvider.httpsPort", "no effect unless metricsProvider.className is Apache's PrometheusMetricsProvider"))
		}
	case missing != "":
		return l.errorAt("metricsProvider.httpsPort", "HTTPS cannot work yet; set metricsProvider.ssl.%s.location", missing)
	case h.metricsNeeds:
		h.Metrics.ClientAuth = ClientAuthNeed
	case h.metricsWants && h.Metrics.TrustStore.Path != "":
		h.Metrics.ClientAuth = ClientAuthWant
	default:
		h.Metrics.ClientAuth = ClientAuthNone
	}
	return nil
}
