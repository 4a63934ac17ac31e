package sasl

import (
	"cmp"
	"crypto/subtle"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// Client is the Initiator of DIGEST-MD5.
type Client struct {
	exchange exchange
	phase    phase
}

// NewClient starts an exchange as user. random must be fit for secrets.
func NewClient(audience Audience, user, password string, random rand.Source) *Client {
	return &Client{exchange: exchange{user: user, password: password, cnonce: newNonce(random), uri: audience.uri()}}
}

// First implements Initiator: the server speaks first.
func (*Client) First() []byte { return []byte{} }

// Step answers one of the server's tokens. It returns no token once the server
// has proved that it knows the password too. An error ends the exchange.
func (c *Client) Step(token []byte) ([]byte, error) {
	at := c.phase
	if at != atStart && at != awaitingProof {
		return nil, errOver
	}
	c.phase = failed
	got, err := parseDirectives(token)
	if err != nil {
		return nil, err
	}
	if at == atStart {
		return c.respond(got)
	}
	if subtle.ConstantTimeCompare([]byte(got["rspauth"]), []byte(c.exchange.serverProof())) != 1 {
		return nil, errors.New("sasl: the server could not prove that it knows the password")
	}
	c.phase = succeeded
	return nil, nil
}

// Done reports whether both sides have proved themselves.
func (c *Client) Done() bool { return c.phase == succeeded }

func (c *Client) respond(challenge directives) ([]byte, error) {
	offered := strings.Split(strings.ReplaceAll(cmp.Or(challenge["qop"], quality), " ", ""), ",")
	switch {
	case len(challenge) == 0:
		return nil, errors.New("sasl: the server is not set up for SASL")
	case challenge["nonce"] == "" || challenge["algorithm"] != "md5-sess":
		return nil, errors.New("sasl: the server's challenge is not DIGEST-MD5")
	case !slices.Contains(offered, quality):
		return nil, errors.New("sasl: the server insists on signing or encryption")
	}
	e := &c.exchange
	e.realm, e.nonce = challenge["realm"], challenge["nonce"]
	c.phase = awaitingProof
	return fmt.Appendf(nil, "charset=utf-8,username=%s,realm=%s,nonce=%s,nc=%s,cnonce=%s,digest-uri=%s,response=%s,qop=%s",
		quote(e.user), quote(e.realm), quote(e.nonce), firstUse, quote(e.cnonce), quote(e.uri), e.clientProof(), quality), nil
}
