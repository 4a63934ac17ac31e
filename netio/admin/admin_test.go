package admin_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/admin"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/netio/report/reporttest"
	"github.com/troupe-zk/troupe/netio/words"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// fixture is an admin port in front of fixed figures.
type fixture struct {
	*reporttest.Source
	t      *testing.T
	server *admin.Server
}

func start(t *testing.T, opts admin.Options) *fixture {
	t.Helper()
	f := &fixture{Source: reporttest.Leader(), t: t}
	var err error
	if f.server, err = admin.Start(f, opts); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(f.server.Close)
	return f
}

func (*fixture) Actors() report.Actor {
	root := report.Actor{Name: "peer", Kind: "peer"}
	for i := range 10_000 {
		root.Children = append(root.Children, report.Actor{Name: "connection-" + strconv.Itoa(i), Kind: "connection"})
	}
	return root
}

func (*fixture) Kinds() map[string]report.Kind {
	return map[string]report.Kind{"connection": {Mailbox: 3, Processed: 70, Restarts: 1}}
}

func (*fixture) Actor(uint64) (report.ActorDetail, bool) { return report.ActorDetail{}, false }

func (*fixture) StartTrace(report.SessionID) error { return errors.ErrUnsupported }

func (*fixture) EndTrace(context.Context, report.SessionID, zab.Zxid) (report.Trace, error) {
	return report.Trace{}, errors.ErrUnsupported
}

func (*fixture) Browse(_ context.Context, visit report.Visit) (report.Node, error) {
	return report.Node{Path: visit.Path}, nil
}

func (*fixture) Events() []report.Event { return nil }

func (*fixture) Authorize(scheme string, credential []byte, from netip.Addr) error {
	switch {
	case scheme != "digest" || !from.IsLoopback():
		return errors.New("no such scheme")
	case string(credential) != "root:right":
		return admin.ErrNotAuthorized
	}
	return nil
}

func (*fixture) Snapshot() (admin.Snapshot, error) {
	return admin.Snapshot{Zxid: 0x1f, Size: 5, ReadCloser: io.NopCloser(strings.NewReader("image"))}, nil
}

type reply struct {
	status int
	header http.Header
	body   string
}

// do sends "METHOD /path" or just a path, with headers of the form "Name: value".
func (f *fixture) do(line string, headers ...string) reply {
	f.t.Helper()
	method, path, _ := strings.Cut(line, "/")
	request, err := http.NewRequestWithContext(f.t.Context(), strings.TrimSpace(method), "http://"+f.server.Addr()+"/"+path, http.NoBody)
	if err != nil {
		f.t.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		f.t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	// The server hangs up on a request that it has not read to the end.
	if err != nil && response.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
		f.t.Fatal(err)
	}
	return reply{response.StatusCode, response.Header, string(body)}
}

func (f *fixture) expect(status int, text, line string, headers ...string) reply {
	f.t.Helper()
	r := f.do(line, headers...)
	if r.status != status || !strings.Contains(r.body, text) {
		f.t.Errorf("%s %.40q: got %d %.2000s, want %d with %q", line, headers, r.status, r.body, status, text)
	}
	return r
}

func (f *fixture) become(role zab.Role, phase string) {
	f.Change(func(s *reporttest.State) { s.Member.Role, s.Member.Phase, s.Member.Learners = role, phase, nil })
}

func TestProbes(t *testing.T) {
	f := start(t, admin.Options{})
	f.expect(200, "ready: leader", "/readyz")
	f.become(zab.ReadOnly, "election")
	f.expect(503, "read-only", "/readyz")
	f.become(zab.Looking, "discovery")
	f.expect(503, "in discovery", "/readyz")
	f.expect(200, "ok", "/healthz")
}

func TestActorsFoldOnTheServer(t *testing.T) {
	f := start(t, admin.Options{})
	for path, want := range map[string]int{"/actors": 3, "/actors?fold=false": 10_000} {
		var root report.Actor
		if err := json.Unmarshal([]byte(f.do(path).body), &root); err != nil || len(root.Children) != want {
			t.Errorf("%s: %d children, %v", path, len(root.Children), err)
		}
	}
	f.expect(200, `"folded": 9998`, "/overview")
}

func TestMetrics(t *testing.T) {
	f := start(t, admin.Options{MetricsOnly: true})
	body := f.expect(200, "\ngo_goroutines ", "/metrics").body
	for _, line := range []string{
		`troupe_requests_total{op="getData"} 4`,
		`troupe_request_duration_seconds_bucket{le="0.002"} 3`,
		`troupe_fsync_duration_seconds_bucket{le="+Inf"} 4`,
		`troupe_elections_total 1`,
		`troupe_role{role="leader"} 1`,
		`troupe_role{role="follower"} 0`,
		`troupe_sessions{scope="global"} 1`,
		`troupe_watches 2`,
		`watch_count 2`,
		`fsynctime_sum 6`,
		`election_time_count 2`,
		`quota_exceeded_error_per_namespace{key="app"} 3`,
		`troupe_actor_unhandled_messages_total{kind="connection"} 0`,
		`troupe_learner_lag_transactions{server="1"} 4`,
		`troupe_actor_mailbox_messages{kind="connection"} 3`,
	} {
		if !strings.Contains(body, "\n"+line+"\n") {
			t.Errorf("no line %s", line)
		}
	}
	f.expect(404, "", "/commands/ruok")
	f.expect(404, "", "/")
}

func TestMembers(t *testing.T) {
	allowed, _ := words.ParseWhitelist("", false)
	other := reporttest.Leader()
	other.Change(func(s *reporttest.State) { s.Settings.ServerID, s.Stats.Zxid = 1, s.Stats.Zxid+6 })
	leader := reporttest.Listen(t, func(request []byte) []byte { return words.Answer(other, allowed, request) })
	mute := reporttest.Listen(t, func([]byte) []byte { return nil })
	f := start(t, admin.Options{})
	f.become(zab.Following, "broadcast")
	f.Change(func(s *reporttest.State) {
		s.Member.Leader = 1
		s.Member.Config = &zab.Membership{Members: []zab.Member{
			{ID: 1, Host: "127.0.0.1", ClientPort: int(leader.Port())}, {ID: 2},
			{ID: 3, Host: "127.0.0.1", ClientPort: int(mute.Port())}, {ID: 4},
		}}
	})
	check := func(f *fixture, want string) {
		t.Helper()
		var rows []struct {
			Role string
			Lag  json.Number
		}
		if err := json.Unmarshal([]byte(f.do("/members").body), &rows); err != nil {
			t.Fatal(err)
		}
		got := ""
		for _, row := range rows {
			got += row.Role + row.Lag.String() + " "
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	check(f, "leader0 follower6 unreachable unknown ")
	// With no client ports to ask, a leader still knows its learners.
	check(start(t, admin.Options{}), "follower4 leader0 observer0 ")
}

func TestProfilesAreBehindASetting(t *testing.T) {
	start(t, admin.Options{}).expect(404, "admin.pprof", "/debug/pprof/heap")
	f := start(t, admin.Options{Pprof: true})
	f.expect(200, "goroutine profile", "/debug/pprof/goroutine?debug=1")
	f.expect(404, "", "/debug/pprof/cmdline")
}

func TestGuards(t *testing.T) {
	f := start(t, admin.Options{})
	if !strings.HasPrefix(f.server.Addr(), "127.0.0.1:") {
		t.Errorf("bound to %s", f.server.Addr())
	}
	page := f.expect(200, "<title>Troupe", "/", "Sec-Fetch-Site: cross-site")
	if policy := page.header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") {
		t.Errorf("the policy is %q", policy)
	}
	f.expect(200, "import", "/page/main.js", "Sec-Fetch-Site: same-origin")
	f.expect(403, "other sites", "/commands/srst", "Sec-Fetch-Site: cross-site")
	f.expect(403, "admin.serverAddress", "/actors", "Host: elsewhere.example")
	f.expect(200, "ok", "/healthz", "Host: localhost:1")
	f.expect(200, "ok", "/healthz", "Host: [::1]:1")
	f.expect(431, "", "/healthz", "Padding: "+strings.Repeat("x", 24<<10))
	for _, host := range []string{"127.0.0.1", "localhost"} {
		start(t, admin.Options{Host: host}).expect(403, "admin.serverAddress", "/actors", "Host: elsewhere.example")
	}
	start(t, admin.Options{Host: "127.0.0.1", MetricsOnly: true}).expect(200, "", "/metrics", "Host: elsewhere.example")
}

func TestATakenPort(t *testing.T) {
	first := start(t, admin.Options{})
	var log bytes.Buffer
	opts := admin.Options{Port: int(netip.MustParseAddrPort(first.server.Addr()).Port()), Log: zerolog.New(&log)}
	if _, err := admin.Start(first, opts); err == nil || !strings.Contains(err.Error(), first.server.Addr()) {
		t.Errorf("a port that was asked for: %v", err)
	}
	opts.Optional = true
	server, err := admin.Start(first, opts)
	if err != nil || server.Addr() != "" || !strings.Contains(log.String(), "admin.serverPort") {
		t.Errorf("an optional port: %v, %q, %s", err, server.Addr(), &log)
	}
	server.Close()
}

func TestCloseCutsOpenConnections(t *testing.T) {
	f := start(t, admin.Options{})
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", f.server.Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	f.expect(200, "ok", "/healthz")
	f.server.Close()
	if _, err := conn.Read(make([]byte, 1)); err == nil {
		t.Error("the connection is still open")
	}
}
