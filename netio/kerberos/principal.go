// Package kerberos is the SASL mechanism GSSAPI (RFC 4752) over Kerberos 5, for
// authentication only. gokrb5 supplies the messages, the ciphers and the talk
// with the KDC. It is not for use outside Troupe.
//
//	caller: ticket and authenticator (AP-REQ)
//	server: its own proof (AP-REP)     only if the caller asks for it,
//	caller: (empty)                    which Java's client does not
//	server: signed offer of no security layer
//	caller: signed acceptance
//
// The checks on a ticket are made here rather than by gokrb5's service package.
// That takes the caller's realm from the authenticator, which the caller writes,
// and keeps a replay cache without a bound behind a goroutine that never ends.
package kerberos

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/jcmturner/gokrb5/v8/iana/nametype"
	"github.com/jcmturner/gokrb5/v8/types"
)

// Principal is name[/host][@REALM], the only forms that ZooKeeper takes.
type Principal struct{ Name, Host, Realm string }

// ParsePrincipal reads a principal, whose realm may be left out.
func ParsePrincipal(text string) (Principal, error) {
	name, realm, _ := strings.Cut(text, "@")
	p, err := principalOf(types.PrincipalName{NameString: strings.Split(name, "/")}, realm)
	if err != nil || p.String() != text {
		return p, fmt.Errorf("%.200q is not a principal of the form name[/host][@REALM]", text)
	}
	return p, nil
}

// principalOf refuses a name whose text would also be that of another.
func principalOf(name types.PrincipalName, realm string) (Principal, error) {
	parts := name.NameString
	odd := func(part string) bool { return part == "" || strings.ContainsAny(part, "/@") }
	if len(parts) < 1 || len(parts) > 2 || slices.ContainsFunc(parts, odd) || strings.ContainsAny(realm, "/@") {
		return Principal{}, fmt.Errorf("the principal %.200q is not of the form name[/host]@REALM", name.PrincipalNameString()+"@"+realm)
	}
	return Principal{Name: parts[0], Host: strings.Join(parts[1:], ""), Realm: realm}, nil
}

func (p Principal) String() string {
	text := strings.Join(p.parts(), "/")
	if p.Realm != "" {
		text += "@" + p.Realm
	}
	return text
}

func (p Principal) parts() []string {
	if p.Host == "" {
		return []string{p.Name}
	}
	return []string{p.Name, p.Host}
}

func (p Principal) wire() types.PrincipalName {
	return types.PrincipalName{NameType: nametype.KRB_NT_PRINCIPAL, NameString: p.parts()}
}

// AnyHost in a service's principal stands for the host that is being dialed.
const AnyHost = "_HOST"

// At puts host in place of AnyHost.
func (p Principal) At(host string) Principal {
	if p.Host == AnyHost {
		p.Host = strings.ToLower(strings.TrimSuffix(host, "."))
	}
	return p
}

// CanonicalHost is the name that host's address points back to, as Java finds
// it, or host itself if there is none.
func CanonicalHost(ctx context.Context, host string) string {
	addrs, _ := net.DefaultResolver.LookupIP(ctx, "ip4", host)
	if len(addrs) == 0 {
		addrs, _ = net.DefaultResolver.LookupIP(ctx, "ip6", host)
	}
	if len(addrs) == 0 {
		return host
	}
	names, _ := net.DefaultResolver.LookupAddr(ctx, addrs[0].String())
	if len(names) == 0 {
		return host
	}
	// Whoever owns an address can point it at any name, so the name must agree.
	if back, _ := net.DefaultResolver.LookupIP(ctx, "ip", names[0]); !slices.ContainsFunc(back, addrs[0].Equal) {
		return host
	}
	return cmp.Or(strings.TrimSuffix(names[0], "."), host)
}
