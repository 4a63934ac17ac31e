package zoocfg

import (
	"cmp"
	"math"
	"os"
	"slices"
	"strings"
	"time"
)

const (
	minRetain = 3
	// maxTicks keeps ticks times tickTime within a time.Duration.
	maxTicks = 4000

	loopback = "127.0.0.1"
	// DefaultClientPort is where a server without a file listens.
	DefaultClientPort = 2181
)

func (l *loader) resolveStorage() error {
	s := &l.config.Storage
	if s.DataDir == "" && !l.bare() {
		return l.errorAt("dataDir", "no data directory is named; add a line such as dataDir=/var/lib/troupe")
	}
	s.DataDir = cmp.Or(s.DataDir, "data")
	s.LogDir = cmp.Or(s.LogDir, s.DataDir)
	s.Retain = max(s.Retain, minRetain)
	for _, dir := range [][2]string{{"dataDir", s.DataDir}, {"dataLogDir", s.LogDir}} {
		switch info, err := os.Stat(dir[1]); {
		case err == nil && !info.IsDir():
			return l.errorAt(dir[0], "%q is a file; name a directory", dir[1])
		case err != nil && !s.CreateDirs:
			return l.errorAt(dir[0], "%w, and datadir.autocreate is false; create the directory", err)
		}
	}
	if !s.Sync {
		l.warn(l.errorAt("forceSync", "a power cut can lose acknowledged writes"))
	}
	return nil
}

func (l *loader) resolveClients() error {
	c := &l.config.Clients
	if l.bare() {
		if c.Plain.Port == 0 && !l.config.IsSet("clientPort") {
			c.Plain.Port = l.defaultPort
		}
		for _, e := range []*Endpoint{&c.Plain, &c.Secure, &l.config.Admin.Metrics} {
			e.Host = cmp.Or(e.Host, loopback)
		}
	}
	const addPort = "add clientPort=2181"
	switch none := c.Plain.Port == 0 && c.Secure.Port == 0; {
	case c.Plain.Port == 0 && l.config.given["clientPortAddress"].value != "":
		return l.errorAt("clientPortAddress", "it has no port; %s", addPort)
	case c.Secure.Port == 0 && l.config.given["secureClientPortAddress"].value != "":
		return l.errorAt("secureClientPortAddress", "it has no port; add secureClientPort=2281")
	case none && l.config.Membership == nil:
		return l.errorAt("clientPort", "no client port is set; %s", addPort)
	case none:
		l.warn(l.errorAt("clientPort", "no client port is set, so this member will serve no client; %s, or ;2181 to its server line", addPort))
	case c.Plain == c.Secure:
		return l.errorAt("secureClientPort", "it is also the plain client port; give each its own, or set client.portUnification=true")
	}
	return l.resolveSessions()
}

func (l *loader) resolveSessions() error {
	c, tick := &l.config.Clients, l.config.Ensemble.Tick
	if f := l.config.Features; f.ReadOnlyMode && !f.LocalSessions && l.config.Membership != nil {
		l.warn(l.errorAt("readonlymode.enabled", "without a quorum, only sessions that are already open can be served; localSessionsEnabled=true admits new ones"))
	}
	const longest = math.MaxInt32 * time.Millisecond // the protocol's limit
	if c.MinSession <= 0 {
		c.MinSession = min(2*tick, longest)
	}
	if c.MaxSession <= 0 {
		c.MaxSession = min(20*tick, longest)
	}
	if c.MinSession > c.MaxSession {
		return l.errorAt("minSessionTimeout", "minSessionTimeout (%d ms) is above maxSessionTimeout (%d ms); change one, or tickTime",
			c.MinSession.Milliseconds(), c.MaxSession.Milliseconds())
	}
	return nil
}

// UsesTLS reports whether any client port speaks TLS.
func (c *Clients) UsesTLS() bool { return c.Secure.Port != 0 || c.Unified }

// UsesTLS reports whether the peer and election ports speak TLS.
func (e *Ensemble) UsesTLS() bool { return e.Secure || e.Unified }

func (l *loader) resolveSecurity() error {
	c := l.config
	c.Auth.X509 = c.Auth.X509 || c.Clients.UsesTLS()
	if err := l.checkTLS("ssl.", &c.Clients.TLS, c.Clients.UsesTLS(), "secureClientPort", "client.portUnification"); err != nil {
		return err
	}
	if err := l.checkTLS("ssl.quorum.", &c.Ensemble.TLS, c.Ensemble.UsesTLS(), "sslQuorum", "portUnification"); err != nil {
		return err
	}
	return l.resolveAuth()
}

func (l *loader) checkTLS(prefix string, t *TLS, used bool, key, otherKey string) error {
	if !used {
		if t.KeyStore.Path != "" {
			l.warn(l.errorAt(prefix+"keyStore.location", "no effect, and no TLS, without %s", key))
		}
		return nil
	}
	if !l.config.IsSet(key) {
		key = otherKey
	}
	dials := t == &l.config.Ensemble.TLS
	switch {
	case t.KeyStore.Path == "":
		return l.errorAt(key, "TLS needs a key; set %skeyStore.location", prefix)
	case t.TrustStore.Path == "" && (dials || t.ClientAuth != ClientAuthNone):
		// Falling back on the public authorities would admit all of their customers.
		return l.errorAt(key, "TLS needs to know whom to trust; set %strustStore.location", prefix)
	case dials && t.ClientAuth != ClientAuthNeed:
		l.warn(l.errorAt(prefix+"clientAuth", "anyone who reaches the peer ports can pose as a member"))
	}
	return nil
}

func (l *loader) resolveAuth() error {
	a := &l.config.Auth
	// Java reads a second = as "use no other file".
	a.JAASFile = strings.TrimPrefix(strings.TrimPrefix(a.JAASFile, "="), "file:")
	const needsJAAS = "nobody could pass SASL; set java.security.auth.login.config to a JAAS file"
	switch {
	case a.RequireSASL && a.JAASFile == "":
		return l.errorAt("sessionRequireClientSASLAuth", needsJAAS)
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
		case !slices.Contains([]string{"sasl", "x509", "digest", "ip"}, scheme):
			return l.errorAt("enforce.auth.schemes", "%q is none of sasl, x509, digest and ip", scheme)
		case scheme == "sasl" && a.JAASFile == "":
			return l.errorAt("enforce.auth.schemes", needsJAAS)
		case scheme == "x509" && !l.config.Clients.UsesTLS():
			return l.errorAt("enforce.auth.schemes", "nobody could show a certificate; set secureClientPort")
		}
	}
	if a.SuperSASL != "" && a.JAASFile == "" {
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
