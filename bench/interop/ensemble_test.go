//go:build interop

package interop

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
)

// TestEnsembleScripts compares the features that only an ensemble has. Each
// script leaves the ensemble as the next one needs it.
func TestEnsembleScripts(t *testing.T) {
	apache, troupe := bothServers(t, cluster.Options{
		Voters: 3, Observers: 1,
		Settings:   map[string]string{"reconfigEnabled": "true", "localSessionsEnabled": "true", "localSessionsUpgradingEnabled": "true"},
		Properties: map[string]string{"readonlymode.enabled": "true"},
	})
	compareScripts(t, apache, troupe, []script{
		{"moved session", movedSession}, {"local sessions", localSessions}, {"reconfig", reconfiguration}, {"read-only", readOnly},
	})
}

// follower returns the index of a voter that does not lead.
func (s *server) follower() int {
	return slices.IndexFunc(s.addrs[1:], func(addr string) bool { return addr != s.cluster.Members[3].Addr }) + 1
}

func localSessions(s *server) []string {
	w := s.open(1)
	seen := []string{outcomes(w.call(create("/local", ""))), s.dial(2).greet(w.Resumption())}
	seen = append(seen, outcomes(w.call(createAs(jute.OpCreate, jute.ModeEphemeral, "/upgrade", 0))))
	moved := s.dial(2)
	return append(seen, moved.greet(w.Resumption()), outcomes(moved.call(request{op: jute.OpCloseSession})))
}

func movedSession(s *server) []string {
	old, moved := s.open(0), s.dial(1)
	old.call(createAs(jute.OpCreate, jute.ModeEphemeral, "/moved", 0))
	moved.greet(old.Resumption())
	return []string{outcomes(old.call(set("/moved"))), outcomes(old.call(set("/moved"))), outcomes(moved.call(set("/moved")))}
}

var portsAndVersion = regexp.MustCompile(`:\d+|version=[1-9a-f][0-9a-f]{8}$`)

func reconfiguration(s *server) (seen []string) {
	w, observer := s.open(0), s.cluster.Members[3]
	line := fmt.Sprintf("server.4=%s:%s:observer", observer.PeerAddr, strings.TrimPrefix(observer.ElectionAddr, "127.0.0.1:"))
	record := func(r request) {
		answers := w.call(r)
		seen = append(seen, outcomes(answers))
		if config, ok := answers[len(answers)-1].body.(*jute.GetDataReply); ok {
			seen = append(seen, portsAndVersion.ReplaceAllString(string(config.Data), "_"), fmt.Sprint(config.Stat.Version, config.Stat.Aversion))
		}
	}
	reconfig := func(change jute.ReconfigRequest) { record(request{op: jute.OpReconfig, body: &change}) }
	record(watch(jute.OpGetData, "/zookeeper/config"))
	for _, refused := range []jute.ReconfigRequest{
		{Leaving: "4", Version: 1}, {Leaving: "four", Version: -1}, {Leaving: "1,2", Version: -1},
		{Joining: "nonsense", Version: -1}, {Joining: line, Version: -1}, {Leaving: "4", Version: -1}, {Version: -1},
	} {
		reconfig(refused)
	}
	w.call(login(superLogin))
	reconfig(jute.ReconfigRequest{Version: -1})
	reconfig(jute.ReconfigRequest{Leaving: "4", Version: -1})
	reconfig(jute.ReconfigRequest{Joining: line + ";" + observer.Addr, Version: -1})
	return seen
}

func readOnly(s *server) []string {
	last := s.follower()
	var survivor *cluster.Member
	for _, m := range s.cluster.Members {
		if m.Addr == s.addrs[last] {
			survivor = m
		} else {
			expect.OK(s.t, m.Kill())
		}
	}
	for ctx, mode := expect.Context(s.t), ""; mode != "ro"; time.Sleep(10 * time.Millisecond) {
		expect.OK(s.t, ctx.Err())
		mode, _ = survivor.Word(ctx, "isro") // it may hang up while it changes roles
	}
	w, hello := s.dial(last), jute.ConnectRequest{TimeoutMillis: 60_000, HasReadOnly: true}
	unwilling := s.dial(last).greet(hello)
	hello.ReadOnly = true
	return []string{unwilling, w.greet(hello), outcomes(w.call(read(jute.OpGetData, "/local"))),
		outcomes(w.call(set("/local"))), outcomes(w.call(multi())), outcomes(w.call(barrier))}
}
