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

// newPolicy passes over names that Go lacks or deems insecure, which only
// narrows the choice. It fails if nothing is left.
func newPolicy(protocols, suites []string) (policy, error) {
	allowed := func(name string) bool { return len(protocols) == 0 || slices.Contains(protocols, name) }
	p := policy{tls12: allowed("TLSv1.2"), tls13: allowed("TLSv1.3")}
	if !p.tls12 && !p.tls13 {
		return p, fmt.Errorf("the protocols %q include neither TLSv1.2 nor TLSv1.3", strings.Join(protocols, ","))
	}
	if len(suites) == 0 {
		return p, nil
	}
	has12 := false
	for _, suite := range tls.CipherSuites() {
		if slices.Contains(suites, suite.Name) {
			p.suites = append(p.suites, suite.ID)
			has12 = has12 || slices.Contains(suite.SupportedVersions, tls.VersionTLS12)
		}
	}
	// Go orders the suites of TLS 1.3 itself, and this one comes first.
	p.tls12, p.tls13 = p.tls12 && has12, p.tls13 && slices.Contains(p.suites, tls.TLS_AES_128_GCM_SHA256)
	if !p.tls12 && !p.tls13 {
		return p, errors.New("none of the listed cipher suites can be used: " +
			"TLSv1.3 needs TLS_AES_128_GCM_SHA256 in the list, and TLSv1.2 a TLS_ECDHE suite")
	}
	return p, nil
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
	return config
}

// verify holds TLS 1.3 to the list too, which tls.Config.CipherSuites does not.
func (p policy) verify(state tls.ConnectionState) error {
	if p.suites != nil && !slices.Contains(p.suites, state.CipherSuite) {
		return fmt.Errorf("the cipher suite %s is not among those listed", tls.CipherSuiteName(state.CipherSuite))
	}
	return nil
}
