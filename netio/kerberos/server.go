package kerberos

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jcmturner/gokrb5/v8/iana/flags"
	"github.com/jcmturner/gokrb5/v8/keytab"
	"github.com/jcmturner/gokrb5/v8/messages"
	"github.com/jcmturner/gokrb5/v8/types"

	"github.com/troupe-zk/troupe/netio/sasl"
)

// keytabLife is how long keys that were read are used before the file is read again.
const keytabLife = time.Second

// Server is a server's principal with its keys, and a sasl.Mechanism. It never
// talks to a KDC.
type Server struct {
	config    *Config
	principal Principal
	keytab    string
	// id names a caller who has logged in.
	id  func(Principal) string
	now func() time.Time
	// mutualOnly is set by RequireMutual.
	mutualOnly bool

	mu      sync.Mutex
	keys    *keytab.Keytab
	readAt  time.Time
	readErr error // why keys are older than that
	used    replays
}

// NewServer reads the account's keytab. id says what to call a caller.
func NewServer(config *Config, account Account, id func(Principal) string) (*Server, error) {
	if !account.UseKeytab {
		return nil, errors.New("a server needs its keys; add useKeyTab=true, keyTab and principal")
	}
	principal, err := config.Principal(account.Principal)
	if err != nil {
		return nil, err
	}
	s := &Server{config: config, principal: principal, keytab: account.keytabPath(config), id: id, now: time.Now}
	if _, err = s.currentKeys(); err != nil {
		return nil, err
	}
	return s, nil
}

// RequireMutual refuses callers that do not ask this server to prove itself. Their
// tokens hold nothing that the server chose, so whoever overhears them on the client
// port could send them again to a peer port. Call it before Accept.
func (s *Server) RequireMutual() { s.mutualOnly = true }

// Principal is the one that callers must have a ticket for.
func (s *Server) Principal() Principal { return s.principal }

// currentKeys follows the file, so that new keys need no restart. If it has
// become unusable, the earlier keys come with the error.
func (s *Server) currentKeys() (*keytab.Keytab, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := s.now(); now.Sub(s.readAt).Abs() >= keytabLife {
		keys, err := readKeytab(s.keytab, s.principal)
		s.keys, s.readAt, s.readErr = cmp.Or(keys, s.keys), now, err
	}
	return s.keys, s.readErr
}

// admit checks a ticket and its authenticator (RFC 4120, 3.2.3), and leaves both
// decrypted in request.
func (s *Server) admit(request *messages.APReq, from netip.Addr) (Principal, error) {
	if err := s.decrypt(&request.Ticket); err != nil {
		return Principal{}, err
	}
	ticket := &request.Ticket.DecryptedEncPart
	caller, err := principalOf(ticket.CName, ticket.CRealm)
	if err != nil {
		return caller, sasl.Faultf("%v; log in as one that is", err)
	}
	if err := s.checkTicket(ticket, caller, from); err != nil {
		return caller, err
	}
	proof := &request.Authenticator
	if request.DecryptAuthenticator(ticket.Key) != nil || !proof.CName.Equal(ticket.CName) || proof.CRealm != ticket.CRealm {
		return caller, fmt.Errorf("kerberos: the caller has a ticket of %q, and cannot prove that it is its own", caller)
	}
	skew := s.config.parsed.LibDefaults.Clockskew
	if s.now().Sub(proof.CTime).Abs() > skew {
		return caller, sasl.Faultf("the clock of %q at %v and this server's are over %v apart; keep both right with NTP", caller, from, skew)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return caller, s.used.add(request.EncryptedAuthenticator.Cipher, s.now(), skew)
}

// decrypt tries this principal's keys alone, whatever else the keytab holds. It
// tries every version, since the keytabs of Active Directory often number them wrongly.
func (s *Server) decrypt(ticket *messages.Ticket) error {
	if err := s.checkPermitted(ticket.EncPart.EType); err != nil {
		return err
	}
	keys, readErr := s.currentKeys()
	var versions []uint32
	for _, entry := range keys.Entries {
		if entry.Key.KeyType != ticket.EncPart.EType {
			continue
		}
		if ticket.Decrypt(entry.Key) == nil {
			return nil
		}
		versions = append(versions, entry.KVNO)
	}
	switch wanted := ticket.SName.PrincipalNameString() + "@" + ticket.Realm; {
	case !strings.EqualFold(wanted, s.principal.String()):
		return sasl.Faultf("the caller's ticket is for %.200q, and this server is %q; have it dial the host in that name, "+
			"or tell it the principal (zookeeper.server.principal for a client, quorum.auth.kerberos.servicePrincipal for a member)", wanted, s.principal)
	case readErr != nil:
		return sasl.Faultf("no key that was read earlier opens the caller's ticket, and %v", readErr)
	case len(versions) == 0:
		return sasl.Faultf("the keytab %s has no key of type %s for %q; export all its keys again with ktadd",
			s.keytab, typeName(ticket.EncPart.EType), s.principal)
	}
	return sasl.Faultf("the caller's ticket is under version %d of the key of %q, and none in the keytab %s (versions %v) opens it; "+
		"if the keytab is the older, export it again, and otherwise have the caller run kinit", ticket.EncPart.KVNO, s.principal, s.keytab, versions)
}

func (s *Server) checkPermitted(keyType int32) error {
	if !slices.Contains(s.config.parsed.LibDefaults.PermittedEnctypeIDs, keyType) {
		return sasl.Faultf("the caller uses a key of type %s, which is unsupported or not among krb5.conf's permitted_enctypes; "+
			"give %q AES keys in the KDC", typeName(keyType), s.principal)
	}
	return nil
}

func (s *Server) checkTicket(ticket *messages.EncTicketPart, caller Principal, from netip.Addr) error {
	now, skew := s.now(), s.config.parsed.LibDefaults.Clockskew
	isFrom := func(listed types.HostAddress) bool { return slices.Equal(listed.Address, from.Unmap().AsSlice()) }
	switch {
	case cmp.Or(ticket.StartTime, ticket.AuthTime).Sub(now) > skew || types.IsFlagSet(&ticket.Flags, flags.Invalid):
		return sasl.Faultf("the ticket of %q is not valid yet; check the clocks of this server and the KDC", caller)
	case now.Sub(ticket.EndTime) > skew:
		return sasl.Faultf("the ticket of %q has expired; have it run kinit, and check this server's clock", caller)
	case len(ticket.CAddr) > 0 && !slices.ContainsFunc(ticket.CAddr, isFrom):
		return sasl.Faultf("the ticket of %q is not for use from %v; behind NAT, set noaddresses=true in the caller's krb5.conf", caller, from)
	}
	return s.checkPermitted(ticket.Key.KeyType)
}

// maxReplays bounds the logins of one period of replays: over 1,700 a second at
// the usual clockskew, in some 40 MB. Only the holder of a good ticket adds one.
const maxReplays = 1 << 20

// replays remembers authenticators, so that one which was overheard is of no use.
//
// An authenticator passes for twice the allowed skew. Each stays here for at
// least that long: the rest of its period, and all of the next.
type replays struct {
	current, previous map[[16]byte]struct{}
	since             time.Time
}

func (r *replays) add(authenticator []byte, now time.Time, skew time.Duration) error {
	if r.current == nil || now.Sub(r.since) > 2*skew {
		r.previous, r.current, r.since = r.current, map[[16]byte]struct{}{}, now
	}
	sum := sha256.Sum256(authenticator)
	key := [16]byte(sum[:])
	_, recent := r.current[key]
	if _, earlier := r.previous[key]; recent || earlier {
		return errors.New("kerberos: this login has been seen before, so it is a replay")
	}
	if len(r.current) == maxReplays {
		return sasl.Faultf("over %d Kerberos logins within %v; look for a client that reconnects in a loop", maxReplays, 2*skew)
	}
	r.current[key] = struct{}{}
	return nil
}
