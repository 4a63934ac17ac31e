package peer

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

func createOn(t *testing.T, s *wire.Conn, path string, data []byte, mode jute.CreateMode) {
	t.Helper()
	expect.Equal(t, s.Call(jute.OpCreate, &jute.CreateRequest{Path: path, Data: data, ACL: jute.OpenACL(), Mode: mode}, nil), jute.OK)
}

// counter pipelines writes that each succeed only if all before it counted once, with
// a read behind each.
type counter struct {
	*wire.Conn
	t              *testing.T
	path           string
	sent, answered int32
}

func newCounter(t *testing.T, addr, path string) *counter {
	c := &counter{Conn: wire.Open(t, addr), t: t, path: path}
	createOn(t, c.Conn, path, nil, jute.ModeEphemeral)
	return c
}

func (c *counter) send(writes int) {
	var frames []byte
	for range writes {
		frames = append(frames, c.Request(jute.OpSetData, &jute.SetDataRequest{Path: c.path, Version: c.sent})...)
		frames = append(frames, c.Request(jute.OpGetData, &jute.ReadRequest{Path: c.path})...)
		c.sent++
	}
	c.Send(frames)
}

func (c *counter) settle() {
	c.t.Helper()
	for c.answered < c.sent {
		c.answered++
		expect.Equal(c.t, nextCode(c.Conn), jute.OK)
		var read jute.GetDataReply
		_, body := c.Reply()
		read.Decode(body)
		expect.Equal(c.t, read.Stat.Version, c.answered)
	}
}

func TestClientsOfOtherMembersDoNotNoticeTheLeadersLoss(t *testing.T) {
	for how, lose := range map[string]func(*Peer) error{"stop": (*Peer).Stop, "kill": (*Peer).Kill} {
		t.Run(how, func(t *testing.T) {
			c := startCluster(t, EnsembleOptions{Observers: 1})
			leader := c.leader()
			var counters []*counter
			var watchers []*wire.Conn
			for _, p := range slices.DeleteFunc(c.started(), func(p *Peer) bool { return p == leader }) {
				counters = append(counters, newCounter(t, p.Addr(), fmt.Sprint("/", p.ID())))
				watcher := wire.Open(t, p.Addr())
				expect.Equal(t, watcher.Call(jute.OpExists, &jute.ReadRequest{Path: "/after", Watch: true}, nil), jute.NoNode)
				watchers = append(watchers, watcher)
			}
			for _, counter := range counters {
				counter.send(1000)
			}
			expect.OK(t, lose(leader))
			for _, counter := range counters {
				counter.send(10)
				counter.settle()
			}
			createOn(t, counters[0].Conn, "/after", nil, jute.ModePersistent)
			for _, watcher := range watchers {
				header, _ := watcher.Reply()
				expect.Equal(t, header.Xid, jute.XidEvent)
			}
		})
	}
}

// relayedFollower starts an ensemble whose member 1 follows through the link returned.
func relayedFollower(t *testing.T, own settings) (cluster, *proxy.Proxy) {
	relays := map[zab.ServerID]*proxy.Proxy{}
	c := startCluster(t, EnsembleOptions{Settings: own, Configure: throughRelays(t, relays, func(self int) bool { return self == 1 })})
	if c.leader().ID() == 1 {
		expect.OK(t, c.StopPeer(1))
		c.leader()
		c.restart(1)
	}
	return c, relays[zab.ServerID(c.leader().ID())]
}

func TestAMemberThatIsCutOffLetsItsClientGoBeforeTheSessionExpires(t *testing.T) {
	c, link := relayedFollower(t, nil)
	owner, hello := wire.Dial(t, c.Peer(1).Addr()), wire.Hello()
	hello.TimeoutMillis = 4000
	owner.Greet(hello)
	createOn(t, owner, "/lock", nil, jute.ModeEphemeral)
	rival := connect(t, c.leader().Addr())
	link.Hold()
	owner.Rest()
	if !rival.exists("/lock") {
		t.Error("the lock went before its owner was hung up on")
	}
	if wire.Dial(t, c.Peer(1).Addr()).Greet(owner.Resumption()) != nil {
		t.Error("the member answers a handshake")
	}
	if !strings.Contains(c.log.String(), "out of touch") {
		t.Error("the log does not say why")
	}
}

func TestRejoiningTheSameLeaderClosesOnlyConnectionsWithWritesInFlight(t *testing.T) {
	c, link := relayedFollower(t, settings{"4lw.commands.whitelist": "cons"})
	addr := c.Peer(1).Addr()
	idle, busy := newCounter(t, addr, "/idle"), newCounter(t, addr, "/busy")
	link.Silence()
	busy.send(1)
	expect.Eventually(t, "the write is in the chain", func() bool { return strings.Contains(wire.Word(t, addr, "cons"), "queued=2") })
	link.Heal()
	expect.Equal(t, len(busy.Rest()), 0)
	idle.send(1)
	idle.settle()
}

func TestAResumeClosesTheSessionsEarlierConnectionOnAnotherMember(t *testing.T) {
	c := startCluster(t, EnsembleOptions{})
	old := wire.Open(t, c.Peer(1).Addr())
	resumed := wire.Dial(t, c.Peer(2).Addr())
	resumed.Greet(old.Resumption())
	createOn(t, resumed, "/resumed", nil, jute.ModeEphemeral)
	old.Send(old.Request(jute.OpDelete, &jute.VersionRequest{Path: "/resumed", Version: jute.AnyVersion}))
	expect.Equal(t, len(old.Rest()), 0)
	expect.Equal(t, connect(t, c.Addrs()...).exists("/resumed"), true)
}

func TestAStoppingMemberAnswersWhatItHasTakenIn(t *testing.T) {
	c, link := relayedFollower(t, settings{"tickTime": "1000", "4lw.commands.whitelist": "cons"})
	member := c.Peer(1)
	writer, idle := newCounter(t, member.Addr(), "/n"), wire.Open(t, member.Addr())
	link.Hold()
	writer.send(10)
	expect.Eventually(t, "the writes are in the chain", func() bool { return strings.Contains(wire.Word(t, member.Addr(), "cons"), "queued=20") })
	stopped := make(chan error)
	go func() { stopped <- member.Stop() }()
	idle.Rest()
	link.Heal()
	writer.settle()
	expect.OK(t, expect.Receive(t, stopped))
}

func TestAReadOnlyMemberResumesNoGlobalSession(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{
		"readonlymode.enabled": "true", "localSessionsEnabled": "true", "localSessionsUpgradingEnabled": "true",
	}})
	island := c.Peer(1)
	owner := wire.Open(t, island.Addr())
	createOn(t, owner, "/lock", nil, jute.ModeEphemeral)
	expect.OK(t, c.Peer(2).Kill())
	expect.OK(t, c.Peer(3).Kill())
	owner.Rest()
	expect.Eventually(t, "the member is read-only", func() bool { return island.Role() == ReadOnly })
	global, fresh := owner.Resumption(), wire.Hello()
	global.ReadOnly, global.HasReadOnly, fresh.ReadOnly = true, true, true
	expect.Equal(t, wire.Dial(t, island.Addr()).Greet(global) == nil, true)
	expect.Equal(t, wire.Dial(t, island.Addr()).Greet(fresh) == nil, false)
}

func TestANewLeaderSaysWhoseSessionExpires(t *testing.T) {
	c := startCluster(t, EnsembleOptions{})
	member, hello := c.follower(), wire.Hello()
	hello.TimeoutMillis = 4000
	s := wire.Dial(t, member.Addr())
	s.Greet(hello)
	expect.OK(t, c.leader().Stop())
	for range 2 { // the first may have been carried over
		expect.Equal(t, s.Call(jute.OpSync, &jute.PathRequest{Path: "/"}, nil), jute.OK)
	}
	expect.OK(t, s.Close())
	c.expectLogged(fmt.Sprintf(`"client":"127.0.0.1","member":"%d","message":"expiring a session"`, member.ID()))
}
