package memberauth

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/netio/kerberos"
	"github.com/troupe-zk/troupe/netio/sasl"
)

// Callers checks logins, and knows which member a user may be.
type Callers interface {
	sasl.Mechanism
	// place refuses a user who can be no member. That cannot be left to
	// VerifyHost, which is not asked about a caller that claims an unlisted id.
	place(n *network, user string) (*caller, error)
}

// Self is how this member logs in.
type Self interface {
	// logIn calls run with the start of an exchange with the member on host.
	logIn(ctx context.Context, host string, run func(sasl.Initiator) error) error
}

// caller is who has logged in, and the server lines that it may claim.
type caller struct {
	user    string
	anyLine bool
	hosts   []string
}

func (c *caller) verify(host string) error {
	if c.anyLine || slices.ContainsFunc(c.hosts, sameHost(host)) {
		return nil
	}
	return fmt.Errorf("it logged in as %q, who is not the member on %s; check its myid and its QuorumLearner section", c.user, host)
}

func sameHost(a string) func(b string) bool {
	return func(b string) bool { return strings.EqualFold(strings.TrimSuffix(a, "."), strings.TrimSuffix(b, ".")) }
}

// hostsOf returns all hosts of the lines that have one for which is holds.
func (n *network) hostsOf(is func(host string) bool) (hosts []string) {
	for _, line := range n.Lines() {
		if slices.ContainsFunc(line, is) {
			hosts = append(hosts, line...)
		}
	}
	return hosts
}

// PasswordCallers admits users by DIGEST-MD5. If each of several lines has a user
// named after its host, a user may claim only that line. Otherwise the users are
// shared, as in Apache, even one whose name happens to be a host's.
func PasswordCallers(users map[string]string, lines [][]string) Callers {
	hasUser := func(host string) bool { _, has := users[host]; return has }
	lacksUser := func(line []string) bool { return !slices.ContainsFunc(line, hasUser) }
	return passwordCallers{
		Passwords: sasl.Passwords{Audience: sasl.ForMembers, Users: users},
		shared:    len(lines) < 2 || slices.ContainsFunc(lines, lacksUser),
	}
}

type passwordCallers struct {
	sasl.Passwords
	shared bool
}

func (p passwordCallers) place(n *network, user string) (*caller, error) {
	hosts := n.hostsOf(sameHost(user))
	if hosts == nil && !p.shared {
		return nil, sasl.Faultf("each member logs in under the host of its server line, and no line has %q; add a new member with reconfig before it connects", user)
	}
	return &caller{user: user, hosts: hosts, anyLine: p.shared}, nil
}

// Password logs in by DIGEST-MD5.
type Password struct{ User, Password string }

func (p Password) logIn(_ context.Context, _ string, run func(sasl.Initiator) error) error {
	return run(sasl.NewClient(sasl.ForMembers, p.User, p.Password, secretRandom{}))
}

// Kerberos logs in with a ticket.
type Kerberos struct {
	Login *kerberos.Login
	// Service is the principal of the members that are dialed.
	Service kerberos.Principal
	// Canonical uses, for a line's host, the name that its address points back to.
	Canonical bool
}

func (k Kerberos) serviceAt(ctx context.Context, host string) kerberos.Principal {
	if k.Canonical {
		host = kerberos.CanonicalHost(ctx, host)
	}
	return k.Service.At(host)
}

func (k Kerberos) logIn(ctx context.Context, host string, run func(sasl.Initiator) error) error {
	service := k.serviceAt(ctx, host)
	initiator, err := k.Login.Initiate(ctx, service)
	if err != nil {
		return err
	}
	if err = run(initiator); errors.Is(err, errRefused) {
		k.Login.Refused(service)
	}
	return err
}

// KerberosCallers admits principals whose host part is that of a server line.
type KerberosCallers struct {
	// Mechanism must name callers by their whole principal.
	sasl.Mechanism
	// Own is the principal that this member logs in as.
	Own kerberos.Principal
	// Shared says that the members are dialed under one principal, and so may
	// all log in as Own too. Nothing then tells them apart.
	Shared bool
	// Canonical is as in Kerberos.
	Canonical bool
}

// lookupTimeout bounds the search for the canonical names of all lines.
const lookupTimeout = 2 * time.Second

func (k KerberosCallers) place(n *network, user string) (*caller, error) {
	p, err := kerberos.ParsePrincipal(user)
	if err != nil || p.Host == "" {
		return nil, sasl.Faultf("the principal %q has no host part, so it is no member's; a member logs in as NAME/HOST, with the host of its server line", user)
	}
	hosts := n.hostsOf(sameHost(p.Host))
	if hosts == nil && k.Canonical {
		ctx, cancel := context.WithTimeout(n.lifetime, lookupTimeout)
		defer cancel()
		hosts = n.hostsOf(func(host string) bool { return sameHost(p.Host)(kerberos.CanonicalHost(ctx, host)) })
	}
	if hosts == nil {
		return nil, sasl.Faultf("no server line has the host of the principal %q; spell the host in its line as in the principal, "+
			"or set kerberos.canonicalizeHostNames. Add a new member with reconfig before it connects", user)
	}
	// Apache admits it, so it may be meant. But it is how another service's keytab would be misused.
	if alike := p.Name == k.Own.Name && p.Realm == k.Own.Realm; !alike && k.Own.Name != "" && n.causes.IsNews(user) {
		n.Log.Warn().Str("principal", user).Stringer("own", k.Own).
			Msg("a member logged in under another name or realm than this one does; unless that is meant, replace that principal's keys")
	}
	return &caller{user: user, hosts: hosts, anyLine: k.Shared && p == k.Own}, nil
}

// secretRandom is the system's randomness, as a source for nonces.
type secretRandom struct{}

func (secretRandom) Uint64() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // it never fails
	return binary.BigEndian.Uint64(b[:])
}
