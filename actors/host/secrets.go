package host

import (
	"crypto/tls"
	"fmt"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/netio/certs"
	"github.com/troupe-zk/troupe/netio/revocation"
	"github.com/troupe-zk/troupe/persistence/zoocfg"
)

// secrets are the contents of the files that the settings name. Each is nil if
// it is not in use.
type secrets struct {
	clients, peers, admin, metrics *certs.Credentials
	logins                         logins
}

// Check reads the key stores and the JAAS file as Start would, and logs the same
// warnings about them.
func Check(config *zoocfg.Config, log zerolog.Logger) error {
	_, err := loadSecrets(config, log)
	return err
}

func loadSecrets(config *zoocfg.Config, log zerolog.Logger) (s secrets, err error) {
	if config.Clients.UsesTLS() {
		if s.clients, err = openStores(config.Clients.TLS, log); err != nil {
			return s, fmt.Errorf("TLS for clients: %w", err)
		}
	}
	if config.Ensemble.UsesTLS() {
		if s.peers, err = openStores(config.Ensemble.TLS, log); err != nil {
			return s, fmt.Errorf("TLS between members: %w", err)
		}
	}
	if config.Admin.OnAdmin() {
		if s.admin, err = openStores(config.AdminTLS(), log); err != nil {
			return s, fmt.Errorf("HTTPS on the admin port: %w", err)
		}
	}
	if config.Admin.OnMetrics() {
		if s.metrics, err = openStores(config.Admin.HTTPS.Metrics, log); err != nil {
			return s, fmt.Errorf("HTTPS on the metrics port: %w", err)
		}
	}
	s.logins, err = loadLogins(config, log)
	return s, err
}

func openStores(t zoocfg.TLS, log zerolog.Logger) (*certs.Credentials, error) {
	clientAuth := tls.RequireAndVerifyClientCert
	switch t.ClientAuth {
	case zoocfg.ClientAuthNeed:
	case zoocfg.ClientAuthWant:
		clientAuth = tls.VerifyClientCertIfGiven
	case zoocfg.ClientAuthNone:
		clientAuth = tls.NoClientCert
	}
	var revoked *revocation.Checker
	if t.CRL || t.OCSP {
		revoked = revocation.New(t.OCSP)
	}
	return certs.Open(certs.Options{
		KeyStore: certs.Store(t.KeyStore), TrustStore: certs.Store(t.TrustStore),
		ClientAuth: clientAuth, AnyHost: !t.VerifyHosts,
		Protocols: t.Protocols, CipherSuites: t.CipherSuites, Revocation: revoked, Log: log,
	})
}
