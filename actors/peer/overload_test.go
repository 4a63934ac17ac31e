package peer

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
)

func nextCode(s *wire.Conn) jute.Code {
	header, _ := s.Reply()
	return header.Code
}

// figures reads what cons says of this socket.
func figures(t *testing.T, s *wire.Conn) (paused bool, sent int) {
	text := []byte(wire.Word(t, s.RemoteAddr().String(), "cons"))
	match := regexp.MustCompile(s.LocalAddr().String() + `\[(\d)\]\(queued=\d+,recved=\d+,sent=(\d+)`).FindSubmatch(text)
	if match == nil {
		t.Fatalf("cons does not list %v:\n%s", s.LocalAddr(), text)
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
			wire.Dial(t, addr) // and says nothing
			wire.Dial(t, addr).Send([]byte{0, 0})
			for _, junk := range map[string][]byte{
				"noise":             noise,
				"zeros":             make([]byte, 64),
				"a negative length": slices.Repeat([]byte{0xff}, 64),
				"a huge length":     append([]byte{0x7f, 0xff, 0xff, 0xff}, noise[:60]...),
				"HTTP":              []byte("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"),
			} {
				s := wire.Dial(t, addr)
				s.Send(junk)
				s.Rest()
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
	bystander, s := wire.Open(t, addr), wire.Open(t, addr)
	s.Send(s.Request(jute.OpCreate, &jute.ReadRequest{Path: "/cut-short"}))
	if code := nextCode(s); code != jute.MarshallingError {
		t.Errorf("a truncated request gave %v", code)
	}
	s.Send(s.Request(999, nil))
	if code := nextCode(s); code != jute.Unimplemented {
		t.Errorf("an unknown operation gave %v", code)
	}
	s.Rest()

	s = wire.Open(t, addr)
	s.Send(s.Request(jute.OpExists, &jute.ReadRequest{Path: "/" + strings.Repeat("x", 2000)}))
	s.Rest()
	if !strings.Contains(c.log.String(), "jute.maxbuffer") {
		t.Error("the log does not name the limit")
	}
	bystander.Send(bystander.Request(jute.OpExists, &jute.ReadRequest{Path: "/cut-short"}))
	if code := nextCode(bystander); code != jute.NoNode {
		t.Errorf("the bystander got %v", code)
	}
}

func TestClientThatNeverReadsIsPaused(t *testing.T) {
	const reads, size = 5000, 512 << 10
	c := startCluster(t, EnsembleOptions{Settings: settings{"4lw.commands.whitelist": "cons"}})
	addr := c.follower().Addr()
	other := connect(t, addr)
	other.create("/big", strings.Repeat("x", size), 0)
	deaf := wire.Open(t, addr)
	deaf.Send(slices.Repeat(deaf.Request(jute.OpGetData, &jute.ReadRequest{Path: "/big"}), reads))
	expect.Eventually(t, "the server stops reading from it", func() bool { paused, _ := figures(t, deaf); return paused })
	for i := range 20 {
		other.create(fmt.Sprint("/", i), "", 0)
	}
	if _, sent := figures(t, deaf); sent*size > 64<<20 {
		t.Errorf("the server has made %d replies of %d bytes for it", sent, size)
	}
	// It is served again as soon as it reads.
	for range 150 {
		if code := nextCode(deaf); code != jute.OK {
			t.Fatal(code)
		}
	}
}

func TestFloodOfWritesStarvesNobody(t *testing.T) {
	const writes = 20000
	c := startCluster(t, EnsembleOptions{})
	l, before := c.startLoad(), c.elections()
	l.clients[0].create("/flood", "", 0)
	var senders sync.WaitGroup
	var flooders []*wire.Conn
	for _, addr := range c.Addrs() {
		s := wire.Open(t, addr)
		flooders = append(flooders, s)
		set := s.Request(jute.OpSetData, &jute.SetDataRequest{Path: "/flood", Data: []byte("x"), Version: -1})
		senders.Go(func() { _, _ = s.Write(slices.Repeat(set, writes)) }) // a failure shows in the replies
	}
	l.progress()
	for _, s := range flooders {
		for range writes {
			if code := nextCode(s); code != jute.OK {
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
	var storm []*wire.Conn
	for i := range 600 {
		s := wire.Dial(t, c.Addrs()[i%3])
		s.Send(wire.Frame(new(wire.Hello()).Encode))
		storm = append(storm, s)
	}
	l.progress()
	for i, s := range storm {
		if i%2 == 0 {
			s.Next()
		}
		expect.OK(t, s.Close())
	}
	l.verify()
	expect.Eventually(t, "only the real clients are connected", func() bool {
		stats, _ := zk.FLWSrvr(c.Addrs(), patience)
		return !slices.ContainsFunc(stats, func(s *zk.ServerStats) bool { return s.Error != nil || s.Connections > 10 })
	})
	if after := c.elections(); after != before {
		t.Errorf("the members entered %d elections", after-before)
	}
}

func TestStalledFollowerHoldsNobodyUp(t *testing.T) {
	c, link := relayedFollower(t, nil)
	leader := c.leader()
	writer := connect(t, leader.Addr())
	writer.create("/big", "", 0)
	link.Hold()
	// More than the sockets' buffers hold.
	const sets = 40
	for value, i := make([]byte, 512<<10), 0; i < sets; i++ {
		_, err := writer.Set("/big", value, -1)
		expect.OK(t, err)
	}
	link.Heal()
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
	expect.Eventually(t, "the nodes are gone", func() bool {
		_, stat, err := watcher.Exists("/parent")
		return err == nil && stat != nil && stat.Cversion == 200
	})
	for id := 1; id <= 3; id++ {
		expect.OK(t, c.Peer(id).Kill())
	}
	for id := 1; id <= 3; id++ {
		expect.OK(t, c.StartPeer(id))
	}
	c.expectChildren("/parent", nil)
	if left := watcher.children("/parent"); len(left) > 0 {
		t.Errorf("%d nodes came back", len(left))
	}
}
