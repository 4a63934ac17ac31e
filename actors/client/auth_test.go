package client_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

func wantIdentity(t *testing.T, zk *client.Client, scheme, user string) {
	t.Helper()
	identities, err := zk.WhoAmI(expect.Context(t))
	if !slices.Contains(identities, client.Identity{Scheme: scheme, User: user}) {
		t.Fatalf("the session is %v (%v), want %s %s", identities, err, scheme, user)
	}
}

func TestACLs(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	owner, other, proxy := ct.Pair(t, client.WithDefaultACL(client.CreatorACL(client.PermAll)))
	_, err := owner.Create(ctx, "/a", nil)
	expect.Is(t, err, client.ErrInvalidACL)
	expect.Is(t, owner.AddAuth(ctx, "no-such-scheme", nil), client.ErrAuthFailed)
	expect.OK(t, owner.AddAuth(ctx, "digest", []byte("bob:pw")))
	create(t, owner, "/a")
	_, _, err = other.Get(ctx, "/a")
	expect.Is(t, err, client.ErrNoAuth)

	proxy.Cut()
	wantIdentity(t, owner, "digest", "bob")
	acl, stat, err := owner.GetACL(ctx, "/a")
	expect.OK(t, err)
	expect.Equal(t, acl, []client.ACL{client.DigestACL("bob", "pw", client.PermAll)})
	_, err = owner.SetACL(ctx, "/a", append(acl, client.WorldACL(client.PermRead)), stat.Aversion)
	expect.OK(t, err)
	_, _, err = other.Get(ctx, "/a")
	expect.OK(t, err)
}

func TestSASL(t *testing.T) {
	t.Parallel()
	zk, _, proxy := ct.Pair(t, client.WithSASL(ct.User, ct.Password))
	wantIdentity(t, zk, "sasl", ct.User)
	proxy.Cut()
	wantIdentity(t, zk, "sasl", ct.User)
	_, err := client.Connect(expect.Context(t), ct.Addr(), client.WithSASL(ct.User, "guess"))
	expect.Is(t, err, client.ErrAuthFailed)
}

func TestTLS(t *testing.T) {
	t.Parallel()
	authority := certtest.NewAuthority(t)
	addr := ct.StartSecure(t, authority.Issue("server", "127.0.0.1").KeyStore(), authority.TrustStore())
	me := authority.Issue("bob", "127.0.0.1")
	wantIdentity(t, ct.Connect(t, addr, client.WithTLS(me.ClientConfig(authority))), "x509", "CN=bob")

	distrustful := client.WithTLS(me.ClientConfig(certtest.NewAuthority(t)))
	_, err := client.Connect(expect.Context(t), addr, distrustful, client.WithSessionTimeout(2*ct.ShortSession))
	if err == nil || !strings.Contains(err.Error(), "unknown authority") {
		t.Errorf("with another authority: %v", err)
	}
}
