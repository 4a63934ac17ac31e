package peer

import (
	"crypto/sha3"
	"encoding/base64"
	"fmt"
	"maps"
	"net"
	"strings"
	"testing"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

var loginSteps = []string{"quorum.auth.enableSasl", "quorum.auth.learnerRequireSasl", "quorum.auth.serverRequireSasl"}

func memberLogin(t *testing.T, password string) settings {
	const module = "org.apache.zookeeper.server.auth.DigestLoginModule required"
	return settings{"java.security.auth.login.config": certtest.File(t, fmt.Appendf(nil,
		`QuorumServer { %s user_zk="hunter2"; }; QuorumLearner { %[1]s username="zk" password=%q; };`, module, password))}
}

func TestEnsembleTurnsOnLoginsUnderLoad(t *testing.T) {
	current := settings{}
	c := startCluster(t, EnsembleOptions{Configure: func(_ int, opts *Options) { maps.Copy(opts.Settings, current) }})
	l := c.startLoad()
	maps.Copy(current, memberLogin(t, "hunter2"))
	for _, step := range loginSteps {
		current[step] = "true"
		for id := 1; id <= 3; id++ {
			expect.OK(t, c.StopPeer(id))
			c.restart(id)
			l.progress()
		}
	}
	l.verify()
	expect.Equal(t, strings.Count(c.log.String(), "refused a login"), 0)
}

func TestMemberThatCannotLogInIsKeptOut(t *testing.T) {
	t.Parallel()
	for want, wrong := range map[string]settings{
		"or wrong password":  memberLogin(t, "guess"),
		"it does not log in": {loginSteps[1]: "false", loginSteps[2]: "false"},
	} {
		t.Run(want, func(t *testing.T) {
			// Over TLS, which admits the member, so that the two are seen to stack.
			current := stores("ssl.quorum.", certtest.NewAuthority(t), "127.0.0.1")
			maps.Copy(current, memberLogin(t, "hunter2"))
			for _, key := range append([]string{"sslQuorum"}, loginSteps...) {
				current[key] = "true"
			}
			c := startCluster(t, EnsembleOptions{Configure: func(_ int, opts *Options) { maps.Copy(opts.Settings, current) }})
			expect.OK(t, c.StopPeer(3))
			leader := c.leader()
			maps.Copy(current, wrong)
			expect.OK(t, c.StartPeer(3))
			expect.Eventually(t, "both others say why", func() bool { return strings.Count(c.log.String(), want) == 2 })
			connect(t, leader.Addr()).create("/without-3", "", 0)
			if c.Peer(3).Role() == Follower || strings.Contains(c.log.String(), "hunter2") || strings.Contains(c.log.String(), "guess") {
				t.Error("the member got in, or a password was logged")
			}
		})
	}
}

func TestMembersWithSeveralAddresses(t *testing.T) {
	ports, err := netio.FreePorts(6)
	expect.OK(t, err)
	c := startCluster(t, EnsembleOptions{Settings: settings{"multiAddress.enabled": "true"}, Configure: func(_ int, opts *Options) {
		for i := range 3 {
			key := fmt.Sprint("server.", i+1)
			opts.Settings[key] = fmt.Sprintf("127.0.0.1:%d:%d|%s", ports[2*i], ports[2*i+1], opts.Settings[key])
		}
	}})
	expect.OK(t, c.StopPeer(c.leader().ID()))
	leader := c.leader()
	session := connect(t, leader.Addr())
	session.create("/a", "", 0)
	text, _, err := session.Get("/zookeeper/config")
	expect.OK(t, err)
	expect.Equal(t, strings.Count(string(text), "|"), 3)

	// Both election ports of the leader's line answer.
	line := strings.Split(string(text), "\n")[leader.ID()-1]
	for part := range strings.SplitSeq(line, "|") {
		socket, err := new(net.Dialer).DialContext(t.Context(), "tcp", "127.0.0.1:"+strings.Split(part, ":")[2])
		expect.OK(t, err)
		expect.OK(t, socket.Close())
	}
}

func startAlone(t *testing.T, all settings) (*Peer, *transcript) {
	log, transcript := newLog(t)
	p, err := Start(Options{Settings: all, Log: log})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, p.Stop()) })
	return p, transcript
}

func TestOtherDigestAlgorithms(t *testing.T) {
	t.Parallel()
	id := func(user string) string {
		sum := sha3.Sum256([]byte(user + ":pw"))
		return user + ":" + base64.StdEncoding.EncodeToString(sum[:])
	}
	p, _ := startAlone(t, settings{"DigestAuthenticationProvider.digestAlg": "SHA3-256", "DigestAuthenticationProvider.superDigest": id("root")})
	list := append(zk.DigestACL(zk.PermAll, "old", "pw"), zk.ACL{Perms: zk.PermAll, Scheme: acl.Digest, ID: id("alice")})
	_, err := connect(t, p.Addr()).Create("/a", nil, 0, list)
	expect.OK(t, err)
	for user, want := range map[string]error{"alice": nil, "root": nil, "old": zk.ErrNoAuth} {
		session := connect(t, p.Addr())
		expect.OK(t, session.AddAuth(acl.Digest, []byte(user+":pw")))
		_, _, err := session.Get("/a")
		expect.Is(t, err, want)
	}

	off, _ := startAlone(t, settings{"DigestAuthenticationProvider.enabled": "false"})
	_, err = connect(t, off.Addr()).Create("/a", nil, 0, list)
	expect.Is(t, err, zk.ErrInvalidACL)
	expect.Equal(t, wire.Open(t, off.Addr()).Call(jute.OpAuth, &jute.AuthRequest{Scheme: acl.Digest, Credential: []byte("a:b")}, nil), jute.AuthFailed)
}

func TestEnsembleScheme(t *testing.T) {
	t.Parallel()
	naming := func(name string) *jute.AuthRequest {
		return &jute.AuthRequest{Scheme: acl.Ensemble, Credential: []byte(name)}
	}
	p, log := startAlone(t, settings{"authProvider.1": "org.apache.zookeeper.server.auth.EnsembleAuthenticationProvider", "ensembleAuthName": "prod, live"})
	for _, name := range []string{"prod", "live", ""} {
		expect.Equal(t, wire.Open(t, p.Addr()).Call(jute.OpAuth, naming(name), nil), jute.OK)
	}
	for range 3 {
		astray := wire.Open(t, p.Addr())
		write := astray.Request(jute.OpCreate, &jute.CreateRequest{Path: "/astray", ACL: jute.OpenACL()})
		astray.Send(append(astray.Request(jute.OpAuth, naming("test")), write...))
		expect.Equal(t, len(astray.Rest()), 0)
	}
	expect.Equal(t, connect(t, p.Addr()).exists("/astray"), false)
	expect.Equal(t, strings.Count(log.String(), "looking for another ensemble"), 1)

	without, _ := startAlone(t, nil)
	expect.Equal(t, wire.Open(t, without.Addr()).Call(jute.OpAuth, naming("prod"), nil), jute.AuthFailed)
}
