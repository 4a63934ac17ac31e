package model

import (
	"cmp"
	"crypto/sha1"
	"encoding/base64"
	"net/netip"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
)

var anyone = jute.ID{Scheme: "world", ID: "anyone"}

// Caller is a connection, as ACLs see it.
type Caller struct {
	Session jute.SessionID
	IP      netip.Addr
	// Logins holds the "user:password" of each auth request.
	Logins []string
	// Super is set for a super user, and Unchecked too for anyone under skipACL.
	Super, Unchecked bool
}

// Digest is the identity that a login proves.
func Digest(login string) string {
	sum := sha1.Sum([]byte(login))
	return strings.Split(login, ":")[0] + ":" + base64.StdEncoding.EncodeToString(sum[:])
}

func network(id string) (netip.Prefix, error) {
	if !strings.Contains(id, "/") {
		id += "/32"
	}
	return netip.ParsePrefix(id)
}

func (c Caller) is(id jute.ID) bool {
	switch id.Scheme {
	case "ip":
		prefix, _ := network(id.ID)
		return prefix.Contains(c.IP)
	case "digest":
		return slices.ContainsFunc(c.Logins, func(login string) bool { return Digest(login) == id.ID })
	}
	return id == anyone
}

func (c Caller) may(perm jute.Perm, acl []jute.ACL) bool {
	return c.Unchecked || slices.ContainsFunc(acl, func(entry jute.ACL) bool { return entry.Perms&perm != 0 && c.is(entry.ID) })
}

// stored returns the list that a request's list becomes, or nil if it is invalid.
func (c Caller) stored(asked []jute.ACL) (acl []jute.ACL) {
	for i, entry := range asked {
		_, badNetwork := network(entry.ID.ID)
		switch scheme := entry.ID.Scheme; {
		case slices.Contains(asked[:i], entry):
		case scheme == "auth" && len(c.Logins) > 0:
			for _, login := range c.Logins {
				acl = append(acl, jute.ACL{Perms: entry.Perms, ID: jute.ID{Scheme: "digest", ID: Digest(login)}})
			}
		case entry.ID == anyone, scheme == "ip" && badNetwork == nil, scheme == "digest" && strings.Count(entry.ID.ID, ":") == 1:
			acl = append(acl, entry)
		default:
			return nil
		}
	}
	return SortACL(acl)
}

// SortACL puts a list in the order that a Reply has.
func SortACL(acl []jute.ACL) []jute.ACL {
	slices.SortFunc(acl, func(a, b jute.ACL) int {
		return cmp.Or(cmp.Compare(a.ID.Scheme, b.ID.Scheme), cmp.Compare(a.ID.ID, b.ID.ID), cmp.Compare(a.Perms, b.Perms))
	})
	return acl
}

// shown hides the digests from a caller who is no admin.
func (c Caller) shown(acl []jute.ACL) []jute.ACL {
	if c.may(jute.PermAdmin, acl) {
		return acl
	}
	acl = slices.Clone(acl)
	for i, entry := range acl {
		if entry.ID.Scheme == "digest" {
			acl[i].ID.ID = strings.Split(entry.ID.ID, ":")[0] + ":x"
		}
	}
	return SortACL(acl)
}
