package peer

import (
	"crypto/tls"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

// statusOf is zero if there is no HTTP answer.
func statusOf(t *testing.T, config *tls.Config, url, authorization string) int {
	request, err := http.NewRequestWithContext(expect.Context(t), http.MethodGet, url, nil)
	expect.OK(t, err)
	request.Header.Set("Authorization", authorization)
	response, err := (&http.Transport{TLSClientConfig: config, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return 0
	}
	expect.OK(t, response.Body.Close())
	return response.StatusCode
}

func TestHTTPS(t *testing.T) {
	t.Parallel()
	authority := certtest.NewAuthority(t)
	trusted, stranger := authority.Issue("a").ClientConfig(authority), certtest.NewAuthority(t).Issue("a").ClientConfig(authority)
	const ownPort = "PORT"
	admin := settings{"admin.enableServer": "true", "admin.serverPort": ownPort}
	metrics := settings{"metricsProvider.className": "org.apache.zookeeper.metrics.prometheus.PrometheusMetricsProvider", "metricsProvider.httpsPort": ownPort}
	for _, c := range []struct {
		port, more               settings
		plain, stranger, trusted int
	}{
		{admin, settings{"admin.forceHttps": "true"}, 400, 200, 200},
		{admin, settings{"admin.portUnification": "true"}, 200, 200, 200},
		{admin, settings{"admin.forceHttps": "true", "admin.portUnification": "true", "admin.needClientAuth": "true"}, 400, 0, 200},
		{metrics, nil, 400, 0, 200},
		{metrics, settings{"metricsProvider.httpPort": ownPort, "metricsProvider.ssl.need.client.auth": "false"}, 200, 200, 200},
	} {
		ports, err := netio.FreePorts(1)
		expect.OK(t, err)
		all := stores("ssl.quorum.", authority, "127.0.0.1")
		for _, part := range []settings{stores("metricsProvider.ssl.", authority, "127.0.0.1"), c.port, c.more} {
			for key, value := range part {
				all[key] = strings.Replace(value, ownPort, strconv.Itoa(ports[0]), 1)
			}
		}
		startAlone(t, all)
		url := "://" + netio.Loopback(ports[0]) + "/metrics"
		anonymous := &tls.Config{RootCAs: stranger.RootCAs}
		got := [3]int{statusOf(t, nil, "http"+url, ""), statusOf(t, anonymous, "https"+url, ""), statusOf(t, trusted, "https"+url, "")}
		if got != [3]int{c.plain, c.stranger, c.trusted} {
			t.Errorf("%v: plain, without a certificate and with one got %v", c.more, got)
		}
	}
}

func TestSnapshotByCertificate(t *testing.T) {
	t.Parallel()
	members, clients := certtest.NewAuthority(t), certtest.NewAuthority(t)
	all := stores("ssl.quorum.", members, "127.0.0.1")
	maps.Copy(all, stores("ssl.", clients, "127.0.0.1"))
	all["ssl.quorum.trustStore.location"] = certtest.File(t, append(members.CertificatePEM(), clients.CertificatePEM()...))
	maps.Copy(all, settings{
		"admin.enableServer": "true", "admin.serverPort": "0", "admin.portUnification": "true", "admin.needClientAuth": "true",
		"admin.snapshot.enabled": "true", "client.portUnification": "true",
	})
	p, _ := startAlone(t, all)
	_, err := connect(t, p.Addr()).SetACL("/", []zk.ACL{{Perms: zk.PermAll, Scheme: "x509", ID: "CN=root"}}, -1)
	expect.OK(t, err)
	url := "://" + p.AdminAddr() + "/commands/snapshot"
	as := func(who *certtest.Identity) int {
		return statusOf(t, who.ClientConfig(members), "https"+url, "x509 CN=root")
	}
	expect.Equal(t, statusOf(t, nil, "http"+url, "x509 CN=root"), http.StatusUnauthorized)
	expect.Equal(t, as(members.Issue("root")), http.StatusUnauthorized)
	expect.Equal(t, as(clients.Issue("bob")), http.StatusForbidden)
	expect.Equal(t, as(clients.Issue("root")), http.StatusOK)
}

func TestRevokedCertificatesAreRefused(t *testing.T) {
	authority, site := certtest.NewAuthority(t), certtest.NewSite(t)
	authority.ListAt = site.URL
	revoked := authority.Issue("revoked", "127.0.0.1")
	site.Publish(authority.List(time.Now(), revoked))
	current := settings{"ssl.crl": "true", "ssl.quorum.crl": "true", "sslQuorum": "true", "client.portUnification": "true"}
	maps.Copy(current, stores("ssl.", authority, "127.0.0.1"))
	maps.Copy(current, stores("ssl.quorum.", authority, "127.0.0.1"))
	c := startCluster(t, EnsembleOptions{Configure: func(_ int, opts *Options) { maps.Copy(opts.Settings, current) }})
	connectBy(t, overTLS(authority.Issue("alice").ClientConfig(authority)), patience, c.leader().Addr()).create("/alice", "", 0)

	socket, err := overTLS(revoked.ClientConfig(authority))("tcp", c.leader().Addr(), patience)
	if err == nil {
		defer socket.Close()
		_, _ = socket.Write([]byte("srvr"))
		_, err = socket.Read(make([]byte, 1))
	}
	if err == nil {
		t.Error("a client with a revoked certificate was answered")
	}

	expect.OK(t, c.StopPeer(2))
	current["ssl.quorum.keyStore.location"] = revoked.KeyStore()
	expect.OK(t, c.StartPeer(2))
	expect.Eventually(t, "the member is refused as a caller and as one that is dialed", func() bool {
		var asCaller, asDialed int
		for line := range strings.Lines(c.log.String()) {
			if strings.Contains(line, "has been revoked") && strings.Contains(line, " on 127.0.0.1:") {
				asCaller++
			} else if strings.Contains(line, "has been revoked") {
				asDialed++
			}
		}
		return asCaller > 1 && asDialed > 0
	})
	expect.Equal(t, c.Peer(2).Role() == Follower, false)
}
