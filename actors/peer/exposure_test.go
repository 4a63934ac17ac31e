package peer

import (
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/go-zookeeper/zk"
	"github.com/rs/zerolog"

	own "github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/netio"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

func TestSnapshotNeedsACredentialWhereClientsDo(t *testing.T) {
	authority := certtest.NewAuthority(t)
	ports, err := netio.FreePorts(1)
	expect.OK(t, err)
	dir := t.TempDir()
	start := func(more settings) *Peer {
		all := settings{
			"admin.serverPort": "0", "admin.rateLimiterIntervalInMS": "0",
			"DigestAuthenticationProvider.superDigest": zk.DigestACL(0, "super", "right")[0].ID,
		}
		maps.Copy(all, more)
		p, err := Start(Options{Dir: dir, Settings: all})
		expect.OK(t, err)
		t.Cleanup(func() { expect.OK(t, p.Stop()) })
		return p
	}
	admitted := func(p *Peer) (callers []string) {
		for _, login := range []string{"ip", "digest made:up", "digest backup:right", "digest super:right"} {
			request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+p.AdminAddr()+"/commands/snapshot?streaming=false", http.NoBody)
			expect.OK(t, err)
			request.Header.Set("Authorization", login)
			response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
			expect.OK(t, err)
			expect.OK(t, response.Body.Close())
			if response.StatusCode == http.StatusOK {
				callers = append(callers, login)
			}
		}
		expect.OK(t, p.Stop())
		return callers
	}
	strict := start(settings{"sessionRequireClientSASLAuth": "true"})
	wire.Open(t, strict.Addr()) // a snapshot needs a transaction
	expect.Equal(t, admitted(strict), []string{"digest super:right"})

	open := start(nil)
	session := connect(t, open.Addr())
	_, err = session.SetACL("/", slices.Concat(zk.WorldACL(zk.PermAll), zk.DigestACL(zk.PermAll, "backup", "right")), -1)
	expect.OK(t, err)
	session.Close()
	expect.Equal(t, len(admitted(open)), 4)
	for _, closed := range []settings{
		{"sessionRequireClientSASLAuth": "true", "skipACL": "yes"},
		{
			"clientPort": "0", "secureClientPort": strconv.Itoa(ports[0]),
			"ssl.keyStore.location": authority.Issue("server").KeyStore(), "ssl.trustStore.location": authority.TrustStore(),
		},
	} {
		expect.Equal(t, admitted(start(closed)), []string{"digest backup:right", "digest super:right"})
	}
}

func TestAuditHasTheServersOwnDoingsAtAnyLevel(t *testing.T) {
	log, written := newLog(t)
	options := Options{Dir: t.TempDir(), Log: log.Level(zerolog.Disabled), Settings: settings{
		"audit.enable": "true", "tickTime": "20", "maxSessionTimeout": "60000", "znode.container.checkIntervalMs": "10",
	}}
	p, err := Start(options)
	expect.OK(t, err)
	if _, err := Start(options); err == nil {
		t.Fatal("two servers share a directory")
	}
	session := connect(t, p.Addr())
	_, err = session.CreateContainer("/box", nil, zk.FlagContainer, zk.WorldACL(zk.PermAll))
	expect.OK(t, err)
	leaver := wire.Open(t, p.Addr())
	expect.Equal(t, leaver.Call(jute.OpCreate, &jute.CreateRequest{Path: "/box/", ACL: jute.OpenACL(), Mode: jute.ModeEphemeralSequential}, nil), jute.OK)
	hello := leaver.Resumption()
	hello.TimeoutMillis = 40 // so that it expires soon
	wire.Dial(t, p.Addr()).Greet(hello)
	expect.Eventually(t, "the container goes", func() bool { return !session.exists("/box") })
	session.Close()
	expect.OK(t, p.Stop())
	p, err = Start(options) // which replays the log, and audits none of it again
	expect.OK(t, err)
	expect.OK(t, p.Stop())

	var got []string
	for line := range strings.Lines(written.String()) {
		var entry map[string]any
		expect.OK(t, json.Unmarshal([]byte(line[strings.IndexByte(line, '{'):]), &entry))
		var words []string
		for _, key := range []string{"operation", "znode", "znode_type", "result"} {
			if word, ok := entry[key].(string); ok {
				words = append(words, word)
			}
		}
		if got = append(got, strings.Join(words, " ")); entry["user"] == nil {
			t.Errorf("no user is named in %s", line)
		}
	}
	expect.Equal(t, got, []string{
		"serverStart success", "serverStart failure", "create /box container success", "create /box/0000000000 ephemeral_sequential success",
		"ephemeralZNodeDeletionOnSessionCloseOrExpire /box/0000000000 success", "delete /box success", "serverStop invoked",
		"serverStart success", "serverStop invoked",
	})
}

func TestLesserSASLSettings(t *testing.T) {
	jaas := certtest.File(t, []byte(`Server { org.apache.zookeeper.server.auth.DigestLoginModule required user_ann="a" user_ops="o" user_super="old"; };`))
	start := func(more settings) string {
		more["java.security.auth.login.config"], more["authProvider.1"] = jaas, "org.apache.zookeeper.server.auth.SASLAuthenticationProvider"
		p, err := Start(Options{Settings: more})
		expect.OK(t, err)
		t.Cleanup(func() { expect.OK(t, p.Stop()) })
		return p.Addr()
	}
	addr, ctx := start(settings{"letAnySaslUserDoX": "all", "superUser.1": "ops", "SASLAuthenticationProvider.superPassword": "new"}), expect.Context(t)
	owner := connect(t, addr)
	for _, id := range []string{"all", "bob"} {
		_, err := owner.Create("/"+id, nil, 0, []zk.ACL{{Perms: zk.PermRead, Scheme: "sasl", ID: id}})
		expect.OK(t, err)
	}
	for read, want := range map[[3]string]error{
		{"ann", "a", "/all"}: nil, {"ann", "a", "/bob"}: own.ErrNoAuth, {"ops", "o", "/bob"}: nil, {"super", "new", "/all"}: nil,
	} {
		if _, _, err := connectOwn(t, addr, own.WithSASL(read[0], read[1])).Get(ctx, read[2]); !errors.Is(err, want) {
			t.Errorf("%v: got %v, want %v", read, err, want)
		}
	}
	_, _, err := owner.Get("/all")
	expect.Is(t, err, zk.ErrNoAuth)
	_, err = own.Connect(ctx, addr, own.WithSASL("super", "old"))
	expect.Is(t, err, own.ErrAuthFailed)
	_, err = own.Connect(ctx, start(settings{"fips-mode": "true"}), own.WithSASL("ann", "a"))
	expect.Is(t, err, own.ErrAuthFailed)

	for required, want := range map[string]jute.Code{"false": jute.OK, "true": jute.SessionClosedRequireAuth} {
		c := wire.Open(t, start(settings{"allowSaslFailedClients": "true", "sessionRequireClientSASLAuth": required}))
		expect.Equal(t, c.Call(jute.OpSASL, &jute.SASLToken{Token: []byte{}}, new(jute.SASLToken)), jute.OK)
		expect.Equal(t, c.Call(jute.OpSASL, &jute.SASLToken{Token: []byte("nonsense")}, new(jute.SASLToken)), want)
	}
}
