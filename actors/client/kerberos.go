package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/troupe-zk/troupe/netio/kerberos"
	"github.com/troupe-zk/troupe/netio/sasl"
)

// Kerberos says how to log in with Kerberos. The zero value uses the tickets
// that kinit left in a file.
type Kerberos struct {
	// Principal and Keytab log in without kinit, and go on doing so for as long
	// as the client lives.
	Principal, Keytab string
	// Cache is the file with kinit's tickets. The default is $KRB5CCNAME, or the system's.
	Cache string
	// Config is the krb5.conf. The default is $KRB5_CONFIG, or /etc/krb5.conf.
	Config string
	// Service is the servers' principal. The default is zookeeper/_HOST, where
	// _HOST is a server's name in the connect string, or if the KDC does not know
	// that, the name that its address points back to.
	Service string
}

// WithKerberos logs in with SASL GSSAPI, in place of [WithSASL]. The server must
// prove itself too. While no KDC answers the client keeps trying, and a login
// that is refused ends the session with [ErrAuthFailed].
func WithKerberos(k Kerberos) Option {
	return func(s *settings) { s.sasl, s.kerberos = nil, &k }
}

// login is a way to pass SASL.
type login interface {
	// begin prepares an exchange with the server on host. It may block.
	begin(ctx context.Context, host string, random rand.Source) (sasl.Initiator, error)
}

type passwordLogin struct{ user, password string }

func (p passwordLogin) begin(_ context.Context, _ string, random rand.Source) (sasl.Initiator, error) {
	return sasl.NewClient(sasl.ForClients, p.user, p.password, random), nil
}

type kerberosLogin struct {
	tickets *kerberos.Login
	service kerberos.Principal
}

func (k Kerberos) open() (login, error) {
	service, err := kerberos.ParsePrincipal(cmp.Or(k.Service, "zookeeper/"+kerberos.AnyHost))
	if err != nil {
		return nil, err
	}
	// Of a list of files, the first is the one that decides.
	if listed := filepath.SplitList(os.Getenv("KRB5_CONFIG")); k.Config == "" && len(listed) > 0 {
		k.Config = listed[0]
	}
	config, err := kerberos.LoadConfig(kerberos.Source{File: k.Config})
	if err != nil {
		return nil, err
	}
	tickets, err := kerberos.NewLogin(config, kerberos.Account{
		Principal: k.Principal, UseKeytab: k.Keytab != "", Keytab: k.Keytab, UseCache: k.Keytab == "", Cache: k.Cache,
	})
	return kerberosLogin{tickets, service}, err
}

func (k kerberosLogin) begin(ctx context.Context, host string, _ rand.Source) (sasl.Initiator, error) {
	exchange, err := k.tickets.Initiate(ctx, k.service.At(host))
	if errors.Is(err, kerberos.ErrUnknownService) && k.service.Host == kerberos.AnyHost {
		exchange, err = k.tickets.Initiate(ctx, k.service.At(kerberos.CanonicalHost(ctx, host)))
	}
	if err != nil && !errors.Is(err, kerberos.ErrNoKDC) {
		return nil, loginFailed(err)
	}
	return exchange, err
}

func loginFailed(cause error) error { return fmt.Errorf("%w: %w", ErrAuthFailed, cause) }
