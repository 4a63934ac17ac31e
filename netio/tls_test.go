package netio

import (
	"crypto/tls"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio/certs"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

// pki makes networks that trust one authority.
type pki struct {
	t         *testing.T
	authority *certtest.Identity
}

func newPKI(t *testing.T) pki { return pki{t, certtest.NewAuthority(t)} }

func (p pki) network(host string, settings TLS) Network {
	return p.networkWith(p.authority.Issue("member", host).KeyStore(), settings)
}

func (p pki) networkWith(keyStore string, settings TLS) Network {
	var err error
	settings.Credentials, err = certs.Open(certs.Options{
		KeyStore: certs.Store{Path: keyStore}, TrustStore: certs.Store{Path: p.authority.TrustStore()},
		ClientAuth: tls.RequireAndVerifyClientCert,
	})
	if err != nil {
		p.t.Fatal(err)
	}
	return newTCP(p.t).Secure(settings)
}

func TestCallerIsCheckedAgainstTheHostItClaims(t *testing.T) {
	p := newPKI(t)
	client, server := connect(t, p.network("two.example", TLS{}), p.network("127.0.0.1", TLS{VerifyCallers: true}))
	client.Write([]byte("I am two"))
	server.expect("I am two")
	if chain := server.Certificates(); len(chain) != 1 || chain[0].Subject.CommonName != "member" {
		t.Errorf("certificates: %v", chain)
	}
	if err := server.VerifyHost("two.example"); err != nil {
		t.Error(err)
	}
	if err := server.VerifyHost("three.example"); err == nil {
		t.Error("the certificate passed for another host")
	}
}

func TestCallerIsCheckedAgainstItsOwnAddress(t *testing.T) {
	p := newPKI(t)
	network := p.network("127.0.0.1", TLS{VerifyCallers: true, LookUpCallers: true})
	verify := func(host string, network Network) error {
		client, server := connect(t, p.network(host, TLS{}), network)
		client.Write([]byte("!"))
		server.expect("!")
		return server.VerifyHost("127.0.0.1")
	}
	expect.OK(t, verify("127.0.0.1", network))
	expect.Eventually(t, "the name of the address is known", func() bool { return verify("localhost", network) == nil })
	if verify("two.example", network) == nil {
		t.Error("a certificate for another host passed")
	}
}

func TestHandshakeCanRequireTheCallersAddress(t *testing.T) {
	p := newPKI(t)
	for _, test := range []struct {
		host             string
		lookUp, admitted bool
	}{{"127.0.0.1", false, true}, {"localhost", false, false}, {"localhost", true, true}, {"two.example", true, false}} {
		client, server := connect(t, p.network(test.host, TLS{}), p.network("127.0.0.1", TLS{OwnAddressOnly: true, LookUpCallers: test.lookUp}))
		client.Write([]byte("!"))
		if _, err := server.read(1); (err == nil) != test.admitted {
			t.Errorf("%+v: %v", test, err)
		}
	}
}

func TestDialRefusesTheWrongServer(t *testing.T) {
	p := newPKI(t)
	for want, server := range map[string]Network{
		"is not for 127.0.0.1": p.network("other.example", TLS{}),
		"is not trusted":       newPKI(t).network("127.0.0.1", TLS{}),
	} {
		addr, _ := listen(t, server)
		if _, err := dial(t, p.network("127.0.0.1", TLS{}), addr); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestServerRefusesTheWrongCaller(t *testing.T) {
	p := newPKI(t)
	for want, caller := range map[string]Network{
		"does not speak TLS":    newTCP(t),
		"unknown authority":     p.networkWith(certtest.NewAuthority(t).Issue("stranger").KeyStore(), TLS{}),
		"provide a certificate": p.networkWith("", TLS{}),
	} {
		client, server := connect(t, caller, p.network("127.0.0.1", TLS{}))
		client.Write([]byte("data"))
		if data, err := server.read(1); len(data) > 0 || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("read %q and %v, want %q", data, err, want)
		}
	}
}

func TestSilentServerIsToldFromAnAbsentOne(t *testing.T) {
	silent, err := newTCP(t).Listen("127.0.0.1:0")
	expect.OK(t, err)
	defer silent.Close()
	network, failed := newPKI(t).network("127.0.0.1", TLS{}), make(chan error, 1)
	// On a busy machine the time can run out before the port has been reached.
	expect.Eventually(t, "an unanswered handshake", func() bool {
		network.Dial(silent.Addr().String(), 50*time.Millisecond, func(_ Conn, err error) { failed <- err })
		return errors.Is(<-failed, ErrUnanswered)
	})
}

func TestSilentCallerTimesOut(t *testing.T) {
	_, server := connect(t, newTCP(t), newPKI(t).network("127.0.0.1", TLS{HandshakeTimeout: time.Millisecond}))
	if _, err := server.read(1); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal(err)
	}
}

func TestUnifiedPortTakesBoth(t *testing.T) {
	p := newPKI(t)
	unified := p.network("127.0.0.1", TLS{AcceptPlain: true, DialPlain: true, VerifyCallers: true})
	for certificates, caller := range []Network{unified, p.network("127.0.0.1", TLS{})} {
		client, server := connect(t, caller, unified)
		server.Write([]byte("early"))
		client.Write([]byte("\x00\x00\x00\x01!"))
		server.expect("\x00\x00\x00\x01!")
		client.expect("early")
		if got, err := len(server.Certificates()), server.VerifyHost("127.0.0.1"); got != certificates || err != nil {
			t.Errorf("%d certificates (%v), want %d", got, err, certificates)
		}
	}
}

func TestRenewedCertificateIsUsedAndABrokenOneIsNot(t *testing.T) {
	p := newPKI(t)
	keyStore := p.authority.Issue("old", "127.0.0.1").KeyStore()
	server, caller := p.networkWith(keyStore, TLS{}), p.network("127.0.0.1", TLS{})
	for _, step := range []struct{ replacement, want string }{
		{keyStore, "old"},
		{certtest.File(t, []byte("half written")), "old"},
		{p.authority.Issue("renewed", "127.0.0.1").KeyStore(), "renewed"},
	} {
		if err := os.Rename(step.replacement, keyStore); err != nil {
			t.Fatal(err)
		}
		client, _ := connect(t, caller, server)
		if got := client.Certificates()[0].Subject.CommonName; got != step.want {
			t.Errorf("the server showed %q, want %q", got, step.want)
		}
	}
}
