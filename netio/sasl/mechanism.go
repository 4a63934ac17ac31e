package sasl

import (
	"math/rand/v2"
	"net/netip"
)

// Mechanism is a server's way to check logins: Passwords, or Kerberos. It is
// safe for concurrent use.
type Mechanism interface {
	// Accept starts an exchange with a caller. random must be fit for secrets.
	Accept(from netip.Addr, random rand.Source) Acceptor
}

// Acceptor is the server's half of one exchange.
type Acceptor interface {
	// Step answers one of the caller's tokens. An error ends the exchange. It
	// holds no secret, and is for the log rather than for the caller.
	Step(token []byte) ([]byte, error)
	// User returns who the caller has proved to be, once that is settled.
	User() (name string, ok bool)
}

// Initiator is the caller's half of one exchange.
type Initiator interface {
	// First is the token that opens the exchange.
	First() []byte
	// Step answers one of the server's tokens, with nil if nothing is left to say.
	Step(token []byte) ([]byte, error)
	// Done reports whether the server has proved itself.
	Done() bool
}

// LogIn runs an exchange to its end. ask sends one token and returns the
// server's answer. An error from ask comes back as it is, and a server that
// fails to prove itself as refused(cause).
func LogIn(i Initiator, ask func([]byte) ([]byte, error), refused func(error) error) error {
	for token := i.First(); token != nil; {
		answer, err := ask(token)
		if err != nil || i.Done() {
			return err
		}
		if token, err = i.Step(answer); err != nil {
			return refused(err)
		}
	}
	return nil
}

// Passwords is DIGEST-MD5 for the users that it lists.
type Passwords struct {
	Audience Audience
	Users    map[string]string
}

// Accept implements Mechanism.
func (p Passwords) Accept(_ netip.Addr, random rand.Source) Acceptor {
	return &server{Passwords: p, nonce: newNonce(random)}
}
