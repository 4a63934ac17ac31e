package main

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/messages/jute"
)

func TestMain(m *testing.M) {
	defer cluster.RemoveBinary()
	m.Run()
}

// measure runs briefly, and checks that the output has a line for each pattern.
func measure(t *testing.T, args string, patterns ...string) {
	t.Helper()
	var out, progress strings.Builder
	dir := t.TempDir()
	words := append(strings.Fields("-markdown -rounds 1 -duration 50ms -warmup 0 -scale 0.002 "+args), "-dir", dir)
	if err := run(t.Context(), words, &out, &progress); err != nil {
		t.Fatalf("%v\n%s", err, &progress)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile(`(?m)^\| ` + pattern).MatchString(out.String()) {
			t.Errorf("no line matches %s:\n%s", pattern, &out)
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v (%v)", left, err)
	}
}

func TestTroupeAlone(t *testing.T) {
	profiles := t.TempDir()
	measure(t, "-only troupe -rows blocking-writes,failover,start,idle,memory,restart -profile "+profiles,
		`3 servers, 1 × 1 on a follower, writes \| - \| \d`, `Leader's kill -9 to the next write \| - \| \d`,
		`Cold start.* \| - \| \d`, `Idle memory \| - \| \S+ MiB`, `Memory with 2,000 nodes \| - \| \d`, `Restart with 2,000 nodes \| - \| \d`)
	if files, _ := filepath.Glob(filepath.Join(profiles, "blocking-writes-*.pprof")); len(files) != 3 {
		t.Errorf("profiles: %q, want one for each of three members", files)
	}
}

func TestRowsOfOutagesAndOtherRequests(t *testing.T) {
	measure(t, "-only troupe -rows frozen,disturbed,3-multis,3-watched-reads,watchers,1ms-blocking,tls-blocking",
		`Leader's freeze to the next write \| - \| \d`, `Leader stopped or killed.* \| - \| \d+%`, `.*multis of 7 writes \| - \| \d`,
		`.*reads with a watch \| - \| \d`, `.*with 20 watchers \| - \| \d`, `3 servers with TLS.* \| - \| \d`, `3 servers 1 ms apart.* \| - \| \d`)
}

func TestGrowth(t *testing.T) {
	measure(t, "-growth -rows children,watchers,ephemerals",
		`Children of one parent \| 20 \| 200 `, `List, per child \| \d.* \| \d`,
		`A write to its last event, per watcher \| \d.* \| \d`, `Close the session, per node \| \d.* \| \d`)
}

func TestSaysHowToInstallApache(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	if err := run(t.Context(), nil, io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), "apt-get install maven") {
		t.Errorf("got %v", err)
	}
}

func TestFirstSessionOutlastsASilentConnection(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	var reply jute.Writer
	start := reply.BeginFrame()
	(&jute.ConnectReply{TimeoutMillis: 1000, Session: 1}).Encode(&reply)
	reply.EndFrame(start)
	go func() {
		for first := true; ; first = false {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			defer conn.Close()
			if !first {
				_, _ = conn.Write(reply.Bytes())
			}
		}
	}()
	s := &servers{Cluster: &cluster.Cluster{}}
	if _, err := s.firstSession(t.Context(), time.Now(), listener.Addr().String()); err != nil {
		t.Error(err)
	}
}
