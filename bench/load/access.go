package load

import (
	"crypto/tls"
	"fmt"
	"net"

	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/netio/sasl"
)

// Access is how sessions reach a server and log in. The zero value is plain TCP
// with no login.
type Access struct {
	TLS *tls.Config
	// Digest is "user:password" under the digest scheme, or "".
	Digest string
	// SASL, if not nil, begins an exchange. It is called for each socket.
	SASL func() sasl.Initiator
}

// Dial opens a new session.
func (a Access) Dial(addr string) (*Conn, error) { return a.dial(addr, jute.ConnectReply{}) }

func (a Access) dial(addr string, session jute.ConnectReply) (c *Conn, err error) {
	c = &Conn{addr: addr, access: a, session: session, in: make([]byte, firstBuffer)}
	if dialer := (&net.Dialer{Timeout: patience}); a.TLS == nil {
		c.tcp, err = dialer.Dial("tcp", addr)
	} else {
		c.tcp, err = (&tls.Dialer{NetDialer: dialer, Config: a.TLS}).Dial("tcp", addr)
	}
	if err != nil {
		return nil, err
	}
	if err := c.handshake(); err != nil {
		c.Drop()
		return nil, fmt.Errorf("%s gave no session: %w", addr, err)
	}
	if err := c.logIn(); err != nil {
		c.Drop()
		return nil, fmt.Errorf("logging in at %s: %w", addr, err)
	}
	return c, nil
}

func (c *Conn) logIn() error {
	if begin := c.access.SASL; begin != nil {
		ask := func(token []byte) ([]byte, error) {
			var answer jute.SASLToken
			err := c.Call(jute.OpSASL, &jute.SASLToken{Token: token}, &answer)
			return answer.Token, err
		}
		if err := sasl.LogIn(begin(), ask, func(err error) error { return err }); err != nil {
			return err
		}
	}
	if c.access.Digest == "" {
		return nil
	}
	return c.Call(jute.OpAuth, &jute.AuthRequest{Scheme: acl.Digest, Credential: []byte(c.access.Digest)}, nil)
}
