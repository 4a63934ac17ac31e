package load

import (
	"encoding/binary"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/messages/jute"
)

func startServer(t *testing.T) string {
	t.Helper()
	p, err := peer.Start(peer.Options{})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, p.Stop()) })
	return p.Addr()
}

// collect runs a load until it has had n replies.
func collect(t *testing.T, opts Options, n int64) (*Sample, error) {
	t.Helper()
	run, err := Start(opts)
	expect.OK(t, err)
	total := NewSample()
	for total.Requests < n {
		sample, err := run.Take(t.Context(), time.Millisecond)
		if err != nil {
			break
		}
		total.Add(sample)
	}
	return total, run.Stop()
}

func TestLoads(t *testing.T) {
	addr := startServer(t)
	defer Ping([]string{addr})()
	for name, test := range map[string]struct {
		opts    Options
		replies int64
	}{
		"blocking reads":     {Options{Sessions: 1, InFlight: 1, ReadPercent: 100, ValueSize: 100}, 200},
		"empty writes":       {Options{Sessions: 2, InFlight: 16}, 200},
		"mixed":              {Options{Sessions: 4, InFlight: 64, ReadPercent: 75, ValueSize: 100}, 3000},
		"more than a socket": {Options{Sessions: 1, InFlight: 40, ReadPercent: 50, ValueSize: 500_000}, 40},
	} {
		t.Run(name, func(t *testing.T) {
			test.opts.Servers, test.opts.Prefix = []string{addr}, DefaultPrefix
			s, err := collect(t, test.opts, test.replies)
			expect.OK(t, err)
			reads := 100 * float64(s.Requests-s.Writes) / float64(s.Requests)
			// Each session's choices are seeded, so this cannot fail by chance.
			if math.Abs(reads-test.opts.ReadPercent) > 100/math.Sqrt(float64(test.replies)) {
				t.Errorf("%.1f%% were reads, want %v%%", reads, test.opts.ReadPercent)
			}
			if s.latency.TotalCount() != s.Requests || s.Latency(50) <= 0 || s.Rate() <= 0 {
				t.Errorf("%d latencies for %d requests, p50 %v, rate %v", s.latency.TotalCount(), s.Requests, s.Latency(50), s.Rate())
			}
		})
	}
	c, err := Dial(addr)
	expect.OK(t, err)
	defer c.Drop()
	var left jute.NamesReply
	expect.OK(t, c.Call(jute.OpGetChildren, &jute.ReadRequest{Path: "/"}, &left))
	if len(left.Names) != 1 {
		t.Errorf("the root holds %q, want only zookeeper", left.Names)
	}
}

// tamper lets change alter the ninth reply on a connection, or end that connection.
func tamper(t *testing.T, target string, change proxy.Filter) string {
	p := proxy.For(t, target)
	p.Inspect(func() (_, replies proxy.Filter) {
		n := 0
		return nil, func(payload []byte) bool { n++; return n != 9 || change(payload) }
	})
	return p.Addr()
}

func TestWrongRepliesEndTheRun(t *testing.T) {
	addr := startServer(t)
	const code, body, statVersion = 12, 16, 32
	flip := func(at int) func([]byte) bool {
		return func(p []byte) bool { p[at] ^= 1; return true }
	}
	for name, test := range map[string]struct {
		reads  float64
		change func([]byte) bool
		want   string
	}{
		"order":   {100, flip(2), "xid"},
		"value":   {100, flip(body + 50), "did not return the value"},
		"version": {0, flip(body + statVersion + 3), "shows version"},
		"refusal": {0, func(p []byte) bool {
			refusal := jute.NoAuth
			binary.BigEndian.PutUint32(p[code:], uint32(refusal))
			return true
		}, jute.NoAuth.Error()},
		"hang-up": {100, func([]byte) bool { return false }, "127.0.0.1"},
	} {
		t.Run(name, func(t *testing.T) {
			opts := Options{Servers: []string{tamper(t, addr, test.change)}, Sessions: 1, InFlight: 1, ReadPercent: test.reads, ValueSize: 100, Prefix: DefaultPrefix}
			if _, err := collect(t, opts, 100); err == nil || !strings.Contains(err.Error(), test.want) || strings.Contains(err.Error(), "timeout") {
				t.Errorf("got %v, want an error with %q", err, test.want)
			}
		})
	}
}

func TestARunOutlastsItsSocketsAndChecksWhatWasAcknowledged(t *testing.T) {
	addr := startServer(t)
	opts := Options{
		Servers:  []string{tamper(t, addr, func([]byte) bool { return false })},
		Sessions: 2, InFlight: 4, ReadPercent: 30, ValueSize: 100, Prefix: DefaultPrefix, Resume: true,
		Access: Access{Digest: "user:password"},
	}
	if s, _ := collect(t, opts, 50); s.Requests < 50 || s.Breaks < 5 || s.Unanswered < s.Breaks {
		t.Errorf("got %+v", s)
	}

	run := &Run{opts: opts}
	conn, err := Dial(addr)
	expect.OK(t, err)
	defer conn.Drop()
	d, err := newDriver(run, conn, 0)
	expect.OK(t, err)
	d.acked, d.sent = 1, 2
	if err := d.catchUp(); err == nil || !strings.Contains(err.Error(), "version 0, where 1 was acknowledged") {
		t.Errorf("a lost write gave %v", err)
	}
}

func TestResumeAndRepeat(t *testing.T) {
	addr := startServer(t)
	c, err := Dial(addr)
	expect.OK(t, err)
	_, err = c.Create("/mine", nil, jute.ModeEphemeral)
	expect.OK(t, err)
	c, err = c.Resume(addr)
	expect.OK(t, err)
	set := func(i int) jute.Message { return &jute.SetDataRequest{Path: "/mine", Version: int32(i)} }
	expect.OK(t, c.Repeat(jute.OpSetData, 100, 7, set))
	if err := c.Repeat(jute.OpSetData, 1, 1, set); !errors.Is(err, jute.BadVersion) {
		t.Errorf("a stale write gave %v", err)
	}
	expect.OK(t, c.Close())
	if _, err := c.Resume(addr); !errors.Is(err, jute.SessionExpired) {
		t.Errorf("resuming a closed session gave %v", err)
	}
}

func TestFormats(t *testing.T) {
	for v, want := range map[float64]string{0: "0", 0.001: "0.00100", 1: "1.00", 9.996: "10.0", 999.6: "1,000", 1234567: "1,230,000", -12.34: "-12.3"} {
		if got := Figure(v); got != want {
			t.Errorf("Figure(%v) = %s, want %s", v, got, want)
		}
	}
	for d, want := range map[time.Duration]string{70: "70 ns", 1234: "1.23 µs", 45678900: "45.7 ms", time.Minute: "60.0 s"} {
		if got := Span(d); got != want {
			t.Errorf("Span(%v) = %s, want %s", d, got, want)
		}
	}
}
