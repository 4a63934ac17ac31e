package kerberos

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jcmturner/gokrb5/v8/client"
	"github.com/jcmturner/gokrb5/v8/credentials"
	"github.com/jcmturner/gokrb5/v8/keytab"
	"github.com/jcmturner/gokrb5/v8/krberror"
	"github.com/jcmturner/gokrb5/v8/messages"
)

// ErrUnknownService says that the KDC has no such principal.
var ErrUnknownService = errors.New("the KDC does not know the service")

// granter is the service that issues a realm's tickets.
func granter(realm string) Principal { return Principal{Name: "krbtgt", Host: realm} }

// askKDC gets a ticket-granting ticket (TGT), and with it one for service.
func (l *Login) askKDC(service Principal) (tgt *ticket, err error) {
	if l.account.UseCache {
		tgt, err = l.cachedTGT()
	}
	if tgt == nil && l.account.UseKeytab {
		tgt, err = l.freshTGT()
	}
	if err != nil {
		return nil, err
	}
	home := tgt.holder.Realm
	realm := cmp.Or(service.Realm, l.config.parsed.ResolveRealm(service.Host), home)
	if realm != home {
		if tgt, err = l.exchange(tgt, home, granter(realm)); err != nil {
			return nil, err
		}
	}
	return l.exchange(tgt, realm, service)
}

func (l *Login) exchange(tgt *ticket, realm string, service Principal) (*ticket, error) {
	config := l.config.forKDC()
	wanted := &config.LibDefaults.DefaultTGSEnctypeIDs
	*wanted = slices.DeleteFunc(slices.Clone(*wanted), func(keyType int32) bool { return !canSign(keyType) })
	kdc := client.NewWithKeytab(tgt.holder.wire().PrincipalNameString(), tgt.holder.Realm, keytab.New(), config)
	defer kdc.Destroy()
	_, reply, err := kdc.TGSREQGenerateAndExchange(service.wire(), realm, tgt.Ticket, tgt.key, false)
	if err != nil {
		service.Realm = realm
		return nil, fmt.Errorf("%q gets no ticket to %q: %w", tgt.holder, service, explain(err))
	}
	return &ticket{reply.Ticket, tgt.holder, reply.DecryptedEncPart.Key, reply.DecryptedEncPart.EndTime}, nil
}

func (l *Login) freshTGT() (*ticket, error) {
	path := l.account.keytabPath(l.config)
	all, err := readKeytab(path, l.principal)
	if err != nil {
		return nil, err
	}
	// The KDC has only the newest version, and must pick a type that is here.
	var newest uint32
	for _, entry := range all.Entries {
		newest = max(newest, entry.KVNO)
	}
	keys, config := keytab.New(), l.config.forKDC()
	var held []int32
	for _, entry := range all.Entries {
		if entry.KVNO == newest {
			keys.Entries, held = append(keys.Entries, entry), append(held, entry.Key.KeyType)
		}
	}
	wanted := &config.LibDefaults.DefaultTktEnctypeIDs
	*wanted = slices.DeleteFunc(slices.Clone(*wanted), func(keyType int32) bool { return !slices.Contains(held, keyType) })

	name := l.principal.wire()
	kdc := client.NewWithKeytab(name.PrincipalNameString(), l.principal.Realm, keys, config, client.DisablePAFXFAST(true))
	request, err := messages.NewASReqForTGT(l.principal.Realm, config, name)
	if err != nil {
		return nil, err
	}
	reply, err := kdc.ASExchange(l.principal.Realm, request, 0)
	if err != nil {
		return nil, fmt.Errorf("%q cannot log in with the keytab %s: %w", l.principal, path, explain(err))
	}
	return &ticket{reply.Ticket, l.principal, reply.DecryptedEncPart.Key, reply.DecryptedEncPart.EndTime}, nil
}

func (l *Login) cachedTGT() (*ticket, error) {
	path := l.account.cachePath(l.config)
	if kind, _, _ := strings.Cut(path, ":"); slices.Contains([]string{"KEYRING", "KCM", "DIR", "API", "MEMORY"}, kind) {
		return nil, fmt.Errorf("the ticket cache %s is not a file; set KRB5CCNAME=FILE:/some/path and run kinit again", path)
	}
	content, err := readFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the ticket cache: %w; run kinit, or use a keytab", err)
	}
	var cache credentials.CCache
	if guarded(func() error { return cache.Unmarshal(content) }) != nil {
		return nil, fmt.Errorf("%s is not a ticket cache; run kinit", path)
	}
	holder, err := principalOf(cache.GetClientPrincipalName(), cache.GetClientRealm())
	if err != nil {
		return nil, err
	}
	if l.account.Principal != "" && holder != l.principal {
		return nil, fmt.Errorf("the ticket cache %s is that of %q, not of %q; run kinit for the latter", path, holder, l.principal)
	}
	entry, found := cache.GetEntry(granter(holder.Realm).wire())
	if !found || time.Now().After(entry.EndTime) {
		return nil, fmt.Errorf("the tickets of %q in %s have expired; run kinit", holder, path)
	}
	t := &ticket{holder: holder, key: entry.Key, end: entry.EndTime}
	return t, t.Unmarshal(entry.Ticket)
}

// explain adds the remedy to an error of gokrb5, which keeps the KDC's code only as text.
func explain(err error) error {
	says := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(err.Error(), word) })
	}
	switch failure, _ := errors.AsType[krberror.Krberror](err); {
	case says("S_PRINCIPAL_UNKNOWN"):
		return fmt.Errorf("%w; add it there, or name the service's real principal", ErrUnknownService)
	case says("C_PRINCIPAL_UNKNOWN"):
		return errors.New("the KDC does not know the principal; add it there, or correct its name")
	case says("CLIENT_REVOKED", "KEY_EXPIRED", "NAME_EXP"):
		return errors.New("the KDC has locked the principal, or it has expired; see to it with kadmin")
	case says("SKEW", "clock skew"):
		return errors.New("this machine's clock and the KDC's are too far apart; keep both right with NTP")
	case says("ETYPE_NOSUPP"):
		return errors.New("the KDC has no key of a type that can be used; give both principals AES keys, and allow AES in krb5.conf")
	case says("PREAUTH_FAILED", "BAD_INTEGRITY", "keytab incorrect", "matching key not found"):
		return errors.New("the KDC has another key, so the keytab or the cache is out of date; export the keytab again, or run kinit")
	case says("no KDCs defined", "any defined KDCs"):
		return errors.New("krb5.conf names no KDC for the realm; add one under [realms]")
	case failure.RootCause == krberror.NetworkingError || says("SVC_UNAVAILABLE"):
		return fmt.Errorf("%w; check the kdc lines of krb5.conf: %w", ErrNoKDC, err)
	}
	return err
}
