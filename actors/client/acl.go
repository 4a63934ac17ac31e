package client

import (
	"bytes"
	"context"
	"crypto/sha1" //nolint:gosec // the digest scheme is defined on SHA-1
	"encoding/base64"

	"github.com/troupe-zk/troupe/messages/jute"
)

// Perm is a set of rights on a node.
type Perm int32

// The rights. PermCreate and PermDelete are about a node's children, and
// PermAdmin is the right to set its ACL.
const (
	PermRead Perm = 1 << iota
	PermWrite
	PermCreate
	PermDelete
	PermAdmin
	PermAll = PermRead | PermWrite | PermCreate | PermDelete | PermAdmin
)

// String spells the rights as the shell does, as a part of "cdrwa".
func (p Perm) String() string { return jute.Perm(p).String() }

// ACL grants rights to one identity. Children do not inherit it.
type ACL struct {
	// Scheme is world, auth, digest, ip, sasl or x509.
	Scheme string
	ID     string
	Perms  Perm
}

// String gives the shell's form, scheme:id:perms.
func (a ACL) String() string { return a.Scheme + ":" + a.ID + ":" + a.Perms.String() }

// WorldACL grants perms to anyone.
func WorldACL(perms Perm) ACL { return ACL{jute.Anyone.Scheme, jute.Anyone.ID, perms} }

// CreatorACL grants perms to the identities that the session has logged in with.
func CreatorACL(perms Perm) ACL { return ACL{"auth", "", perms} }

// DigestACL grants perms to sessions that connect [WithDigest] as this user.
func DigestACL(user, password string, perms Perm) ACL {
	sum := sha1.Sum([]byte(user + ":" + password)) //nolint:gosec // as above
	return ACL{"digest", user + ":" + base64.StdEncoding.EncodeToString(sum[:]), perms}
}

func wireACL(list []ACL) []jute.ACL {
	wire := make([]jute.ACL, len(list))
	for i, a := range list {
		wire[i] = jute.ACL{Perms: jute.Perm(a.Perms), ID: jute.ID{Scheme: a.Scheme, ID: a.ID}}
	}
	return wire
}

// GetACL returns a node's ACL.
func (c *Client) GetACL(ctx context.Context, path string) ([]ACL, Stat, error) {
	var reply jute.GetACLReply
	if err := c.ask(ctx, jute.OpGetACL, path, &reply); err != nil {
		return nil, Stat{}, err
	}
	list := make([]ACL, len(reply.ACL))
	for i, a := range reply.ACL {
		list[i] = ACL{a.ID.Scheme, a.ID.ID, Perm(a.Perms)}
	}
	return list, publicStat(&reply.Stat), nil
}

// SetACL replaces a node's ACL if its Aversion is aversion, or that is [AnyVersion].
func (c *Client) SetACL(ctx context.Context, path string, acl []ACL, aversion int32) (Stat, error) {
	result, err := c.Do(ctx, Op{wire: jute.Op{Type: jute.OpSetACL, Path: path, ACL: wireACL(acl), Version: aversion}})
	return result.Stat, err
}

// AddAuth gives the session one more identity, on this connection and on later
// ones. For the digest scheme, credential is "user:password".
func (c *Client) AddAuth(ctx context.Context, scheme string, credential []byte) error {
	request := &jute.AuthRequest{Scheme: scheme, Credential: bytes.Clone(credential)}
	call := c.newCall(ctx, jute.OpAuth, request)
	call.credential = request
	return failure("addAuth", "", c.roundTrip(call, nil))
}

// Identity is who a server takes a session to be, under one scheme.
type Identity struct{ Scheme, User string }

// WhoAmI returns the session's identities.
func (c *Client) WhoAmI(ctx context.Context) ([]Identity, error) {
	var reply jute.WhoAmIReply
	if err := c.roundTrip(c.newCall(ctx, jute.OpWhoAmI, nil), &reply); err != nil {
		return nil, failure("whoAmI", "", err)
	}
	identities := make([]Identity, len(reply.IDs))
	for i, id := range reply.IDs {
		identities[i] = Identity{id.Scheme, id.ID}
	}
	return identities, nil
}
