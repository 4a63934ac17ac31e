// Package acl decides what access control lists allow, and which are valid. A nil
// list is the open one. It is not for use outside Troupe.
package acl

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
)

// The schemes.
const (
	World  = "world"
	Auth   = "auth"
	Digest = "digest"
	IP     = "ip"
	SASL   = "sasl"
	X509   = "x509"
	// Ensemble is a check that a client has reached the ensemble that it meant.
	// It gives no identity.
	Ensemble = "ensemble"
	// Super is an identity that passes every check. No list may name it.
	Super = "super"
)

var open = jute.OpenACL()

// Spelt returns the list as clients see it. The caller must not change it.
func Spelt(list []jute.ACL) []jute.ACL {
	if list == nil {
		return open
	}
	return list
}

// IsOpen reports whether a list is nil, or spells what nil means.
func IsOpen(list []jute.ACL) bool { return len(list) == 0 || len(list) == 1 && list[0] == open[0] }

// User is an identity's name without anything secret.
func User(id jute.ID) string {
	if id.Scheme == Digest {
		user, _, _ := strings.Cut(id.ID, ":")
		return user
	}
	return id.ID
}

// Caller is whoever asks.
type Caller struct {
	IDs []jute.ID
	// Unchecked is the setting skipACL.
	Unchecked bool
	// AnySASLUser, unless empty, is the sasl id that stands for every SASL user.
	AnySASLUser string
}

// May reports whether a list gives the caller any of the rights in perm.
func (c Caller) May(perm jute.Perm, list []jute.ACL) bool {
	if list == nil || c.Unchecked {
		return true
	}
	for _, entry := range list {
		if entry.Perms&perm != 0 && c.is(entry.ID) {
			return true
		}
	}
	return slices.ContainsFunc(c.IDs, func(id jute.ID) bool { return id.Scheme == Super })
}

func (c Caller) is(wanted jute.ID) bool {
	return wanted == jute.Anyone || slices.ContainsFunc(c.IDs, func(id jute.ID) bool {
		if id.Scheme != IP || wanted.Scheme != IP {
			return id == wanted || id.Scheme == SASL && wanted.Scheme == SASL && wanted.ID == c.AnySASLUser && wanted.ID != ""
		}
		network, ok := parseNetwork(wanted.ID)
		addr, err := netip.ParseAddr(id.ID)
		return ok && err == nil && network.Contains(addr)
	})
}

func parseNetwork(text string) (netip.Prefix, bool) {
	host, length, masked := strings.Cut(text, "/")
	addr, err := netip.ParseAddr(host)
	bits := addr.BitLen()
	if masked && err == nil {
		bits, err = strconv.Atoi(length)
	}
	network := netip.PrefixFrom(addr, bits)
	return network, err == nil && network.IsValid()
}

// Schemes says which of the optional schemes a list may name.
type Schemes struct{ SASL, X509, NoDigest bool }

// Fix turns the list in a request into the one to store, or reports that it is
// invalid. It drops duplicates, and puts the caller's identities in place of "auth".
func (s Schemes) Fix(list []jute.ACL, ids []jute.ID) (fixed []jute.ACL, ok bool) {
	if IsOpen(list) {
		return nil, len(list) > 0
	}
	seen := map[jute.ACL]bool{}
	for _, entry := range list {
		if seen[entry] {
			continue
		}
		seen[entry] = true
		before := len(fixed)
		if s.valid(entry.ID) {
			fixed = append(fixed, entry)
		}
		for _, id := range ids {
			if entry.ID.Scheme == Auth && (id.Scheme == Digest || id.Scheme == SASL || id.Scheme == X509) {
				fixed = append(fixed, jute.ACL{Perms: entry.Perms, ID: id})
			}
		}
		if len(fixed) == before || len(fixed) > maxEntries {
			return nil, false
		}
	}
	if IsOpen(fixed) {
		return nil, true
	}
	return fixed, true
}

// maxEntries bounds a stored list, which "auth" entries could otherwise make many
// times larger than their request.
const maxEntries = 4096

func (s Schemes) valid(id jute.ID) bool {
	switch id.Scheme {
	case World:
		return id == jute.Anyone
	case Digest:
		// Apache splits the id as Java does, which drops empty parts at the end.
		return !s.NoDigest && strings.Count(strings.TrimRight(id.ID, ":"), ":") == 1
	case IP:
		_, ok := parseNetwork(id.ID)
		return ok
	case SASL:
		return s.SASL && isPrincipal(id.ID)
	case X509:
		return s.X509 && strings.Contains(id.ID, "=")
	}
	return false
}

// isPrincipal reports whether a name with a realm has the form name@REALM or
// name/host@REALM. A slip there would make a node that nobody can open.
func isPrincipal(id string) bool {
	name, realm, hasRealm := strings.Cut(id, "@")
	return !hasRealm || strings.Count(name, "/") <= 1 && !strings.ContainsAny(realm, "/@")
}

// Masked returns a list with its digests hidden, for a reader who is no admin.
func Masked(list []jute.ACL) []jute.ACL {
	masked := slices.Clone(list)
	for i, entry := range masked {
		if entry.ID.Scheme == Digest {
			masked[i].ID.ID = User(entry.ID) + ":x"
		}
	}
	return masked
}
