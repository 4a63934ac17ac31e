// Package certtest issues certificates for tests. It is not for use outside
// Troupe.
package certtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Identity is a key and its certificate.
type Identity struct {
	Key         *ecdsa.PrivateKey
	Certificate *x509.Certificate
	// ListAt and ResponderAt go into the certificates that it issues, as the
	// places to ask whether they are revoked.
	ListAt, ResponderAt string
	t                   testing.TB
}

// NewAuthority makes a self-signed authority.
func NewAuthority(t testing.TB) *Identity {
	return (&Identity{t: t}).sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"}, NotAfter: time.Now().Add(24 * time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	})
}

// Issue makes an identity with the subject CN=name, valid for the hosts.
func (i *Identity) Issue(name string, hosts ...string) *Identity {
	return i.IssueUntil(time.Now().Add(24*time.Hour), name, hosts...)
}

// IssueUntil is Issue with a date of expiry.
func (i *Identity) IssueUntil(expiry time.Time, name string, hosts ...string) *Identity {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: expiry}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return i.sign(template)
}

func (i *Identity) sign(template *x509.Certificate) *Identity {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	i.check(err)
	template.NotBefore = template.NotAfter.Add(-48 * time.Hour)
	template.CRLDistributionPoints, template.OCSPServer = strings.Fields(i.ListAt), strings.Fields(i.ResponderAt)
	issuer := i
	if i.Key == nil {
		issuer = &Identity{Key: key, Certificate: template}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Certificate, key.Public(), issuer.Key)
	i.check(err)
	certificate, err := x509.ParseCertificate(der)
	i.check(err)
	return &Identity{Key: key, Certificate: certificate, t: i.t}
}

func (i *Identity) check(err error) {
	if err != nil {
		i.t.Fatal(err)
	}
}

// CertificatePEM encodes the certificate.
func (i *Identity) CertificatePEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: i.Certificate.Raw})
}

// KeyPEM encodes the key.
func (i *Identity) KeyPEM() []byte {
	der, err := x509.MarshalPKCS8PrivateKey(i.Key)
	i.check(err)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
}

// KeyStore writes the key and the certificate to a PEM file, and returns its path.
func (i *Identity) KeyStore() string { return File(i.t, append(i.KeyPEM(), i.CertificatePEM()...)) }

// TrustStore writes the certificate to a PEM file, and returns its path.
func (i *Identity) TrustStore() string { return File(i.t, i.CertificatePEM()) }

// ClientConfig presents the identity and trusts the authority.
func (i *Identity) ClientConfig(authority *Identity) *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(authority.Certificate)
	return &tls.Config{
		RootCAs:      roots,
		Certificates: []tls.Certificate{{Certificate: [][]byte{i.Certificate.Raw}, PrivateKey: i.Key}},
	}
}

// File writes data to a file that goes with the test, and returns its path.
func File(t testing.TB, data []byte) string {
	path := filepath.Join(t.TempDir(), "store")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}
