package admin

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/netio/certs"
)

// HTTPS puts TLS on a port. The zero value leaves it plain.
type HTTPS struct {
	Credentials *certs.Credentials
	// AlsoPlain admits callers without TLS too: port unification.
	AlsoPlain bool
	// Clients is the TLS of the client port. Its trust store decides whose
	// certificate gives an x509 identity, there as here.
	Clients *certs.Credentials
}

// handshakeWarnings is how many failed handshakes are logged in a minute.
const handshakeWarnings = 3

func (h HTTPS) wrap(listener net.Listener, log zerolog.Logger) net.Listener {
	if h.Credentials == nil {
		return listener
	}
	return &secureListener{listener, h, log.Sample(&zerolog.BurstSampler{Burst: handshakeWarnings, Period: time.Minute})}
}

type connKey struct{}

func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

// subject is the x509 identity of a request's caller.
func (h HTTPS) subject(r *http.Request) (string, error) {
	if conn, ok := r.Context().Value(connKey{}).(*secureConn); ok {
		stream, _ := conn.stream()
		if session, ok := stream.(*tls.Conn); ok {
			chain := session.ConnectionState().PeerCertificates
			if err := h.Clients.VerifyCaller(chain); err != nil {
				return "", err
			}
			return certs.SubjectName(chain[0]), nil
		}
	}
	return "", errors.New("the x509 scheme needs HTTPS")
}

type secureListener struct {
	net.Listener
	HTTPS
	log zerolog.Logger
}

func (l *secureListener) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &secureConn{Conn: socket, stream: sync.OnceValues(func() (io.ReadWriter, error) { return l.greet(socket) })}, nil
}

// secureConn shakes hands at its first use. That is on the connection's own
// goroutine and within its deadline, so a silent caller holds up nobody.
type secureConn struct {
	net.Conn
	stream func() (io.ReadWriter, error)
}

func (c *secureConn) Read(b []byte) (int, error) {
	stream, err := c.stream()
	if err != nil {
		return 0, io.EOF // which net/http neither answers nor logs
	}
	return stream.Read(b)
}

func (c *secureConn) Write(b []byte) (int, error) {
	stream, err := c.stream()
	if err != nil {
		return 0, err
	}
	return stream.Write(b)
}

// peeked is a socket whose first byte has been looked at.
type peeked struct {
	net.Conn
	in *bufio.Reader
}

func (p peeked) Read(b []byte) (int, error) { return p.in.Read(b) }

// recordTypeHandshake opens every TLS connection, and no HTTP request.
const recordTypeHandshake = 0x16

func (l *secureListener) greet(socket net.Conn) (io.ReadWriter, error) {
	plain := peeked{socket, bufio.NewReader(socket)}
	switch first, err := plain.in.Peek(1); {
	case err != nil:
		return nil, err
	case first[0] != recordTypeHandshake && l.AlsoPlain:
		return plain, nil
	case first[0] != recordTypeHandshake:
		_, _ = io.WriteString(socket, "HTTP/1.0 400 Bad Request\r\n\r\nthis port takes only HTTPS\n")
		return nil, errors.New("the caller does not speak TLS")
	}
	session := tls.Server(plain, l.Credentials.ServerConfig())
	err := session.Handshake()
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
		l.log.Warn().Stringer("from", socket.RemoteAddr()).Stringer("port", socket.LocalAddr()).Err(err).
			Msg("an HTTPS handshake failed; see that the caller trusts this server's certificate, and has one if the port needs it")
	}
	return session, err
}
