// Package revocation finds out whether a certificate has been revoked, from the
// lists (CRLs) and the OCSP responders that it names. As in Java, one whose
// status cannot be learnt is refused. It is not for use outside Troupe.
package revocation

import (
	"crypto/x509"
	"errors"
	"fmt"
	"time"
)

// maxSkew is how far an issuer's clock may be from this one's.
const maxSkew = 15 * time.Minute

// errRevoked is an answer, where every other error is the lack of one.
var errRevoked = errors.New("it has been revoked")

// Checker keeps the answers that it has fetched. It is safe for concurrent use.
type Checker struct {
	askResponders bool
	cache
}

// New returns a checker that reads lists, and with ocsp first asks responders.
func New(ocsp bool) *Checker {
	return &Checker{askResponders: ocsp, cache: cache{now: time.Now, entries: map[string]*entry{}}}
}

// Check passes if nothing is revoked in one of the chains, which must have been
// verified: only a trusted issuer may choose the addresses that are fetched. It
// blocks while it fetches. A nil Checker passes everything.
func (c *Checker) Check(chains [][]*x509.Certificate) (err error) {
	if c == nil {
		return nil
	}
	for _, chain := range chains {
		if err = c.checkChain(chain); err == nil {
			break
		}
	}
	return err
}

// checkChain leaves out the last certificate, which is trusted for being in the store.
func (c *Checker) checkChain(chain []*x509.Certificate) error {
	for i, issuer := range chain[1:] {
		if err := c.check(chain[i], issuer); err != nil {
			return fmt.Errorf("the certificate %q, serial %x: %w", chain[i].Subject, chain[i].SerialNumber, err)
		}
	}
	return nil
}

func (c *Checker) check(subject, issuer *x509.Certificate) error {
	var failures []error
	for _, s := range c.sources(subject, issuer) {
		known, err := c.get(s)
		if err == nil {
			err = known.judge(subject)
		}
		if err == nil || errors.Is(err, errRevoked) {
			return err
		}
		failures = append(failures, fmt.Errorf("%s: %w", s.url, err))
	}
	if failures == nil {
		return errors.New("it names no place to ask whether it is revoked; issue it with a CRL distribution point, or turn the crl and ocsp settings off")
	}
	return fmt.Errorf("cannot learn whether it is revoked, so it is refused; see that its issuer publishes a current answer: %w", errors.Join(failures...))
}

func (c *Checker) sources(subject, issuer *x509.Certificate) (sources []source) {
	if c.askResponders {
		for _, url := range subject.OCSPServer {
			sources = append(sources, responder(url, subject, issuer))
		}
	}
	for _, url := range subject.CRLDistributionPoints {
		sources = append(sources, list(url, issuer))
	}
	return sources
}
