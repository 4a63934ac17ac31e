//go:build interop

package interop

import (
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/messages/jute"
)

// TestScripts compares what the stream cannot reach: whatever takes a clock, or
// comes before the first request.
func TestScripts(t *testing.T) {
	apache, troupe := bothServers(t, cluster.Options{
		Settings:   map[string]string{"tickTime": "100", "minSessionTimeout": "1000"},
		Properties: map[string]string{"znode.container.checkIntervalMs": "100"},
	})
	compareScripts(t, apache, troupe, []script{
		{"handshakes", handshakes}, {"expiry", expiry}, {"sweeps", sweeps}, {"frame limit", frameLimit}, {"second connection", secondConnection},
	})
}

// script does something to one server, and describes what it saw.
type script struct {
	name string
	run  func(*server) []string
}

func compareScripts(t *testing.T, apache, troupe *server, scripts []script) {
	for _, s := range scripts {
		t.Run(s.name, func(t *testing.T) {
			apache.t, troupe.t = t, t
			want, got := strings.Join(s.run(apache), "\n"), strings.Join(s.run(troupe), "\n")
			if got != want {
				t.Errorf("Apache:\n%s\nTroupe:\n%s", want, got)
			} else if *trace {
				t.Log(want)
			}
		})
	}
}

func handshakes(s *server) (seen []string) {
	for _, hello := range []jute.ConnectRequest{
		{TimeoutMillis: 1}, {TimeoutMillis: -1, HasReadOnly: true}, {TimeoutMillis: 1 << 30, Password: []byte{}},
		{TimeoutMillis: 5000, HasReadOnly: true, ReadOnly: true, Password: make([]byte, jute.PasswordSize)},
		{TimeoutMillis: 5000, Session: 12345}, {TimeoutMillis: 5000, Session: 12345, HasReadOnly: true},
	} {
		w := s.dial(0)
		seen = append(seen, w.greet(hello), outcomes(w.call(request{op: jute.OpCloseSession})))
	}
	return seen
}

func createAs(op jute.OpCode, mode jute.CreateMode, path string, ttl int64) request {
	return single(jute.Op{Type: op, Mode: mode, Path: path, ACL: jute.OpenACL(), TTL: ttl})
}

// awaitGone returns once the node does not exist.
func awaitGone(w *link, path string) {
	if w.reply(watch(jute.OpGetData, path)).Code == jute.OK {
		w.Next()
	}
}

func expiry(s *server) []string {
	idle, witness := s.dial(0), s.open(0)
	seen := []string{idle.greet(jute.ConnectRequest{TimeoutMillis: 2000}), outcomes(idle.call(createAs(jute.OpCreate, jute.ModeEphemeral, "/idle", 0)))}
	awaitGone(witness, "/idle")
	return append(seen, outcomes(witness.call(read(jute.OpExists, "/idle"))), s.dial(0).greet(idle.Resumption()), outcomes(idle.call(barrier)))
}

func sweeps(s *server) []string {
	w := s.open(0)
	made := outcomes(w.call(
		createAs(jute.OpCreateContainer, jute.ModeContainer, "/unused", 0),
		createAs(jute.OpCreateTTL, jute.ModeTTL, "/lasting", 3_600_000),
		multi(jute.Op{Type: jute.OpCreateTTL, Mode: jute.ModeTTL, Path: "/parent", ACL: jute.OpenACL(), TTL: 1},
			jute.Op{Type: jute.OpCreate, Path: "/parent/child", ACL: jute.OpenACL()}),
		createAs(jute.OpCreateContainer, jute.ModeContainer, "/used", 0),
		createAs(jute.OpCreateTTL, jute.ModeTTL, "/used/brief", 50),
	))
	awaitGone(w, "/used")
	return []string{made, outcomes(w.call(
		read(jute.OpExists, "/unused"), read(jute.OpExists, "/lasting"), read(jute.OpExists, "/parent"), read(jute.OpExists, "/used"),
	))}
}

func frameLimit(s *server) []string {
	const limit, overhead = 1<<20 - 1, 21 // a header, the path "/", a length and a version
	w := s.open(0)
	ofSize := func(size int) string {
		return outcomes(w.call(single(jute.Op{Type: jute.OpSetData, Path: "/", Data: make([]byte, size-overhead), Version: jute.AnyVersion})))
	}
	return []string{ofSize(limit), ofSize(limit + 1), s.dial(0).greet(w.Resumption())}
}

func secondConnection(s *server) []string {
	first, second := s.open(0), s.dial(0)
	first.call(login("alice:a"), watch(jute.OpExists, "/second"))
	hello := first.Resumption()
	hello.TimeoutMillis = 600_000
	greeting := second.greet(hello)
	identities := second.reply(request{op: jute.OpWhoAmI})
	identities.Zxid = 0 // it depends on when other scripts' sessions end
	return []string{greeting, identities.String(), outcomes(second.call(create("/second", ""))), outcomes(first.call(barrier))}
}
