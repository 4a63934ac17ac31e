// Package sasl is what ZooKeeper's logins have in common, and the mechanism
// DIGEST-MD5; package kerberos has the other. It is not for use outside Troupe.
//
// DIGEST-MD5 (RFC 2831) serves for authentication only, with a fixed realm and
// service name. Both halves are state machines that do no I/O.
//
//	client: (empty)
//	server: realm, nonce
//	client: username, cnonce, proof of the password
//	server: its own proof
package sasl

import (
	"crypto/md5" //nolint:gosec // the mechanism is defined on MD5
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"unicode"
)

// Audience is what a login is for. It goes into both proofs, so that one given
// to the client port is of no use on a peer port.
type Audience uint8

// The audiences.
const (
	ForClients Audience = iota
	ForMembers
)

func (s Audience) realm() string { return [...]string{"zk-sasl-md5", "zk-quorum-sasl-md5"}[s] }
func (s Audience) uri() string   { return [...]string{"zookeeper/", "zookeeper-quorum/"}[s] + s.realm() }

const (
	// quality is the only protection on offer: neither signing nor encryption.
	quality = "auth"
	// firstUse is the nonce count. A nonce is never used twice.
	firstUse   = "00000001"
	nonceBytes = 32
)

var errOver = errors.New("sasl: the exchange is over")

// phase is how far an exchange has come.
type phase uint8

const (
	atStart phase = iota
	awaitingProof
	succeeded
	failed
)

func newNonce(random rand.Source) string {
	var b []byte
	for len(b) < nonceBytes {
		b = binary.BigEndian.AppendUint64(b, random.Uint64())
	}
	return base64.RawStdEncoding.EncodeToString(b)
}

// exchange is all that goes into the two proofs.
type exchange struct {
	user, password, realm, authzid, nonce, cnonce, uri string
}

func (e *exchange) clientProof() string { return e.proof("AUTHENTICATE:") }
func (e *exchange) serverProof() string { return e.proof(":") }

func (e *exchange) proof(method string) string {
	a1 := hash(narrow(e.user)+":"+narrow(e.realm)+":"+narrow(e.password)) + ":" + e.nonce + ":" + e.cnonce
	if e.authzid != "" {
		a1 += ":" + e.authzid
	}
	return hexHash(hexHash(a1) + ":" + e.nonce + ":" + firstUse + ":" + e.cnonce + ":" + quality + ":" + hexHash(method+e.uri))
}

func hash(s string) string {
	sum := md5.Sum([]byte(s)) //nolint:gosec // as above
	return string(sum[:])
}

func hexHash(s string) string { return hex.EncodeToString([]byte(hash(s))) }

// narrow converts s to ISO 8859-1 if all of it fits, which the RFC asks for
// before hashing.
func narrow(s string) string {
	b := make([]byte, 0, len(s))
	for _, c := range s {
		if c > unicode.MaxLatin1 {
			return s
		}
		b = append(b, byte(c))
	}
	return string(b)
}

// widen converts ISO 8859-1 to UTF-8.
func widen(s string) string {
	runes := make([]rune, len(s))
	for i := range runes {
		runes[i] = rune(s[i])
	}
	return string(runes)
}
