package peer

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/proxy"
)

func TestWriteAnywhereReadEverywhere(t *testing.T) {
	t.Parallel()
	for _, size := range []EnsembleOptions{{Voters: 1}, {Voters: 3}, {Voters: 5}, {Voters: 3, Observers: 1}} {
		t.Run(fmt.Sprintf("%d+%d", size.Voters, size.Observers), func(t *testing.T) {
			c := startCluster(t, size)
			watcher := connect(t, c.Addrs()[0])
			watcher.create("/members", "", 0)
			var names []string
			for i, addr := range c.Addrs() {
				_, _, changed, err := watcher.ChildrenW("/members")
				expect.OK(t, err)
				names = append(names, fmt.Sprint(i))
				connect(t, addr).create("/members/"+names[i], addr, 0)
				if event := expect.Receive(t, changed); event.Type != zk.EventNodeChildrenChanged {
					t.Fatalf("the watch gave %v", event)
				}
				if observes := c.Peer(i+1).Role() == Observer; observes != (i >= size.Voters) {
					t.Errorf("member %d is %s", i+1, c.Peer(i+1).Role())
				}
			}
			c.expectChildren("/members", names)
		})
	}
}

func TestDisklessObserverKeepsNothing(t *testing.T) {
	const value = "a value that only voters store"
	dir := t.TempDir()
	c := startCluster(t, EnsembleOptions{Observers: 1, Dir: dir, Settings: settings{"syncEnabled": "false", "snapCount": "10"}})
	writer := connect(t, c.Peer(4).Addr())
	var names []string
	for i := range 30 {
		names = append(names, fmt.Sprint(i))
		writer.create("/"+names[i], value, 0)
	}
	expect.OK(t, c.StopPeer(4))
	c.restart(4)
	c.expectChildren("/", names)
	if !onDisk(t, filepath.Join(dir, "1"), value) {
		t.Error("the value is not in a voter's files")
	}
	if files, _ := os.ReadDir(filepath.Join(dir, "4")); len(files) > 0 {
		t.Errorf("the observer wrote %v", files)
	}
}

func TestLeaderLostUnderLoad(t *testing.T) {
	t.Parallel()
	for _, size := range []EnsembleOptions{{Voters: 3, Observers: 1}, {Voters: 5}} {
		t.Run(fmt.Sprint(size.Voters), func(t *testing.T) {
			size.Settings = settings{"snapCount": "500"}
			c := startCluster(t, size)
			l := c.startLoad()
			for range 2 {
				var lost []int
				for range size.Voters / 2 {
					leader := c.leader()
					expect.OK(t, leader.Kill())
					lost = append(lost, leader.ID())
					l.progress()
				}
				for _, id := range lost {
					c.restart(id)
				}
			}
			l.verify()
		})
	}
}

func TestRestartOfEverything(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{"snapCount": "50"}})
	l := c.startLoad()
	for _, end := range []func(*Peer) error{(*Peer).Kill, (*Peer).Stop} {
		for id := 1; id <= 3; id++ {
			expect.OK(t, end(c.Peer(id)))
		}
		for id := 1; id <= 3; id++ {
			expect.OK(t, c.StartPeer(id))
		}
		l.progress()
	}
	l.verify()
}

func TestRollingRestartUnderLoad(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Observers: 1})
	l := c.startLoad()
	for _, id := range []int{c.leader().ID(), 1, 2, 3, 4} {
		expect.OK(t, c.StopPeer(id))
		l.progress()
		c.restart(id)
		l.progress()
	}
	l.verify()
}

func TestMinorityServesNothing(t *testing.T) {
	c := startCluster(t, EnsembleOptions{})
	leader := c.leader()
	session := connect(t, leader.Addr())
	session.create("/kept", "", zk.FlagEphemeral)
	other := leader.ID()%3 + 1
	expect.OK(t, c.Peer(other).Kill())
	expect.OK(t, c.Peer(other%3+1).Kill())
	expect.Eventually(t, "the leader steps down and drops its client", func() bool {
		return leader.Role() == Looking && session.State() != zk.StateHasSession
	})
	c.restart(other)
	if !session.exists("/kept") || session.expired.Load() {
		t.Error("the session did not outlast the outage")
	}
}

func TestSilentSessionExpires(t *testing.T) {
	c := startCluster(t, EnsembleOptions{})
	addr := c.follower().Addr()
	// This one lives on pings that only a follower sees, and was there first.
	const timeout = 2 * time.Second
	lively := connectBy(t, net.DialTimeout, timeout, addr)
	lively.create("/lively", "", zk.FlagEphemeral)
	link := proxy.For(t, addr)
	silent := connectBy(t, net.DialTimeout, timeout, link.Addr())
	silent.create("/silent", "", zk.FlagEphemeral)

	watcher := connect(t, c.leader().Addr())
	_, _, gone, err := watcher.ExistsW("/silent")
	expect.OK(t, err)
	link.Silence()
	if event := expect.Receive(t, gone); event.Type != zk.EventNodeDeleted {
		t.Fatalf("the watch gave %v", event)
	}
	link.Heal()
	expect.Eventually(t, "the client is told", silent.expired.Load)
	if !watcher.exists("/lively") {
		t.Error("a session that kept pinging expired")
	}
}

func TestLockPassesBetweenClients(t *testing.T) {
	c := startCluster(t, EnsembleOptions{})
	addrs := c.Addrs()
	first, second, third := connect(t, addrs[0]), connect(t, addrs[1]), connect(t, addrs[2])
	held := zk.NewLock(first.Conn, "/lock", open)
	expect.OK(t, held.Lock())
	acquired := make(chan *client)
	for waiting, next := range []*client{second, third} {
		go func() {
			if err := zk.NewLock(next.Conn, "/lock", open).Lock(); err != nil {
				t.Error(err)
			}
			acquired <- next
		}()
		expect.Eventually(t, "the client waits in line", func() bool { return len(first.children("/lock")) == waiting+2 })
	}
	select {
	case <-acquired:
		t.Fatal("two clients hold the lock")
	default:
	}
	expect.OK(t, held.Unlock())
	if expect.Receive(t, acquired) != second {
		t.Fatal("the third client jumped the queue")
	}
	second.Close()
	expect.Receive(t, acquired)
}
