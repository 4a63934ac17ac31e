package peer

import (
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

func stores(prefix string, authority *certtest.Identity, host string) settings {
	return settings{
		prefix + "keyStore.location":   authority.Issue("server", host).KeyStore(),
		prefix + "trustStore.location": authority.TrustStore(),
	}
}

func TestEnsembleChangesOverToTLSUnderLoad(t *testing.T) {
	authority := certtest.NewAuthority(t)
	current := stores("ssl.quorum.", authority, "127.0.0.1")
	c := startCluster(t, EnsembleOptions{Configure: func(_ int, opts *Options) { maps.Copy(opts.Settings, current) }})
	l := c.startLoad()
	for _, step := range []settings{{"portUnification": "true"}, {"sslQuorum": "true"}, {"portUnification": "false"}} {
		maps.Copy(current, step)
		for id := 1; id <= 3; id++ {
			expect.OK(t, c.StopPeer(id))
			c.restart(id)
			l.progress()
		}
	}
	l.verify()
}

func TestMemberWithTheWrongCertificateIsKeptOut(t *testing.T) {
	t.Parallel()
	authority := certtest.NewAuthority(t)
	for want, wrong := range map[string]settings{
		"is not for 127.0.0.1": stores("ssl.quorum.", authority, "other.example"),
		"unknown authority":    {"ssl.quorum.keyStore.location": certtest.NewAuthority(t).Issue("server", "127.0.0.1").KeyStore()},
		"does not speak TLS":   {"sslQuorum": "false"},
	} {
		t.Run(want, func(t *testing.T) {
			current := stores("ssl.quorum.", authority, "127.0.0.1")
			current["sslQuorum"] = "true"
			c := startCluster(t, EnsembleOptions{Configure: func(_ int, opts *Options) { maps.Copy(opts.Settings, current) }})
			expect.OK(t, c.StopPeer(3))
			leader := c.leader()
			maps.Copy(current, wrong)
			expect.OK(t, c.StartPeer(3))
			expect.Eventually(t, "the log says why", func() bool { return strings.Count(c.log.String(), want) > 0 })
			connect(t, leader.Addr()).create("/without-3", "", 0)
			if role := c.Peer(3).Role(); role != Looking {
				t.Errorf("the member got in, as %s", role)
			}
		})
	}
}

func overTLS(config *tls.Config) zk.Dialer {
	return func(network, addr string, timeout time.Duration) (net.Conn, error) {
		return (&tls.Dialer{NetDialer: &net.Dialer{Timeout: timeout}, Config: config}).Dial(network, addr)
	}
}

func TestClientCertificateIsAnIdentity(t *testing.T) {
	authority := certtest.NewAuthority(t)
	c := startCluster(t, EnsembleOptions{Configure: func(_ int, opts *Options) {
		ports, err := netio.FreePorts(1)
		expect.OK(t, err)
		maps.Copy(opts.Settings, stores("ssl.", authority, "127.0.0.1"))
		maps.Copy(opts.Settings, settings{
			"secureClientPort": strconv.Itoa(ports[0]), "client.portUnification": "true", "X509AuthenticationProvider.superUser": "CN=root",
		})
	}})
	as := func(name, addr string) *client {
		return connectBy(t, overTLS(authority.Issue(name).ClientConfig(authority)), patience, addr)
	}
	_, err := as("alice", c.follower().SecureAddr()).Create("/alice", nil, 0, zk.AuthACL(zk.PermAll))
	expect.OK(t, err)
	for name, test := range map[string]struct {
		session *client
		want    error
	}{
		"the owner, on a unified port": {as("alice", c.Peer(1).Addr()), nil},
		"the super user":               {as("root", c.Peer(2).SecureAddr()), nil},
		"another certificate":          {as("bob", c.Peer(3).SecureAddr()), zk.ErrNoAuth},
		"no TLS, on a unified port":    {connect(t, c.Peer(1).Addr()), zk.ErrNoAuth},
	} {
		test.session.sync()
		if _, err := test.session.Set("/alice", nil, -1); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestRenewedCertificatesNeedNoRestart(t *testing.T) {
	authority := certtest.NewAuthority(t)
	all := stores("ssl.", authority, "127.0.0.1")
	maps.Copy(all, settings{
		"ssl.quorum.keyStore.location": all["ssl.keyStore.location"], "ssl.quorum.trustStore.location": all["ssl.trustStore.location"],
		"sslQuorum": "true", "client.portUnification": "true",
	})
	c := startCluster(t, EnsembleOptions{Settings: all})

	// Under a new authority, nothing works for whoever has kept an old file.
	next := certtest.NewAuthority(t)
	for key, file := range stores("ssl.", next, "127.0.0.1") {
		expect.OK(t, os.Rename(file, all[key]))
	}
	connectBy(t, overTLS(next.Issue("alice").ClientConfig(next)), patience, c.leader().Addr()).create("/renewed", "", 0)
	id := c.follower().ID()
	expect.OK(t, c.StopPeer(id))
	c.restart(id)
	c.expectChildren("/", []string{"renewed"})
}
