// Package certs turns Java-style key and trust stores into TLS configurations,
// and follows the files as they are renewed. It is not for use outside Troupe.
package certs

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/netio/revocation"
)

// Options describe one side of TLS.
type Options struct {
	// KeyStore holds this side's key and chain. Only a client may leave it out.
	KeyStore Store
	// TrustStore holds whom to trust. Left out, that is the system's authorities.
	TrustStore Store
	// ClientAuth is what a server asks of its callers.
	ClientAuth tls.ClientAuthType
	// AnyHost accepts a trusted server whatever name its certificate has.
	AnyHost bool
	// Protocols and CipherSuites restrict the handshake, by Java's names.
	Protocols, CipherSuites []string
	// Revocation, unless nil, checks the other side's chain once that is trusted.
	Revocation *revocation.Checker
	Log        zerolog.Logger
}

// Credentials are the stores' current contents. Each handshake first looks
// whether a file has changed; if the new one is unusable, the old one stays.
type Credentials struct {
	options  Options
	policy   policy
	identity watched[tls.Certificate]
	trusted  watched[x509.CertPool]
}

// Open reads the stores. Its errors name the file and the cause.
func Open(options Options) (*Credentials, error) {
	c := &Credentials{
		options:  options,
		identity: watched[tls.Certificate]{kind: "key store", store: options.KeyStore, load: Store.identity},
		trusted:  watched[x509.CertPool]{kind: "trust store", store: options.TrustStore, load: Store.authorities},
	}
	var err error
	if c.policy, err = newPolicy(options.Protocols, options.CipherSuites); err != nil {
		return nil, err
	}
	for _, refresh := range []func() (bool, error){c.identity.refresh, c.trusted.refresh} {
		if loaded, err := refresh(); err != nil && !loaded {
			return nil, err
		} else if err != nil {
			options.Log.Warn().Msg(err.Error())
		}
	}
	return c, nil
}

// ServerConfig returns the configuration for one accepted connection.
func (c *Credentials) ServerConfig() *tls.Config {
	config := c.policy.config()
	config.ClientAuth = c.options.ClientAuth
	config.ClientCAs = c.trusted.current(&c.options.Log)
	config.VerifyConnection = func(state tls.ConnectionState) error {
		return errors.Join(c.policy.verify(state), c.options.Revocation.Check(state.VerifiedChains))
	}
	// A resumed session would outlive a change of the trust store.
	config.SessionTicketsDisabled = true
	if identity := c.identity.current(&c.options.Log); identity != nil {
		config.Certificates = []tls.Certificate{*identity}
	}
	return config
}

// ClientConfig returns the configuration for one connection to host.
func (c *Credentials) ClientConfig(host string) *tls.Config {
	config := c.policy.config()
	config.ServerName = host
	if identity := c.identity.current(&c.options.Log); identity != nil {
		// Sent even if the server names other issuers, so that its log can say
		// whose certificate it refused.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return identity, nil }
	}
	// The stock check is replaced, not skipped: it can neither leave the name
	// out nor take it from the subject.
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) error {
		return errors.Join(c.policy.verify(state), c.verifyServer(state.PeerCertificates, host))
	}
	return config
}

// VerifyCaller checks a chain whose holder has shown it on another port.
func (c *Credentials) VerifyCaller(chain []*x509.Certificate) error {
	if c == nil || c.options.TrustStore.Path == "" || len(chain) == 0 {
		return errors.New("there is no certificate, or no trust store to check it with")
	}
	return c.verifyChain(chain, x509.ExtKeyUsageClientAuth)
}

func (c *Credentials) verifyChain(chain []*x509.Certificate, usage x509.ExtKeyUsage) error {
	options := x509.VerifyOptions{Roots: c.trusted.current(&c.options.Log), Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{usage}}
	for _, issuer := range chain[1:] {
		options.Intermediates.AddCert(issuer)
	}
	verified, err := chain[0].Verify(options)
	if err != nil {
		return fmt.Errorf("the certificate %q is not trusted: %w", chain[0].Subject, err)
	}
	return c.options.Revocation.Check(verified)
}

func (c *Credentials) verifyServer(chain []*x509.Certificate, host string) error {
	if err := c.verifyChain(chain, x509.ExtKeyUsageServerAuth); err != nil || c.options.AnyHost {
		return err
	}
	return VerifyHost(chain[0], host)
}

// VerifyHost checks that a certificate is for host. As in Apache ZooKeeper, the
// common name counts if the certificate has no alternative name.
func VerifyHost(leaf *x509.Certificate, host string) error {
	if len(leaf.DNSNames)+len(leaf.IPAddresses) == 0 && strings.EqualFold(leaf.Subject.CommonName, host) {
		return nil
	}
	if err := leaf.VerifyHostname(host); err != nil {
		return fmt.Errorf("the certificate %q is not for %s: %w", leaf.Subject, host, err)
	}
	return nil
}

// watched is a store and what was last read from it.
type watched[T any] struct {
	kind  string
	store Store
	load  func(Store) (*T, error)

	mu      sync.Mutex
	value   *T // nil if no store is named
	seen    [2]fileStamp
	retryAt time.Time // zero unless the last attempt failed
}

// retryAfter is the wait before an unusable store is read again though it looks
// unchanged: its permissions may be mended, or its first day may have come.
const retryAfter = time.Minute

type fileStamp struct{ modified, size int64 }

func stamp(path string) fileStamp {
	info, err := os.Stat(path)
	if err != nil {
		return fileStamp{}
	}
	return fileStamp{info.ModTime().UnixNano(), info.Size()}
}

func (w *watched[T]) refresh() (changed bool, err error) {
	if w.store.Path == "" {
		return false, nil
	}
	now := [2]fileStamp{stamp(w.store.Path), stamp(w.store.PasswordFile)}
	if w.value != nil && now == w.seen && (w.retryAt.IsZero() || time.Now().Before(w.retryAt)) {
		return false, nil
	}
	w.seen, w.retryAt = now, time.Time{}
	value, err := w.load(w.store)
	if err != nil {
		w.retryAt = time.Now().Add(retryAfter)
		// A store with a flaw is better than none, but not than the one before it.
		if _, usable := errors.AsType[flaw](err); usable && w.value == nil {
			w.value, changed = value, true
		}
		return changed, fmt.Errorf("%s %s: %w", w.kind, w.store.Path, err)
	}
	w.value = value
	return true, nil
}

func (w *watched[T]) current(log *zerolog.Logger) *T {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch changed, err := w.refresh(); {
	case err != nil:
		log.Error().Err(err).Msg("cannot use the changed store; keeping what was read before")
	case changed:
		log.Info().Str("file", w.store.Path).Msg("reloaded the " + w.kind)
	}
	return w.value
}
