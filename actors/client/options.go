package client

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"math"
	"net"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
)

const (
	defaultTimeout = 10 * time.Second
	// defaultMaxRequest is the default of the server's jute.maxbuffer.
	defaultMaxRequest = 1<<20 - 1
	defaultMaxReply   = 64 << 20
	// leastSizeLimit leaves room for the protocol's own messages.
	leastSizeLimit     = 1 << 10
	defaultWatchBuffer = 1024
)

// Option is a setting for [Connect].
type Option func(*settings)

type settings struct {
	timeout              time.Duration
	tls                  *tls.Config
	credentials          []jute.AuthRequest
	sasl                 login
	kerberos             *Kerberos // becomes sasl, once its files are read
	acl                  []jute.ACL
	readOnly             bool
	maxRequest, maxReply int
	watchBuffer          int
	dial                 func(ctx context.Context, network, addr string) (net.Conn, error)
	log                  *slog.Logger
}

func newSettings(options []Option) (settings, error) {
	s := settings{
		timeout: defaultTimeout, acl: jute.OpenACL(), watchBuffer: defaultWatchBuffer,
		maxRequest: defaultMaxRequest, maxReply: defaultMaxReply,
	}
	for _, option := range options {
		option(&s)
	}
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	switch {
	case s.timeout < time.Millisecond || s.timeout.Milliseconds() > math.MaxInt32:
		return s, fmt.Errorf("the session timeout must be between 1ms and 24 days, not %v", s.timeout)
	case min(s.maxRequest, s.maxReply) < leastSizeLimit || max(s.maxRequest, s.maxReply) > math.MaxInt32:
		return s, fmt.Errorf("size limits must be between 1 KiB and 2 GiB, not %d and %d", s.maxRequest, s.maxReply)
	case s.watchBuffer < 1:
		return s, fmt.Errorf("the watch buffer must hold at least one event, not %d", s.watchBuffer)
	case s.kerberos != nil:
		var err error
		if s.sasl, err = s.kerberos.open(); err != nil {
			return s, fmt.Errorf("logging in with Kerberos: %w", err)
		}
	}
	return s, nil
}

// WithSessionTimeout asks for the time after which the ensemble ends the session
// of a client it has not heard from. The default is 10 seconds. Servers keep it
// within their own bounds: see [Client.Session].
func WithSessionTimeout(d time.Duration) Option { return func(s *settings) { s.timeout = d } }

// WithTLS connects with TLS. An empty ServerName is taken from the connect string.
func WithTLS(config *tls.Config) Option { return func(s *settings) { s.tls = config } }

// WithDigest gives the session a digest identity, to match a [DigestACL]. The
// password travels as it is, so use TLS on a network that you do not trust.
func WithDigest(user, password string) Option {
	return func(s *settings) {
		s.credentials = append(s.credentials, jute.AuthRequest{Scheme: "digest", Credential: []byte(user + ":" + password)})
	}
}

// WithSASL logs in with SASL DIGEST-MD5.
func WithSASL(user, password string) Option {
	return func(s *settings) { s.sasl, s.kerberos = passwordLogin{user, password}, nil }
}

// WithDefaultACL sets the ACL of nodes that are created without [WithACL], those
// of recipes included. The default lets anyone do anything.
func WithDefaultACL(acl ...ACL) Option { return func(s *settings) { s.acl = wireACL(acl) } }

// WithReadOnly accepts a server that has lost its quorum and serves only reads.
// The client keeps looking for a better one.
func WithReadOnly() Option { return func(s *settings) { s.readOnly = true } }

// WithSizeLimits sets the largest request and reply, in bytes. A call beyond them
// fails with [ErrTooLarge] and leaves the connection alone. The defaults are
// 1,048,575, which matches a server's default jute.maxbuffer, and 64 MiB.
func WithSizeLimits(request, reply int) Option {
	return func(s *settings) { s.maxRequest, s.maxReply = request, reply }
}

// WithWatchBuffer sets how many events a lasting watch holds for a slow consumer
// before it reports [EventsMissed]. The default is 1024.
func WithWatchBuffer(events int) Option { return func(s *settings) { s.watchBuffer = events } }

// WithDialer opens connections with dial, which then also resolves host names.
func WithDialer(dial func(ctx context.Context, network, addr string) (net.Conn, error)) Option {
	return func(s *settings) { s.dial = dial }
}

// WithLogger logs connections and their loss. By default the client is silent.
func WithLogger(log *slog.Logger) Option { return func(s *settings) { s.log = log } }

// withCredential returns list with one more credential, and leaves list alone.
func withCredential(list []jute.AuthRequest, added jute.AuthRequest) []jute.AuthRequest {
	if slices.ContainsFunc(list, func(held jute.AuthRequest) bool {
		return held.Scheme == added.Scheme && slices.Equal(held.Credential, added.Credential)
	}) {
		return list
	}
	return append(slices.Clip(list), added)
}
