package peer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// socket is a client that follows no rules.
type socket struct {
	net.Conn
	t *testing.T
}

func dial(t *testing.T, addr string) socket {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", addr)
	check(t, err)
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return socket{conn, t}
}

func frame(fill func(w *jute.Writer)) []byte {
	var w jute.Writer
	fill(&w)
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(w.Bytes()))), w.Bytes()...)
}

func hello() []byte {
	return frame((&jute.ConnectRequest{TimeoutMillis: int32(patience.Milliseconds())}).Encode)
}

func request(op jute.OpCode, path string, rest ...byte) []byte {
	body := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, 1), uint32(op))
	body = slices.Concat(binary.BigEndian.AppendUint32(body, uint32(len(path))), []byte(path), rest)
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

func dialSession(t *testing.T, addr string) socket {
	s := dial(t, addr)
	s.send(hello())
	s.next()
	return s
}

func (s socket) send(data []byte) {
	s.t.Helper()
	_, err := s.Write(data)
	check(s.t, err)
}

func (s socket) next() []byte {
	s.t.Helper()
	var size uint32
	check(s.t, binary.Read(s, binary.BigEndian, &size))
	body := make([]byte, size)
	_, err := io.ReadFull(s, body)
	check(s.t, err)
	return body
}

// code reads a reply, and returns its error.
func (s socket) code() jute.Code { return jute.Code(binary.BigEndian.Uint32(s.next()[12:])) }

func (s socket) expectClosed(after string) {
	s.t.Helper()
	if _, err := io.Copy(io.Discard, s); errors.Is(err, os.ErrDeadlineExceeded) {
		s.t.Errorf("%v kept the socket open after %s", s.RemoteAddr(), after)
	}
}

// figures reads what cons says of this socket.
func (s socket) figures() (paused bool, sent int) {
	asker := dial(s.t, s.RemoteAddr().String())
	defer asker.Close()
	asker.send([]byte("cons"))
	text, err := io.ReadAll(asker)
	check(s.t, err)
	match := regexp.MustCompile(s.LocalAddr().String() + `\[(\d)\]\(queued=\d+,recved=\d+,sent=(\d+)`).FindSubmatch(text)
	if match == nil {
		s.t.Fatalf("cons does not list %v:\n%s", s.LocalAddr(), text)
	}
	sent, _ = strconv.Atoi(string(match[2]))
	return match[1][0] == '0', sent
}

func (c cluster) elections() (n uint64) {
	for _, p := range c.started() {
		n += p.host.Status().Elections
	}
	return n
}

func TestJunkOnAnyPortHarmsNobody(t *testing.T) {
	c := startCluster(t, EnsembleOptions{})
	l, before := c.startLoad(), c.elections()
	noise := make([]byte, 4096)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for _, line := range c.lines {
		for _, addr := range []string{line.ClientAddr(), line.PeerAddr(), line.ElectionAddr()} {
			dial(t, addr) // and says nothing
			dial(t, addr).send([]byte{0, 0})
			for name, junk := range map[string][]byte{
				"noise":             noise,
				"zeros":             make([]byte, 64),
				"a negative length": slices.Repeat([]byte{0xff}, 64),
				"a huge length":     append([]byte{0x7f, 0xff, 0xff, 0xff}, noise[:60]...),
				"HTTP":              []byte("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"),
			} {
				s := dial(t, addr)
				s.send(junk)
				s.expectClosed(name)
			}
		}
	}
	l.verify()
	if after := c.elections(); after != before {
		t.Errorf("the members entered %d elections", after-before)
	}
}

func TestBadRequestAffectsOnlyItsOwnConnection(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{"jute.maxbuffer": "2000"}})
	addr := c.follower().Addr()
	bystander, s := dialSession(t, addr), dialSession(t, addr)
	s.send(request(jute.OpCreate, "/cut-short"))
	if code := s.code(); code != jute.MarshallingError {
		t.Errorf("a truncated request gave %v", code)
	}
	s.send(request(999, "/"))
	if code := s.code(); code != jute.Unimplemented {
		t.Errorf("an unknown operation gave %v", code)
	}
	s.expectClosed("an unknown operation")

	s = dialSession(t, addr)
	s.send(request(jute.OpExists, "/"+strings.Repeat("x", 2000), 0))
	s.expectClosed("an oversized frame")
	if !strings.Contains(c.log.String(), "jute.maxbuffer") {
		t.Error("the log does not name the limit")
	}
	bystander.send(request(jute.OpExists, "/cut-short", 0))
	if code := bystander.code(); code != jute.NoNode {
		t.Errorf("the bystander got %v", code)
	}
}

func TestClientThatNeverReadsIsPaused(t *testing.T) {
	const reads, size = 5000, 512 << 10
	c := startCluster(t, EnsembleOptions{Settings: settings{"4lw.commands.whitelist": "cons"}})
	addr := c.follower().Addr()
	other := connect(t, addr)
	other.create("/big", strings.Repeat("x", size), 0)
	deaf := dialSession(t, addr)
	deaf.send(slices.Repeat(request(jute.OpGetData, "/big", 0), reads))
	eventually(t, "the server stops reading from it", func() bool { paused, _ := deaf.figures(); return paused })
	for i := range 20 {
		other.create(fmt.Sprint("/", i), "", 0)
	}
	if _, sent := deaf.figures(); sent*size > 64<<20 {
		t.Errorf("the server has made %d replies of %d bytes for it", sent, size)
	}
	// It is served again as soon as it reads.
	for range 150 {
		if code := deaf.code(); code != jute.OK {
			t.Fatal(code)
		}
	}
}

func TestFloodOfWritesStarvesNobody(t *testing.T) {
	const writes = 20000
	c := startCluster(t, EnsembleOptions{})
	l, before := c.startLoad(), c.elections()
	l.clients[0].create("/flood", "", 0)
	set := request(jute.OpSetData, "/flood", 0, 0, 0, 1, 'x', 0xff, 0xff, 0xff, 0xff)
	var senders sync.WaitGroup
	var flooders []socket
	for _, addr := range c.Addrs() {
		s := dialSession(t, addr)
		flooders = append(flooders, s)
		senders.Go(func() { _, _ = s.Write(slices.Repeat(set, writes)) }) // a failure shows in the replies
	}
	l.progress()
	for _, s := range flooders {
		for range writes {
			if code := s.code(); code != jute.OK {
				t.Fatal(code)
			}
		}
	}
	senders.Wait()
	l.verify()
	if _, stat, err := l.clients[0].Get("/flood"); err != nil || int(stat.Version) != writes*len(flooders) || c.elections() != before {
		t.Errorf("the node has %+v (%v), after %d elections", stat, err, c.elections()-before)
	}
}

func TestReconnectStormLeavesNothingBehind(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{"4lw.commands.whitelist": "*"}})
	l, before := c.startLoad(), c.elections()
	var storm []socket
	for i := range 600 {
		s := dial(t, c.Addrs()[i%3])
		s.send(hello())
		storm = append(storm, s)
	}
	l.progress()
	for i, s := range storm {
		if i%2 == 0 {
			s.next()
		}
		check(t, s.Close())
	}
	l.verify()
	eventually(t, "only the real clients are connected", func() bool {
		stats, _ := zk.FLWSrvr(c.Addrs(), patience)
		return !slices.ContainsFunc(stats, func(s *zk.ServerStats) bool { return s.Error != nil || s.Connections > 10 })
	})
	if after := c.elections(); after != before {
		t.Errorf("the members entered %d elections", after-before)
	}
}

func TestStalledFollowerHoldsNobodyUp(t *testing.T) {
	relays := map[zab.ServerID]*relay{}
	c := startCluster(t, EnsembleOptions{Configure: throughRelays(t, relays, func(self int) bool { return self == 1 })})
	if c.leader().ID() == 1 {
		check(t, c.StopPeer(1))
		c.leader()
		c.restart(1)
	}
	leader := c.leader()
	writer := connect(t, leader.Addr())
	writer.create("/big", "", 0)
	link := relays[zab.ServerID(leader.ID())]
	resume := link.stall()
	// More than the sockets' buffers hold.
	const sets = 40
	for value, i := make([]byte, 512<<10), 0; i < sets; i++ {
		_, err := writer.Set("/big", value, -1)
		check(t, err)
	}
	resume()
	reader := connect(t, c.Peer(1).Addr())
	reader.sync()
	if _, stat, err := reader.Get("/big"); err != nil || stat.Version != sets || c.leader() != leader {
		t.Errorf("the follower has %+v (%v), under the leader %d", stat, err, c.leader().ID())
	}
}

func TestSessionWithMegabytesOfEphemeralPathsCloses(t *testing.T) {
	c := startCluster(t, EnsembleOptions{})
	owner := connect(t, c.follower().Addr())
	owner.create("/parent", "", 0)
	for range 100 {
		owner.create("/parent/"+strings.Repeat("x", 60<<10), "", zk.FlagEphemeral|zk.FlagSequence)
	}
	owner.Close()
	watcher := connect(t, c.Addrs()...)
	eventually(t, "the nodes are gone", func() bool {
		_, stat, err := watcher.Exists("/parent")
		return err == nil && stat != nil && stat.Cversion == 200
	})
	for id := 1; id <= 3; id++ {
		check(t, c.Peer(id).Kill())
	}
	for id := 1; id <= 3; id++ {
		check(t, c.StartPeer(id))
	}
	c.expectChildren("/parent", nil)
	if left := watcher.children("/parent"); len(left) > 0 {
		t.Errorf("%d nodes came back", len(left))
	}
}
