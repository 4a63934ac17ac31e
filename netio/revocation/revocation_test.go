package revocation

import (
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ocsp"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

func chain(identities ...*certtest.Identity) [][]*x509.Certificate {
	var certificates []*x509.Certificate
	for _, i := range identities {
		certificates = append(certificates, i.Certificate)
	}
	return [][]*x509.Certificate{certificates}
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

func TestAListIsFollowedAndOutlastsItsServer(t *testing.T) {
	authority, site := certtest.NewAuthority(t), certtest.NewSite(t)
	authority.ListAt = site.URL
	alice, bob := authority.Issue("alice"), authority.Issue("bob")
	c, now := New(false), time.Now()
	c.now = func() time.Time { return now }
	wantError(t, c.Check(chain(alice, authority)), "cannot learn")

	older := authority.List(now.Add(-time.Minute))
	for _, step := range []struct {
		published []byte
		bob       error
	}{{older, nil}, {authority.List(now, bob), errRevoked}, {older, errRevoked}, {nil, errRevoked}} {
		site.Publish(step.published)
		now = now.Add(askAgainAfter)
		expect.OK(t, c.Check(chain(alice, authority)))
		expect.Is(t, c.Check(chain(bob, authority)), step.bob)
	}
	expect.Equal(t, site.Requests(), 5)
	now = now.Add(2 * time.Hour)
	wantError(t, c.Check(chain(alice, authority)), "HTTP status 404")
}

func TestListsThatProveNothing(t *testing.T) {
	authority, site := certtest.NewAuthority(t), certtest.NewSite(t)
	wantError(t, New(true).Check(chain(authority.Issue("bare"), authority)), "names no place")
	authority.ListAt = site.URL
	alice := authority.Issue("alice")
	with := func(id asn1.ObjectIdentifier, value []byte) []byte {
		der, err := x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
			Number: alice.Certificate.SerialNumber, ThisUpdate: time.Now(), NextUpdate: time.Now().Add(time.Hour),
			ExtraExtensions: []pkix.Extension{{Id: id, Critical: true, Value: value}},
		}, authority.Certificate, authority.Key)
		expect.OK(t, err)
		return der
	}
	nest := func(content []byte, tags ...byte) []byte {
		for _, tag := range tags {
			content = append([]byte{tag, byte(len(content))}, content...)
		}
		return content
	}
	for words, published := range map[string][]byte{
		"not signed by":      certtest.NewAuthority(t).List(time.Now()),
		"holds only from":    authority.List(time.Now().Add(-2 * time.Hour)),
		"critical extension": with(asn1.ObjectIdentifier{2, 5, 29, 27}, []byte{2, 1, 1}),
		"does not cover":     with(scopeID, nest([]byte(site.URL+"/2"), 0x86, 0xa0, 0xa0, 0x30)),
		"another kind":       with(scopeID, nest([]byte{0xff}, 0x82, 0x30)),
	} {
		site.Publish(published)
		wantError(t, New(false).Check(chain(alice, authority)), words)
	}
	site.Publish(with(scopeID, nest([]byte(site.URL), 0x86, 0xa0, 0xa0, 0x30)))
	expect.OK(t, New(false).Check(chain(alice, authority)))
}

func TestAListInAFile(t *testing.T) {
	authority := certtest.NewAuthority(t)
	authority.ListAt = "file://" + certtest.File(t, authority.List(time.Now()))
	expect.OK(t, New(false).Check(chain(authority.Issue("alice"), authority)))
}

func TestRespondersComeFirstAndListsStandIn(t *testing.T) {
	authority, responder, lists := certtest.NewAuthority(t), certtest.NewSite(t), certtest.NewSite(t)
	authority.ListAt, authority.ResponderAt = lists.URL, responder.URL
	alice := authority.Issue("alice")
	say := func(status int, signer *certtest.Identity) {
		template := ocsp.Response{Status: status, SerialNumber: alice.Certificate.SerialNumber, ThisUpdate: time.Now(), RevokedAt: time.Now()}
		if signer != authority {
			template.Certificate = signer.Certificate
		}
		der, err := ocsp.CreateResponse(authority.Certificate, signer.Certificate, template, signer.Key)
		expect.OK(t, err)
		responder.Publish(der)
	}
	say(ocsp.Good, authority)
	expect.OK(t, New(true).Check(chain(alice, authority)))
	wantError(t, New(false).Check(chain(alice, authority)), "cannot learn")
	say(ocsp.Good, alice)
	wantError(t, New(true).Check(chain(alice, authority)), "may not sign")

	lists.Publish(authority.List(time.Now()))
	say(ocsp.Revoked, authority)
	expect.Is(t, New(true).Check(chain(alice, authority)), errRevoked)
	say(ocsp.Unknown, authority)
	expect.OK(t, New(true).Check(chain(alice, authority)))
}
