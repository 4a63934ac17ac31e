// Package reporttest is a report.Source with fixed figures, for tests. It is not
// for use outside Troupe.
package reporttest

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/netio/report"
)

// State is all that a Source shows.
type State struct {
	Settings    report.Settings
	Member      report.Member
	Stats       report.Stats
	Samples     []metrics.Sample
	Connections []report.Connection
	Sessions    []report.Session
	Watches     []report.Watch
	TraceMask   int64
}

// Source shows a State.
type Source struct {
	mu    sync.Mutex
	state State
}

// Secret is a password among a Source's settings.
const Secret = "hunter2"

// Leader returns server 2, which leads a follower and an observer, and has a
// session and a socket without one.
func Leader() *Source {
	const session = 0x200000f25990000
	at := time.Date(2026, 3, 4, 5, 6, 7, 0, time.UTC)
	traffic := report.Traffic{Received: 133, Sent: 132, Outstanding: 1, Latency: report.Latency{
		Count: 3, Sum: 13 * time.Millisecond, Min: time.Millisecond, Max: 9 * time.Millisecond, Last: 3 * time.Millisecond,
	}}
	times := report.Histogram{Count: 4, Sum: 6 * time.Millisecond, Buckets: []report.Bucket{
		{UpTo: time.Millisecond, Count: 1}, {UpTo: 2 * time.Millisecond, Count: 2},
	}}
	return &Source{state: State{
		Settings: report.Settings{
			Version: "1.2.3+dirty", Built: at, ServerID: 2, ClientPort: 2181, DataDir: "/data", LogDir: "/log",
			Tick: 2 * time.Second, MinSessionTimeout: 4 * time.Second, MaxSessionTimeout: 40 * time.Second,
			InitLimit: 5, SyncLimit: 2, MaxClientCnxns: 60,
			Properties: map[string]string{
				"tickTime": "2000", "ssl.keyStore.password": Secret, "zookeeper.DigestAuthenticationProvider.superDigest": Secret,
			},
		},
		Member: report.Member{
			Role: zab.Leading, Phase: "broadcast", Leader: 2, Epoch: 1, Uptime: time.Minute, InRole: time.Second,
			Config: &zab.Membership{Members: []zab.Member{
				{ID: 1, Host: "127.0.0.1", PeerPort: 2881, ElectionPort: 3881},
				{ID: 2, Host: "127.0.0.1", PeerPort: 2882, ElectionPort: 3882},
				{ID: 3, Host: "127.0.0.1", PeerPort: 2883, ElectionPort: 3883, Observer: true},
			}},
			Learners: []report.Learner{
				{ID: 1, Synced: true, Zxid: 0x100000080, Lag: 4}, {ID: 3, Synced: true, Observer: true, Zxid: 0x100000084},
			},
			Proposals: report.Sizes{Last: 64, Min: 48, Max: 92}, Elections: 1, Fsyncs: times,
		},
		Stats: report.Stats{
			Zxid: 0x100000084, Traffic: traffic, Requests: map[string]uint64{"getData": 4}, Durations: times,
			Connections: 2, GlobalSessions: 1, Nodes: 6, Ephemerals: 1, Watches: 2, DataBytes: 238,
		},
		Connections: []report.Connection{
			{Remote: netip.MustParseAddrPort("[::1]:59448"), Secure: true, Paused: true, Established: at},
			{
				Remote: netip.MustParseAddrPort("127.0.0.1:59432"), Established: at, Traffic: traffic,
				Session: session, Timeout: 10 * time.Second, LastOp: "getData", LastXid: 132, LastZxid: 0x100000084, LastReply: at,
			},
		},
		Samples: []metrics.Sample{
			{Figure: metrics.Figure{Name: "election_time", Kind: metrics.KindSummary}, Spread: metrics.Spread{Count: 2, Sum: 12.5, Min: 2.5, Max: 10}},
			{Figure: metrics.Figure{Name: "quota_exceeded_error_per_namespace", Label: "key"}, Key: "app", Value: 3},
		},
		Sessions:  []report.Session{{ID: session, Timeout: 10 * time.Second, Ephemerals: []string{"/e"}}},
		Watches:   []report.Watch{{Session: session, Path: "/e"}, {Session: session, Path: "/\n\x1b[2J"}},
		TraceMask: 306,
	}}
}

// Change alters the state. Slices and maps must be replaced, not written to.
func (s *Source) Change(change func(*State)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.state)
}

func (s *Source) read() State {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

// Settings implements report.Source.
func (s *Source) Settings() report.Settings { return s.read().Settings }

// Member implements report.Source.
func (s *Source) Member() report.Member { return s.read().Member }

// Stats implements report.Source.
func (s *Source) Stats() report.Stats { return s.read().Stats }

// Samples implements report.Source.
func (s *Source) Samples() []metrics.Sample { return s.read().Samples }

// Connections implements report.Source.
func (s *Source) Connections() []report.Connection { return s.read().Connections }

// Sessions implements report.Source.
func (s *Source) Sessions() []report.Session { return s.read().Sessions }

// Watches implements report.Source.
func (s *Source) Watches() []report.Watch { return s.read().Watches }

// WatchSummary counts the watches.
func (s *Source) WatchSummary() report.WatchSummary {
	watches := s.Watches()
	byPath := report.WatchesByPath(watches)
	summary := report.WatchSummary{Sessions: len(report.WatchesBySession(watches)), Paths: len(byPath)}
	for _, sessions := range byPath {
		summary.Total += len(sessions)
	}
	return summary
}

// Digest implements report.Source.
func (s *Source) Digest() (zab.Zxid, uint64, error) { return s.Stats().Zxid, 7542382369, nil }

// Disk implements report.Source.
func (s *Source) Disk() report.Disk {
	return report.Disk{DataBytes: 1000, LogBytes: 2000, Snapshot: 0x100000010, SnapshotTime: s.Settings().Built}
}

// ResetStats implements report.Source.
func (s *Source) ResetStats() { s.Change(func(s *State) { s.Stats.Traffic = report.Traffic{} }) }

// ResetConnectionStats implements report.Source.
func (s *Source) ResetConnectionStats() {
	s.Change(func(s *State) {
		s.Connections = slices.Clone(s.Connections)
		for i := range s.Connections {
			s.Connections[i].Traffic = report.Traffic{}
		}
	})
}

// TraceMask implements report.Source.
func (s *Source) TraceMask() int64 { return s.read().TraceMask }

// SetTraceMask implements report.Source.
func (s *Source) SetTraceMask(mask int64) { s.Change(func(s *State) { s.TraceMask = mask }) }

// Listen serves answer's reply to each socket's first four bytes on a free
// loopback port, until the test ends.
func Listen(t testing.TB, answer func(request []byte) []byte) netip.AddrPort {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	t.Cleanup(func() {
		_ = listener.Close()
		serving.Wait()
	})
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			request := make([]byte, 4)
			if _, err := io.ReadFull(conn, request); err == nil {
				_, _ = conn.Write(answer(request))
			}
			_ = conn.Close()
		}
	})
	return netip.MustParseAddrPort(listener.Addr().String())
}
