package kerberos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/jcmturner/gokrb5/v8/messages"
	"github.com/jcmturner/gokrb5/v8/types"

	"github.com/troupe-zk/troupe/netio/sasl"
)

// Account says who to be, and how to prove it, as a JAAS section does.
type Account struct {
	// Principal may be left out if a ticket cache is all that is used.
	Principal string
	// UseKeytab reads Keytab, or if that is empty the system's.
	UseKeytab bool
	Keytab    string
	// UseCache reads the tickets that kinit left in Cache, or in its usual place.
	UseCache bool
	Cache    string
}

func (a Account) keytabPath(c *Config) string {
	return filePath(cmp.Or(a.Keytab, c.parsed.LibDefaults.DefaultKeytabName))
}

func (a Account) cachePath(c *Config) string {
	name := cmp.Or(a.Cache, os.Getenv("KRB5CCNAME"), c.cache, "/tmp/krb5cc_%{uid}")
	uid := strconv.Itoa(os.Getuid())
	return filePath(strings.NewReplacer("%{uid}", uid, "%{euid}", uid, "%{TEMP}", "/tmp").Replace(name))
}

const (
	// askAgainAfter spaces out requests to the KDC after a failure or a refusal.
	askAgainAfter = time.Second
	// lastMoment is how long before its end a ticket is replaced.
	lastMoment = 5 * time.Second
	// maxServices bounds the tickets that are kept.
	maxServices = 1024
)

// ErrNoKDC says that no KDC answered, so that a later attempt may succeed.
var ErrNoKDC = errors.New("no KDC answers")

// Login gets tickets for one account, and keeps them while they last. It reads
// the keytab or the cache afresh for each, and has no goroutine between them.
type Login struct {
	config  *Config
	account Account
	// principal is zero if the cache decides.
	principal Principal

	mu      sync.Mutex
	fetches map[Principal]*fetch
}

// ticket is the right of holder to log in to one service.
type ticket struct {
	messages.Ticket
	holder Principal
	key    types.EncryptionKey
	end    time.Time
}

// fetch is one talk with the KDC, whose outcome all who need it share.
type fetch struct {
	done chan struct{}
	// These are set, under Login.mu, before done is closed.
	ticket        *ticket
	err           error
	ended, expiry time.Time
}

// NewLogin checks that the account's keytab or cache can be read. It does not
// talk to the KDC.
func NewLogin(config *Config, account Account) (_ *Login, err error) {
	l := &Login{config: config, account: account, fetches: map[Principal]*fetch{}}
	if account.Principal != "" {
		if l.principal, err = config.Principal(account.Principal); err != nil {
			return nil, err
		}
	}
	switch {
	case account.UseKeytab && account.Principal == "":
		err = errors.New("a keytab needs a principal to go with it")
	case account.UseKeytab:
		_, err = readKeytab(account.keytabPath(config), l.principal)
	case account.UseCache:
		_, err = l.cachedTGT()
	default:
		err = errors.New("there is nothing to log in with; add useKeyTab=true, keyTab and principal")
	}
	if err != nil {
		return nil, err
	}
	return l, nil
}

// Principal is who logs in. It is zero if the ticket cache decides.
func (l *Login) Principal() Principal { return l.principal }

// Initiate starts an exchange with a service. It blocks while it gets a ticket.
// If ctx ends first, the talk with the KDC goes on for the next call's benefit.
func (l *Login) Initiate(ctx context.Context, service Principal) (sasl.Initiator, error) {
	f := l.fetchFor(service)
	if err := f.await(ctx); err != nil {
		return nil, err
	}
	return newInitiator(f.ticket)
}

func (f *fetch) await(ctx context.Context) error {
	select {
	case <-f.done:
		return f.err
	case <-ctx.Done():
		return fmt.Errorf("%w in time; check the kdc lines of krb5.conf", ErrNoKDC)
	}
}

// Renew gets a ticket to a service unless there is one with over half of its
// life left. The old one stays in use meanwhile, and after a failure.
func (l *Login) Renew(ctx context.Context, service Principal) error {
	old := l.fetchFor(service)
	if err := old.await(ctx); err != nil || time.Since(old.ended) < time.Until(old.ticket.end) {
		return err
	}
	fresh := &fetch{done: make(chan struct{})}
	go l.run(fresh, service)
	if err := fresh.await(ctx); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fetches[service] = fresh
	return nil
}

// Refused says that a service turned its ticket down. It may have new keys, so
// the next exchange gets a new ticket.
func (l *Login) Refused(service Principal) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if f := l.fetches[service]; f != nil && !f.ended.IsZero() {
		f.expiry = f.ended.Add(askAgainAfter)
	}
}

func (l *Login) fetchFor(service Principal) *fetch {
	l.mu.Lock()
	defer l.mu.Unlock()
	if f := l.fetches[service]; f != nil && (f.ended.IsZero() || time.Now().Before(f.expiry)) {
		return f
	}
	if len(l.fetches) >= maxServices {
		clear(l.fetches)
	}
	f := &fetch{done: make(chan struct{})}
	l.fetches[service] = f
	// gokrb5 cannot be interrupted, but gives up on each KDC after five seconds.
	go l.run(f, service)
	return f
}

func (l *Login) run(f *fetch, service Principal) {
	var t *ticket
	err := guarded(func() (err error) { t, err = l.askKDC(service); return err })
	l.mu.Lock()
	defer l.mu.Unlock()
	f.ticket, f.err, f.ended = t, err, time.Now()
	if f.expiry = f.ended.Add(askAgainAfter); err == nil {
		f.expiry = t.end.Add(-lastMoment)
	}
	close(f.done)
}
