package main

import (
	"strconv"
	"testing"

	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

func TestStatusAndLoadTakeTheShellsFlagsForTLSAndLogins(t *testing.T) {
	t.Parallel()
	authority := certtest.NewAuthority(t)
	ports, err := netio.FreePorts(1)
	expect.OK(t, err)
	server, err := peer.Start(peer.Options{Settings: map[string]string{
		"secureClientPort": strconv.Itoa(ports[0]), "secureClientPortAddress": "127.0.0.1",
		"ssl.keyStore.location": authority.Issue("server", "127.0.0.1").KeyStore(), "ssl.trustStore.location": authority.TrustStore(),
		"enforce.auth.enabled": "true", "enforce.auth.schemes": "digest",
	}})
	expect.OK(t, err)
	defer func() { expect.OK(t, server.Stop()) }()
	secure := []string{"--server", server.SecureAddr(), "--ca", authority.TrustStore(), "--cert", authority.Issue("client").KeyStore()}
	run(t, append([]string{"status", "--timeout", patience.String()}, secure...)...).await("standalone")

	load := append([]string{"bench", "load", "--sessions", "2", "--warmup", "0", "--duration", "1s"}, secure...)
	if p := command(t, t.TempDir(), load...); p.Run() == nil {
		t.Errorf("it ran without the required login: %s", &p.out)
	}
	p := command(t, t.TempDir(), append(load, "--digest", "user")...)
	p.Env = append(p.Environ(), "TROUPE_PASSWORD=secret")
	expect.OK(t, p.Run())
	p.await("throughput")
}
