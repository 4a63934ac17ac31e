package zoocfg

import (
	"cmp"
	"slices"
	"strings"
)

// UsesTLS reports whether any client port speaks TLS.
func (c *Clients) UsesTLS() bool { return c.Secure.Port != 0 || c.Unified }

// UsesTLS reports whether the peer and election ports speak TLS.
func (e *Ensemble) UsesTLS() bool { return e.Secure || e.Unified }

func (l *loader) resolveSecurity() error {
	c := l.config
	c.Auth.X509 = c.Auth.X509 || c.Clients.UsesTLS()
	for _, t := range []*TLS{&c.Clients.TLS, &c.Ensemble.TLS} {
		if t.TrustStore.Path == "" && c.Clients.JavaTrustStore.Path != "" {
			t.TrustStore = c.Clients.JavaTrustStore
		}
	}
	return cmp.Or(l.resolveClientTLS(), l.resolvePeerTLS(), l.resolveAuth(), l.resolveLogins(), l.resolveHTTPS())
}

// firstSet returns key if it was given, and else other.
func (l *loader) firstSet(key, other string) string {
	if l.config.IsSet(key) {
		return key
	}
	return other
}

// lacks names the store without which no handshake can succeed, or is "". The
// public authorities are no stand-in: they would admit all of their customers.
func (t *TLS) lacks(checksCertificates bool) string {
	switch {
	case t.KeyStore.Path == "":
		return "keyStore"
	case t.TrustStore.Path == "" && checksCertificates:
		return "trustStore"
	}
	return ""
}

// resolveClientTLS leaves TLS off where it lacks a store. Apache starts then too,
// and fails every handshake.
func (l *loader) resolveClientTLS() error {
	c := &l.config.Clients
	key := l.firstSet("secureClientPort", "client.portUnification")
	provider := l.config.given["authProvider.x509"].value
	switch missing := c.TLS.lacks(c.TLS.ClientAuth == ClientAuthNeed); {
	case !c.UsesTLS():
		if c.TLS.KeyStore.Path != "" {
			l.warn(l.errorAt("ssl.keyStore.location", "no effect, and no TLS, without secureClientPort"))
		}
	case slices.Contains(l.config.Auth.JavaProviders, provider):
		return l.errorAt("authProvider.x509", "%q would decide whose certificates to accept, and Troupe cannot run it. Remove the setting to start without it", provider)
	case missing != "" && c.Plain.Port == 0:
		return l.errorAt(key, "TLS cannot work yet; set ssl.%s.location", missing)
	case missing != "":
		l.warn(l.errorAt(key, "TLS stays off; set ssl.%s.location", missing))
		c.Secure.Port, c.Unified = 0, false
	case c.TLS.TrustStore.Path == "" && c.TLS.ClientAuth == ClientAuthWant:
		l.warn(l.errorAt("ssl.clientAuth", "clients are not asked for certificates; set ssl.trustStore.location"))
		c.TLS.ClientAuth = ClientAuthNone
	}
	return nil
}

func (l *loader) resolvePeerTLS() error {
	e := &l.config.Ensemble
	key := l.firstSet("sslQuorum", "portUnification")
	switch missing := e.TLS.lacks(true); {
	case !e.UsesTLS():
		if e.TLS.KeyStore.Path != "" && !l.config.Admin.OnAdmin() {
			l.warn(l.errorAt("ssl.quorum.keyStore.location", "no effect, and no TLS, without sslQuorum"))
		}
	case l.config.Membership == nil:
		e.Secure, e.Unified = false, false // there are no other members
	case missing != "" && e.Secure:
		return l.errorAt(key, "TLS cannot work yet; set ssl.quorum.%s.location", missing)
	case missing != "":
		l.warn(l.errorAt(key, "TLS stays off; set ssl.quorum.%s.location", missing))
		e.Unified = false
	case e.TLS.ClientAuth != ClientAuthNeed:
		l.warn(l.errorAt("ssl.quorum.clientAuth", "anyone who reaches the peer ports can pose as a member"))
	}
	return nil
}

func (l *loader) resolveAuth() error {
	a := &l.config.Auth
	// Java reads a second = as "use no other file".
	a.JAASFile = strings.TrimPrefix(strings.TrimPrefix(a.JAASFile, "="), "file:")
	const needsJAAS = "nobody can pass SASL; set java.security.auth.login.config to a JAAS file"
	switch {
	case a.RequireSASL:
		a.Enforce, a.EnforcedSchemes = true, []string{"sasl"}
	case a.Enforce && len(a.EnforcedSchemes) == 0:
		return l.errorAt("enforce.auth.enabled", "no scheme is named; set enforce.auth.schemes")
	case !a.Enforce && len(a.EnforcedSchemes) > 0:
		l.warn(l.errorAt("enforce.auth.schemes", "no effect without enforce.auth.enabled=true"))
		a.EnforcedSchemes = nil
	}
	for _, scheme := range a.EnforcedSchemes {
		switch {
		case !slices.Contains([]string{"sasl", "x509", "digest", "ip"}, scheme) && len(a.JavaProviders) == 0:
			return l.errorAt("enforce.auth.schemes", "%q is none of sasl, x509, digest and ip", scheme)
		case scheme == "sasl" && a.JAASFile == "":
			l.warn(l.errorAt(l.firstSet("sessionRequireClientSASLAuth", "enforce.auth.schemes"), needsJAAS))
		case scheme == "x509" && !l.config.Clients.UsesTLS():
			l.warn(l.errorAt("enforce.auth.schemes", "nobody can show a certificate; set secureClientPort"))
		}
	}
	if len(a.SuperSASL) > 0 && a.JAASFile == "" {
		l.warn(l.errorAt("superUser", needsJAAS))
	}
	if a.SuperX509 != "" && !l.config.Clients.UsesTLS() {
		l.warn(l.errorAt("X509AuthenticationProvider.superUser", "no effect without secureClientPort"))
	}
	if a.SkipACL {
		l.warn(l.errorAt("skipACL", "ACLs are not checked, so every client may do everything"))
	}
	return nil
}
