package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

// testdata/README.md says how keytool and OpenSSL made the files.
func TestStoresOfOtherTools(t *testing.T) {
	for _, test := range []struct{ file, password, trusted string }{
		{"both.p12", password, "private server"},
		{"both-legacy.p12", password, "private server"},
		{"issuer-trusted.p12", password, "public server"},
		{"two-keys.p12", password, "server second"},
		{"chain.p12", password, "server"},
		{"chain-legacy.p12", password, "server"},
		{"latin1.jks", "p\u00e4ssw\u00f6rt", "private server"},
		{"key-3des.pem", password, "server"},
		{"key-md5.pem", password, "server"},
	} {
		store := Store{Path: "testdata/" + test.file, Password: test.password}
		if identity, err := store.identity(); err != nil || identity.Leaf.Subject.CommonName != "server" {
			t.Errorf("%s: the identity is wrong: %v", test.file, err)
		}
		found, err := store.read(false)
		var names []string
		for _, certificate := range found.certificates {
			names = append(names, certificate.Subject.CommonName)
		}
		if got := strings.Join(names, " "); got != test.trusted {
			t.Errorf("%s trusts %q (%v), want %q", test.file, got, err, test.trusted)
		}
		expectRefusal(t, Store{Path: store.Path, Password: "another"}, "the password is wrong")
	}
}

func TestPKCS12WithoutAPassword(t *testing.T) {
	id := certtest.NewAuthority(t).Issue("server")
	for _, encoder := range []*pkcs12.Encoder{pkcs12.Passwordless, pkcs12.LegacyRC2, pkcs12.Modern} {
		data, err := encoder.Encode(id.Key, id.Certificate, nil, "")
		expect.OK(t, err)
		_, err = Store{Path: certtest.File(t, data)}.identity()
		expect.OK(t, err)
	}
}

func TestWrongDatesOnlyWarn(t *testing.T) {
	authority := certtest.NewAuthority(t)
	for want, expiry := range map[string]time.Duration{"expired on": -time.Hour, "not valid before": 100 * time.Hour} {
		var log bytes.Buffer
		c, err := Open(Options{KeyStore: Store{Path: authority.IssueUntil(time.Now().Add(expiry), "a").KeyStore()}, Log: zerolog.New(&log)})
		expect.OK(t, err)
		if len(c.ServerConfig().Certificates) != 1 || !strings.Contains(log.String(), want) {
			t.Errorf("the log has %q, want %q", &log, want)
		}
	}
}

func TestServerChoosesAListedSuite(t *testing.T) {
	authority := certtest.NewAuthority(t)
	id := authority.Issue("server", "one.example")
	for _, suite := range []uint16{tls.TLS_AES_256_GCM_SHA384, tls.TLS_CHACHA20_POLY1305_SHA256, tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA256} {
		c, err := Open(Options{KeyStore: Store{Path: id.KeyStore()}, CipherSuites: []string{tls.CipherSuiteName(suite)}})
		expect.OK(t, err)
		near, far := net.Pipe()
		config := id.ClientConfig(authority)
		config.ServerName, config.CipherSuites = "one.example", []uint16{suite} // TLS 1.3 offers all three regardless
		client, served := tls.Client(near, config), make(chan error, 1)
		go func() { served <- tls.Server(far, c.ServerConfig()).Handshake() }()
		expect.OK(t, client.HandshakeContext(expect.Context(t)))
		expect.OK(t, expect.Receive(t, served))
		expect.Equal(t, client.ConnectionState().CipherSuite, suite)
	}
}

// The names are what X500Principal.getName gives on Java 17.
func TestSubjectName(t *testing.T) {
	of := func(tag int, text string, oid ...int) pkix.AttributeTypeAndValue {
		return pkix.AttributeTypeAndValue{Type: oid, Value: asn1.RawValue{Tag: tag, Bytes: []byte(text)}}
	}
	cn := func(text string) pkix.AttributeTypeAndValue { return of(asn1.TagUTF8String, text, 2, 5, 4, 3) }
	for want, subject := range map[string]pkix.RDNSequence{
		"CN=alice,DC=com":                  {{of(asn1.TagIA5String, "com", 0, 9, 2342, 19200300, 100, 1, 25)}, {cn("alice")}},
		"CN=b+UID=bob":                     {{cn("b"), of(asn1.TagUTF8String, "bob", 0, 9, 2342, 19200300, 100, 1, 1)}},
		"1.2.840.113549.1.9.1=#1603634064": {{of(asn1.TagIA5String, "c@d", 1, 2, 840, 113549, 1, 9, 1)}},
		"2.5.4.5=#13023432":                {{of(asn1.TagPrintableString, "42", 2, 5, 4, 5)}},
		`CN=\ \ a\=b\#c\, é\ `:             {{cn("  a=b#c, é ")}},
	} {
		der, err := asn1.Marshal(subject)
		expect.OK(t, err)
		expect.Equal(t, SubjectName(&x509.Certificate{RawSubject: der}), want)
		t.Logf("DER %x", der)
	}
}
