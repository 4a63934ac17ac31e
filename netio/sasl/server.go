package sasl

import (
	"cmp"
	"crypto/subtle"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
)

// Server is the server's half of one exchange.
type Server struct {
	passwords map[string]string
	nonce     string
	user      string
	phase     phase
}

// NewServer starts an exchange that admits the users in passwords, which it only
// reads. random must be fit for secrets.
func NewServer(passwords map[string]string, random rand.Source) *Server {
	return &Server{passwords: passwords, nonce: newNonce(random)}
}

// Step answers one of the client's tokens. An error ends the exchange. It holds
// no secret, and is for the log rather than for the client.
func (s *Server) Step(token []byte) ([]byte, error) {
	switch s.phase {
	case atStart:
		// A first token that is not empty tries to reuse an earlier nonce, which
		// the RFC lets a server ignore.
		s.phase = awaitingProof
		return fmt.Appendf(nil, `realm="%s",nonce="%s",qop="%s",charset=utf-8,algorithm=md5-sess`, realm, s.nonce, quality), nil
	case awaitingProof:
		s.phase = failed
		proven, err := s.verify(token)
		if err != nil {
			return nil, err
		}
		s.phase, s.user = succeeded, proven.user
		return []byte("rspauth=" + proven.serverProof()), nil
	default:
		return nil, errOver
	}
}

// User returns the user who has proved their password, once there is one.
func (s *Server) User() (name string, ok bool) { return s.user, s.phase == succeeded }

func (s *Server) verify(token []byte) (*exchange, error) {
	got, err := parseDirectives(token)
	if err != nil {
		return nil, err
	}
	// As in Apache, authzid goes into the proof and grants nothing.
	e := &exchange{
		user: got["username"], realm: got["realm"], authzid: got["authzid"],
		nonce: s.nonce, cnonce: got["cnonce"], uri: got["digest-uri"],
	}
	if !strings.EqualFold(got["charset"], "utf-8") {
		e.user = widen(e.user)
	}
	switch {
	case e.user == "" || e.cnonce == "":
		return nil, errors.New("sasl: the response lacks a username or a cnonce")
	case got["nonce"] != s.nonce || got["nc"] != firstUse:
		return nil, errors.New("sasl: the response is not to this challenge")
	case e.realm != realm || !strings.EqualFold(e.uri, digestURI):
		return nil, fmt.Errorf("sasl: the response must name the realm %s and the URI %s", realm, digestURI)
	case cmp.Or(got["qop"], quality) != quality:
		return nil, errors.New("sasl: the client wants signing or encryption; use TLS for that")
	}
	var known bool
	e.password, known = s.passwords[e.user]
	if subtle.ConstantTimeCompare([]byte(got["response"]), []byte(e.clientProof())) != 1 || !known {
		return nil, fmt.Errorf("sasl: unknown user %.64q, or wrong password", e.user)
	}
	return e, nil
}
