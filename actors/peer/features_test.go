package peer

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	own "github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

// connectOwn uses Troupe's client, for what go-zookeeper cannot ask.
func connectOwn(t *testing.T, addr string, options ...own.Option) *own.Client {
	t.Helper()
	session, err := own.Connect(expect.Context(t), addr, append(options, own.WithSessionTimeout(patience))...)
	expect.OK(t, err)
	t.Cleanup(func() { _ = session.Close() })
	return session
}

func expectError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s gave %v, want %v", what, got, want)
	}
}

func TestSASLAndEnforcedAuthentication(t *testing.T) {
	jaas := certtest.File(t, []byte(`Server { org.apache.zookeeper.server.auth.DigestLoginModule required
		user_alice="a secret" user_bob="b secret" user_admin="c secret" user_super="d secret"; };`))
	c := startCluster(t, EnsembleOptions{Settings: settings{
		"java.security.auth.login.config": jaas, "sessionRequireClientSASLAuth": "true", "superUser": "admin",
		"authProvider.1": "org.apache.zookeeper.server.auth.SASLAuthenticationProvider",
	}})
	addr, ctx := c.follower().Addr(), expect.Context(t)
	alice := connectOwn(t, addr, own.WithSASL("alice", "a secret"))
	_, err := alice.Create(ctx, "/alice", nil, own.WithACL(own.CreatorACL(own.PermAll)))
	expect.OK(t, err)
	for login, want := range map[[2]string]error{
		{"alice", "a secret"}: nil, {"admin", "c secret"}: nil, {"bob", "b secret"}: own.ErrNoAuth, {"super", "d secret"}: own.ErrNoAuth,
	} {
		_, err := connectOwn(t, addr, own.WithSASL(login[0], login[1])).Set(ctx, "/alice", nil, own.AnyVersion)
		expectError(t, "a write by "+login[0], err, want)
	}
	_, err = own.Connect(ctx, addr, own.WithSASL("alice", "b secret"))
	expectError(t, "a wrong password", err, own.ErrAuthFailed)
	_, _, err = connectOwn(t, addr, own.WithDigest("alice", "a secret")).Get(ctx, "/")
	expectError(t, "a read without SASL", err, own.ErrAuthRequired)
	if strings.Contains(c.log.String(), " secret") {
		t.Error("a password is in the log")
	}
}

func TestReadOnlyModeServesThoseWhoAsk(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{
		"readonlymode.enabled": "true", "localSessionsEnabled": "true", "localSessionsUpgradingEnabled": "true",
	}})
	ctx, alone := expect.Context(t), c.Peer(1)
	ordinary := connect(t, alone.Addr())
	ordinary.create("/kept", "value", zk.FlagEphemeral)
	expect.OK(t, c.Peer(2).Kill())
	expect.OK(t, c.Peer(3).Kill())
	expect.Eventually(t, "the member is read-only", func() bool { return alone.Role() == ReadOnly })

	reader := connectOwn(t, alone.Addr(), own.WithReadOnly())
	if data, _, err := reader.Get(ctx, "/kept"); err != nil || string(data) != "value" || reader.State() != own.ReadOnly {
		t.Errorf("read %q, %v, in the state %v", data, err, reader.State())
	}
	_, err := reader.Create(ctx, "/new", nil)
	expectError(t, "a write", err, own.ErrReadOnly)
	if wire.Dial(t, alone.Addr()).Greet(jute.ConnectRequest{TimeoutMillis: 10_000}) != nil {
		t.Error("a client that did not ask for it was not turned away")
	}

	c.restart(2)
	expect.Eventually(t, "the reader has a real session", func() bool { return reader.State() == own.Connected })
	_, err = reader.Create(ctx, "/new", nil)
	expect.OK(t, err)
	if !ordinary.exists("/kept") || ordinary.expired.Load() {
		t.Error("the ordinary session did not come back")
	}
}

func TestLocalSessions(t *testing.T) {
	t.Parallel()
	for upgrades, want := range map[bool]error{true: nil, false: own.ErrLocalSession} {
		t.Run(fmt.Sprint("upgrading=", upgrades), func(t *testing.T) {
			c := startCluster(t, EnsembleOptions{Settings: settings{
				"localSessionsEnabled": "true", "localSessionsUpgradingEnabled": fmt.Sprint(upgrades),
			}})
			ctx, session := expect.Context(t), connectOwn(t, c.follower().Addr())
			watcher := connect(t, c.leader().Addr())
			watcher.create("/first", "", 0)
			if _, stat, err := watcher.Get("/first"); err != nil || uint32(stat.Czxid) != 1 {
				t.Errorf("the first write has %+v (%v), so opening a session took a zxid", stat, err)
			}
			_, err := session.Create(ctx, "/mine", nil, own.Ephemeral)
			expectError(t, "an ephemeral node", err, want)
			if watcher.exists("/mine") != upgrades {
				t.Error("the outcome of the create is not what its reply said")
			}
			expect.OK(t, session.Close())
			if watcher.exists("/mine") {
				t.Error("the node outlived its session")
			}
		})
	}
}

func TestANewLeaderReapsContainersAndTTLNodes(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{"extendedTypesEnabled": "true", "znode.container.checkIntervalMs": "20"}})
	session := connect(t, c.Addrs()...)
	for _, path := range []string{"/used", "/unused", "/full"} {
		_, err := session.CreateContainer(path, nil, zk.FlagContainer, open)
		expect.OK(t, err)
	}
	session.create("/used/child", "", 0)
	session.create("/full/child", "", 0)
	_, err := session.CreateTTL("/lasting", nil, zk.FlagTTL, open, time.Hour)
	expect.OK(t, err)

	expect.OK(t, c.leader().Kill())
	c.leader()
	session.sync()
	_, err = session.CreateTTL("/brief", nil, zk.FlagTTL, open, time.Millisecond)
	expect.OK(t, err)
	expect.OK(t, session.Delete("/used/child", -1))
	expect.Eventually(t, "both are reaped", func() bool { return !session.exists("/used") && !session.exists("/brief") })
	c.expectChildren("/", []string{"unused", "full", "lasting"})
}

func TestQuotasOutlastTheLeader(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{"enforceQuota": "true"}})
	ctx, session := expect.Context(t), connectOwn(t, c.follower().Addr())
	for _, node := range [][2]string{
		{"/app", ""}, {"/zookeeper/quota/app", ""},
		{"/zookeeper/quota/app/zookeeper_limits", "count=2,bytes=-1=;byteHardLimit=10;countHardLimit=3"},
		{"/zookeeper/quota/app/zookeeper_stats", "count=0,bytes=0"},
		{"/app/a", "12345"}, {"/app/past-the-soft-limit", ""},
	} {
		_, err := session.Create(ctx, node[0], []byte(node[1]))
		expect.OK(t, err)
	}
	expect.OK(t, c.leader().Kill())
	session = connectOwn(t, c.leader().Addr())
	_, err := session.Create(ctx, "/app/c", nil)
	expectError(t, "a fourth node", err, own.ErrQuotaExceeded)
	_, err = session.Set(ctx, "/app/a", []byte("12345678901"), own.AnyVersion)
	expectError(t, "an eleventh byte", err, own.ErrQuotaExceeded)
	if stats, _, err := session.Get(ctx, "/zookeeper/quota/app/zookeeper_stats"); err != nil || string(stats) != "count=3,bytes=5" {
		t.Errorf("the stats are %q, %v", stats, err)
	}
	if !strings.Contains(c.log.String(), "quota") {
		t.Error("the soft limit was passed in silence")
	}
}

func TestAuditLogHasEachWriteOnce(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{"audit.enable": "true"}})
	session := connect(t, c.follower().Addr())
	expect.OK(t, session.AddAuth("digest", []byte("alice:hunter2")))
	session.create("/a", "private data", 0)
	_, err := session.SetACL("/a", zk.DigestACL(zk.PermRead, "bob", "hunter2"), -1)
	expect.OK(t, err)
	_, err = session.Set("/a", nil, -1)
	expectError(t, "a write without the right", err, zk.ErrNoAuth)
	expect.OK(t, session.Delete("/a", -1))
	c.expectChildren("/", nil)

	var got []string
	for line := range strings.Lines(c.log.String()) {
		var entry struct{ Message, Operation, Znode, User, Result string }
		expect.OK(t, json.Unmarshal([]byte(line[strings.IndexByte(line, '{'):]), &entry))
		if entry.Message == "audit" && entry.Znode == "/a" && strings.Contains(entry.User, "alice") {
			got = append(got, entry.Operation+" "+entry.Result)
		}
	}
	if want := []string{"create success", "setAcl success", "setData failure", "delete success"}; !slices.Equal(got, want) {
		t.Errorf("the log has %q, want %q", got, want)
	}
	for _, secret := range []string{"hunter2", "private data", zk.DigestACL(0, "bob", "hunter2")[0].ID} {
		if strings.Contains(c.log.String(), secret) {
			t.Errorf("the log holds %q", secret)
		}
	}
}
