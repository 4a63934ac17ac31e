package connection

import (
	"crypto/x509"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/sasl"
)

func auth(scheme, credential string) request {
	return request{jute.OpAuth, &jute.AuthRequest{Scheme: scheme, Credential: []byte(credential)}}
}

func login(credential string) request { return auth(acl.Digest, credential) }

func token(text string) request { return request{jute.OpSASL, &jute.SASLToken{Token: []byte(text)}} }

// twoSteps is a mechanism whose first token names the user, and whose second says how it ends.
type twoSteps struct {
	user string
	done bool
}

func (twoSteps) Accept(netip.Addr, rand.Source) sasl.Acceptor { return new(twoSteps) }

func (s *twoSteps) User() (string, bool) { return s.user, s.done }

func (s *twoSteps) Step(token []byte) ([]byte, error) {
	if s.user == "" {
		s.user = string(token)
		return []byte("challenge"), nil
	}
	s.done = true
	return []byte("proof"), map[string]error{
		"wrong": errors.New("wrong password"), "fault": sasl.Faultf("no keytab"), "repeated": errors.Join(sasl.Faultf("no keytab"), sasl.ErrRepeated),
	}[string(token)]
}

// schemes lists those of the last connection's identities, after its address.
func (r *rig) schemes() (all string) {
	for _, id := range r.batch.Client.Identities()[1:] {
		all += " " + id.Scheme
	}
	return strings.TrimSpace(all)
}

func TestWhatALoginLeadsTo(t *testing.T) {
	type settings = chain.Settings
	withSASL := func(s settings) settings {
		s.SASLLogins = twoSteps{}
		return s
	}
	names, onlySASL := &sasl.EnsembleNames{Names: []string{"ours"}}, []string{acl.SASL}
	for name, c := range map[string]struct {
		settings settings
		requests []request
		schemes  string
		refusal  jute.Code
	}{
		"digest":                  {requests: []request{login("u:p"), login("u:p"), login("v:p")}, schemes: "digest digest"},
		"the super user":          {settings: settings{SuperDigest: acl.DigestID("u:p").ID}, requests: []request{login("u:p")}, schemes: "digest super"},
		"digest, turned off":      {settings: settings{Digests: acl.Digests{Off: true}}, requests: []request{login("u:p")}, refusal: jute.AuthFailed},
		"ip":                      {requests: []request{auth(acl.IP, "")}},
		"x509, without one":       {requests: []request{auth(acl.X509, "")}, refusal: jute.AuthFailed},
		"sasl, as an auth":        {settings: withSASL(settings{}), requests: []request{token("u"), token(""), auth(acl.SASL, "")}, schemes: "sasl", refusal: jute.AuthFailed},
		"an unknown scheme":       {settings: settings{EnsembleNames: names}, requests: []request{auth("other", "ours")}, refusal: jute.AuthFailed},
		"the ensemble":            {settings: settings{EnsembleNames: names}, requests: []request{auth(acl.Ensemble, "ours")}},
		"an ensemble, turned off": {requests: []request{auth(acl.Ensemble, "ours")}, refusal: jute.AuthFailed},
		"a digest cut short":      {requests: []request{{jute.OpAuth, &jute.SetDataRequest{Data: []byte(acl.Digest), Version: 9}}}, refusal: jute.AuthFailed},

		"half of SASL":         {settings: withSASL(settings{}), requests: []request{token("u")}},
		"a SASL super user":    {settings: withSASL(settings{SASLSuperUsers: []string{"u"}}), requests: []request{token("u"), token("")}, schemes: "sasl super"},
		"a wrong password":     {settings: withSASL(settings{}), requests: []request{token("u"), token("wrong")}, refusal: jute.AuthFailed},
		"a token cut short":    {settings: withSASL(settings{}), requests: []request{{op: jute.OpSASL}}, refusal: jute.AuthFailed},
		"a second try":         {settings: withSASL(settings{KeepFailedSASL: true}), requests: []request{token("u"), token("wrong"), token("v"), token("")}, schemes: "sasl"},
		"none for a digest":    {settings: settings{KeepFailedSASL: true}, requests: []request{auth("other", "")}, refusal: jute.AuthFailed},
		"SASL, not set up":     {requests: []request{token("u")}},
		"required, not set up": {settings: settings{RequiredSchemes: onlySASL}, requests: []request{token("u")}, refusal: jute.SessionClosedRequireAuth},
		"required, and wrong": {
			settings: withSASL(settings{RequiredSchemes: onlySASL, KeepFailedSASL: true}), requests: []request{token("u"), token("wrong")}, refusal: jute.SessionClosedRequireAuth,
		},
		"required, and given":       {settings: withSASL(settings{RequiredSchemes: onlySASL}), requests: []request{token("u"), token(""), login("u:p"), write}, schemes: "sasl digest"},
		"required, and another":     {settings: settings{RequiredSchemes: onlySASL}, requests: []request{login("u:p"), read}, schemes: "digest", refusal: jute.SessionClosedRequireAuth},
		"required, and a bad other": {settings: settings{RequiredSchemes: onlySASL}, requests: []request{auth("other", "")}, refusal: jute.AuthFailed},
	} {
		t.Run(name, func(t *testing.T) {
			r, conn := served(t, c.settings)
			r.send(conn, c.requests...)
			expect.Equal(t, len(r.unanswered), len(c.requests))
			expect.Equal(t, r.schemes(), c.schemes)
			expect.Equal(t, r.unanswered[len(c.requests)-1].Refusal, c.refusal)
			r.answerAll()
			expect.Equal(t, r.Living("connection") == 1, c.refusal == jute.OK)
		})
	}
}

func TestALoginStartsABatchAndItsSecretGoesNoFurther(t *testing.T) {
	r, c := served(t, chain.Settings{SASLLogins: twoSteps{}, KeepFailedSASL: true})
	r.send(c, write, login("u:secret"), write, token("u"), token("wrong"))
	r.Expect(`
		to chain: Batch ^setData
		to chain: Batch auth ^setData
		to chain: Batch sasl
		log warn: a client failed to authenticate: wrong password
		to chain: Batch sasl`)
	var bodies []string
	for _, i := range []int{1, 3, 4} {
		bodies = append(bodies, string(r.unanswered[i].Body))
	}
	expect.Equal(t, bodies, []string{"", "\x00\x00\x00\x09challenge", "\xff\xff\xff\xff"})
}

func TestFailedLoginsAreLoggedWithinBoundsAndFaultsOfTheSetUpAlways(t *testing.T) {
	r, c := served(t, chain.Settings{SASLLogins: twoSteps{}, KeepFailedSASL: true})
	r.Ignore("to chain", "Touch")
	for _, outcome := range []string{"repeated", "wrong", "wrong", "fault"} {
		r.send(c, token("u"), token(outcome))
	}
	r.Expect(`
		log warn: a client failed to authenticate: wrong password
		log warn: a client failed to authenticate: no keytab`)
	r.ExpectFigures("connection_request_count 1, troupe_logins_failed_total 4")

	r, c = served(t, chain.Settings{RequiredSchemes: []string{acl.SASL}})
	r.send(c, ping)
	r.Expect(`
		log warn: closing a connection that sent a request without the login that this server requires
		to chain: Batch error:SessionClosedRequireAuth`)
}

func TestAClientOfAnotherEnsembleGetsNoReply(t *testing.T) {
	r, c := served(t, chain.Settings{EnsembleNames: &sasl.EnsembleNames{Names: []string{"ours"}}})
	r.send(c, auth(acl.Ensemble, ""), auth(acl.Ensemble, "ours"), auth(acl.Ensemble, "ours"))
	r.answerAll()
	r.Take()
	r.send(c, auth(acl.Ensemble, "theirs"))
	expect.Equal(t, [2]int{r.Count("to client"), r.Living("connection")}, [2]int{})
	r.ExpectFigures("connection_request_count 1, ensemble_auth_fail 1, ensemble_auth_skip 1, ensemble_auth_success 2, troupe_logins_failed_total 1")
}

func TestACertificateIsAnIdentity(t *testing.T) {
	// The subject is CN=admin.
	named := &x509.Certificate{RawSubject: []byte("\x30\x10\x31\x0e\x30\x0c\x06\x03\x55\x04\x03\x0c\x05admin")}
	for _, c := range []struct {
		certificate    *x509.Certificate
		super, schemes string
	}{{named, "CN=admin", "x509 super"}, {named, "CN=other", "x509"}, {&x509.Certificate{RawSubject: []byte("\x30\x00")}, "", "x509"}} {
		r := newRig(t, chain.Settings{X509SuperUser: c.super})
		r.serve(zab.Standalone, false)
		conn := r.socket("client")
		conn.Chain = []*x509.Certificate{c.certificate}
		r.send(r.openOn(conn), auth(acl.X509, ""))
		expect.Equal(t, r.schemes(), c.schemes)
		expect.Equal(t, r.unanswered[0].Refusal, jute.OK)
	}
}

func TestAConnectionHasOnlySoManyIdentities(t *testing.T) {
	many := identity{settings: new(chain.Settings)}
	for i := range maxIdentities {
		expect.OK(t, many.prove(jute.ID{ID: fmt.Sprint(i)}, false))
	}
	expect.OK(t, many.prove(jute.ID{ID: "0"}, false))
	expect.Equal(t, many.prove(jute.ID{ID: "one more"}, false) != nil, true)

	long := identity{settings: new(chain.Settings)}
	expect.OK(t, long.prove(jute.ID{ID: strings.Repeat("x", maxIdentityBytes)}, false))
	expect.Equal(t, long.prove(jute.ID{ID: "y"}, false) != nil, true)
}
