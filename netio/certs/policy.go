package certs

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// policy is the versions and cipher suites that a handshake may choose.
type policy struct {
	tls12, tls13 bool
	suites       []uint16 // nil allows Go's defaults
}

// newPolicy passes over names that Go lacks, which only narrows the choice.
// It fails if nothing is left.
func newPolicy(protocols, suites []string) (policy, error) {
	allowed := func(name string) bool { return len(protocols) == 0 || slices.Contains(protocols, name) }
	p := policy{tls12: allowed("TLSv1.2"), tls13: allowed("TLSv1.3")}
	if !p.tls12 && !p.tls13 {
		return p, fmt.Errorf("the protocols %q include neither TLSv1.2 nor TLSv1.3", strings.Join(protocols, ","))
	}
	if len(suites) == 0 {
		return p, nil
	}
	has12, has13 := p.choose(tls.CipherSuites(), suites)
	if !has12 {
		// Java offers these by default, so an old list may have nothing else.
		has12, _ = p.choose(slices.DeleteFunc(tls.InsecureCipherSuites(), isBroken), suites)
	}
	p.tls12, p.tls13 = p.tls12 && has12, p.tls13 && has13
	if !p.tls12 && !p.tls13 {
		return p, errors.New("none of the listed cipher suites can be used: " +
			"TLSv1.3 needs one such as TLS_AES_256_GCM_SHA384, and TLSv1.2 a TLS_ECDHE or TLS_RSA suite")
	}
	return p, nil
}

// choose allows those of the suites that are listed.
func (p *policy) choose(suites []*tls.CipherSuite, listed []string) (has12, has13 bool) {
	for _, suite := range suites {
		if slices.Contains(listed, suite.Name) {
			p.suites = append(p.suites, suite.ID)
			has12 = has12 || slices.Contains(suite.SupportedVersions, tls.VersionTLS12)
			has13 = has13 || slices.Contains(suite.SupportedVersions, tls.VersionTLS13)
		}
	}
	return has12, has13
}

func isBroken(suite *tls.CipherSuite) bool {
	return strings.Contains(suite.Name, "_RC4_") || strings.Contains(suite.Name, "_3DES_")
}

func (p policy) config() *tls.Config {
	config := &tls.Config{
		MinVersion: tls.VersionTLS12, MaxVersion: tls.VersionTLS13,
		CipherSuites: p.suites, VerifyConnection: p.verify,
		// Small records help browsers; here each would cost a system call.
		DynamicRecordSizingDisabled: true,
	}
	if !p.tls12 {
		config.MinVersion = tls.VersionTLS13
	}
	if !p.tls13 {
		config.MaxVersion = tls.VersionTLS12
	}
	if p.suites != nil && !slices.Contains(p.suites, tls.TLS_AES_128_GCM_SHA256) {
		config.GetConfigForClient = p.hideUnlisted
	}
	return config
}

// hideUnlisted makes a server choose a listed suite of TLS 1.3. Go has no setting
// for that, and prefers TLS_AES_128_GCM_SHA256 whenever a client offers it. But it
// chooses from the very slice that it shows here, while the handshake's transcript
// has the bytes that the client sent. Should that ever change, verify still refuses
// an unlisted suite, and a test fails.
func (p policy) hideUnlisted(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	const noSuite = 0x0a0a // reserved by RFC 8701 to mean nothing
	for i, id := range hello.CipherSuites {
		if id >= tls.TLS_AES_128_GCM_SHA256 && id <= tls.TLS_CHACHA20_POLY1305_SHA256 && !slices.Contains(p.suites, id) {
			hello.CipherSuites[i] = noSuite
		}
	}
	return nil, nil
}

// verify holds TLS 1.3 to the list too, which tls.Config.CipherSuites does not.
func (p policy) verify(state tls.ConnectionState) error {
	if p.suites != nil && !slices.Contains(p.suites, state.CipherSuite) {
		return fmt.Errorf("the cipher suite %s is not among those listed", tls.CipherSuiteName(state.CipherSuite))
	}
	return nil
}
