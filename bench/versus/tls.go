package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

var tlsLoads = []loadRow{
	{row{"tls-mixed", "3 servers with TLS, 32 × 64 in flight, 90% reads"}, work{sessions: 32, inFlight: 64, readPercent: 90}},
	{row{"tls-blocking", "3 servers with TLS, 16 × 1 in flight, 90% reads"}, work{sessions: 16, inFlight: 1, readPercent: 90}},
}

// compareTLS has TLS between the members, and from the clients to them.
func (b *bench) compareTLS(ctx context.Context, t *table) error {
	dir, err := os.MkdirTemp(b.parent, "troupe-versus-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	keyStore, trustStore := filepath.Join(dir, "key.pem"), filepath.Join(dir, "trust.pem")
	config, err := selfSigned(keyStore, trustStore)
	if err != nil {
		return err
	}
	settings := map[string]string{"sslQuorum": "true", "ssl.clientAuth": "none"}
	for _, prefix := range []string{"ssl.", "ssl.quorum."} {
		settings[prefix+"keyStore.location"], settings[prefix+"keyStore.type"] = keyStore, "PEM"
		settings[prefix+"trustStore.location"], settings[prefix+"trustStore.type"] = trustStore, "PEM"
	}
	return b.onEachSide(ctx, cluster.Options{Voters: 3, TLS: true, Settings: settings}, func(sides []*servers) error {
		for _, s := range sides {
			s.tls = config
		}
		return b.compareLoads(ctx, t, sides, tlsLoads)
	})
}

// selfSigned writes one certificate for all members, and returns a client's settings that trust it.
func selfSigned(keyStore, trustStore string) (*tls.Config, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "versus"}, DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(1, 0, 0),
	}
	signed, signErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})
	config := &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
	config.RootCAs.AppendCertsFromPEM(certificate)
	return config, errors.Join(signErr, keyErr, os.WriteFile(trustStore, certificate, 0o600),
		os.WriteFile(keyStore, append(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), certificate...), 0o600))
}
