package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"slices"
	"strings"
	"testing"

	"github.com/pavlo-v-chernykh/keystore-go/v4"
	"github.com/youmark/pkcs8"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

const password = "s3cret-word"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// formats returns a key store and a trust store in each format.
func formats(t *testing.T, authority, id *certtest.Identity) map[string][2][]byte {
	issuers := []*x509.Certificate{authority.Certificate}
	jks := func(set func(keystore.KeyStore) error) []byte {
		store, out := keystore.New(), new(bytes.Buffer)
		if err := set(store); err != nil {
			t.Fatal(err)
		}
		if err := store.Store(out, []byte(password)); err != nil {
			t.Fatal(err)
		}
		return out.Bytes()
	}
	encrypted := pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY", Bytes: must(pkcs8.MarshalPrivateKey(id.Key, []byte(password), nil))})
	return map[string][2][]byte{
		"PEM, issuer first": {slices.Concat(authority.CertificatePEM(), id.CertificatePEM(), encrypted), authority.CertificatePEM()},
		"PKCS12":            {must(pkcs12.Modern.Encode(id.Key, id.Certificate, issuers, password)), must(pkcs12.Modern.EncodeTrustStore(issuers, password))},
		"JKS": {
			jks(func(s keystore.KeyStore) error {
				return s.SetPrivateKeyEntry("key", keystore.PrivateKeyEntry{
					PrivateKey:       must(x509.MarshalPKCS8PrivateKey(id.Key)),
					CertificateChain: []keystore.Certificate{{Type: "X.509", Content: id.Certificate.Raw}},
				}, []byte(password))
			}),
			jks(func(s keystore.KeyStore) error {
				return s.SetTrustedCertificateEntry("ca", keystore.TrustedCertificateEntry{
					Certificate: keystore.Certificate{Type: "X.509", Content: authority.Certificate.Raw},
				})
			}),
		},
	}
}

func expectRefusal(t *testing.T, store Store, want string) {
	t.Helper()
	_, err := Open(Options{KeyStore: store})
	if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), store.Path) {
		t.Errorf("got %v, want the file's name and %q", err, want)
	}
}

func TestEveryFormat(t *testing.T) {
	authority := certtest.NewAuthority(t)
	id := authority.Issue("server", "one.example")
	for name, stores := range formats(t, authority, id) {
		t.Run(name, func(t *testing.T) {
			keys, trust := certtest.File(t, stores[0]), certtest.File(t, stores[1])
			c, err := Open(Options{
				KeyStore:   Store{Path: keys, Password: password},
				TrustStore: Store{Path: trust, PasswordFile: certtest.File(t, []byte(password+"\r\n"))},
			})
			if err != nil {
				t.Fatal(err)
			}
			if got := c.ServerConfig().Certificates[0]; !bytes.Equal(got.Certificate[0], id.Certificate.Raw) || !id.Key.Equal(got.PrivateKey) {
				t.Error("another identity was loaded")
			}
			if err := c.verifyServer([]*x509.Certificate{id.Certificate}, "one.example"); err != nil {
				t.Error(err)
			}
			expectRefusal(t, Store{Path: keys, Password: "another"}, "the password is wrong")
			expectRefusal(t, Store{Path: trust, Password: password}, "no private key")
			expectRefusal(t, Store{Path: certtest.File(t, stores[0][:len(stores[0])/2]), Password: password}, "")
		})
	}
}

func TestUnusableKeyStores(t *testing.T) {
	authority := certtest.NewAuthority(t)
	id := authority.Issue("server")
	for want, path := range map[string]string{
		"no certificate":        certtest.File(t, id.KeyPEM()),
		"none of its":           certtest.File(t, append(id.KeyPEM(), authority.CertificatePEM()...)),
		"as PEM, JKS or PKCS12": certtest.File(t, nil),
		"key store":             t.TempDir(),
	} {
		expectRefusal(t, Store{Path: path}, want)
	}
}

func TestCommonNameCountsOnlyWithoutAlternativeNames(t *testing.T) {
	authority := certtest.NewAuthority(t)
	if err := VerifyHost(authority.Issue("one.example").Certificate, "ONE.example"); err != nil {
		t.Error(err)
	}
	if VerifyHost(authority.Issue("one.example", "two.example").Certificate, "one.example") == nil {
		t.Error("the common name overrode the alternative name")
	}
}

func TestPolicy(t *testing.T) {
	const suite12 = "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384"
	for _, test := range []struct {
		protocols, suites string
		least, most       uint16 // zero if refused
	}{
		{"", "", tls.VersionTLS12, tls.VersionTLS13},
		{"TLSv1.1 TLSv1.2", "", tls.VersionTLS12, tls.VersionTLS12},
		{"TLSv1.3", "", tls.VersionTLS13, tls.VersionTLS13},
		{"", suite12 + " TLS_DHE_RSA_WITH_AES_128_GCM_SHA256", tls.VersionTLS12, tls.VersionTLS12},
		{"", "TLS_AES_128_GCM_SHA256", tls.VersionTLS13, tls.VersionTLS13},
		{"TLSv1.1", "", 0, 0},
		{"TLSv1.3", suite12, 0, 0},
	} {
		p, err := newPolicy(strings.Fields(test.protocols), strings.Fields(test.suites))
		if (err != nil) != (test.least == 0) {
			t.Errorf("%v: %v", test, err)
		}
		if c := p.config(); err == nil && (c.MinVersion != test.least || c.MaxVersion != test.most) {
			t.Errorf("%v: versions %x to %x", test, c.MinVersion, c.MaxVersion)
		}
		unlisted := p.verify(tls.ConnectionState{CipherSuite: tls.TLS_CHACHA20_POLY1305_SHA256})
		if (unlisted != nil) != (test.suites != "") {
			t.Errorf("%v: an unlisted suite gave %v", test, unlisted)
		}
	}
}
