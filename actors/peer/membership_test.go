package peer

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/actors/host"
	"github.com/troupe-zk/troupe/bench/expect"
)

func TestGrowToFiveAndBackUnderLoad(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Settings: settings{"reconfigEnabled": "true", "skipACL": "yes"}})
	l := c.startLoad()
	var joining []string
	for range 2 {
		_, line, err := c.AddPeer()
		expect.OK(t, err)
		joining = append(joining, line)
	}
	c.reconfigure(joining, nil, 5)
	l.progress()

	// With two of the first three gone, only the new voters make a quorum.
	expect.OK(t, c.Peer(1).Kill())
	expect.OK(t, c.Peer(2).Kill())
	l.progress()
	c.restart(1)
	c.restart(2)

	leaving := []int{c.leader().ID(), c.follower().ID()}
	c.reconfigure(nil, []string{fmt.Sprint(leaving[0]), fmt.Sprint(leaving[1])}, 3)
	for _, id := range leaving {
		expect.OK(t, c.StopPeer(id))
	}
	l.progress()
	// Two are a quorum only if the membership really is three.
	expect.OK(t, c.leader().Kill())
	l.verify()
}

func (c cluster) reconfigure(joining, leaving []string, voters int) {
	c.t.Helper()
	admin := connect(c.t, c.leader().Addr())
	if _, err := admin.IncrementalReconfig(joining, leaving, -1); !lostConnection(err) {
		expect.OK(c.t, err)
	}
	admin.Close()
	expect.Eventually(c.t, "every member has the new membership", func() bool {
		for _, p := range c.started() {
			if p.Role() != Stopped && len(p.host.Status().Config.Voters()) != voters {
				return false
			}
		}
		return true
	})
}

func TestRemovedMemberReturnsWithItsOldDirectory(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Voters: 4, Settings: settings{"reconfigEnabled": "true", "skipACL": "yes"}})
	l := c.startLoad()
	expect.OK(t, c.StopPeer(4))
	c.reconfigure(nil, []string{"4"}, 3)
	l.progress()

	// It starts out believing that it is one of four.
	c.restart(4)
	expect.Eventually(t, "it has learnt the membership", func() bool { return len(c.Peer(4).host.Status().Config.Voters()) == 3 })
	c.reconfigure([]string{"server.4=" + c.lines[3].String()}, nil, 4)
	// Three of four are a quorum only with it.
	expect.OK(t, c.Peer(1).Kill())
	l.verify()
}

func TestReconfigNeedsTheSettingAndARight(t *testing.T) {
	const superDigest = "super:D/InIHSb7yEEbrWz8b9l71RjZJU=" // of super:test
	c := startCluster(t, EnsembleOptions{Voters: 3, Settings: settings{
		"reconfigEnabled": "true", "DigestAuthenticationProvider.superDigest": superDigest,
	}})
	admin, leaving := connect(t, c.leader().Addr()), []string{fmt.Sprint(c.follower().ID())}
	if _, err := admin.IncrementalReconfig(nil, leaving, -1); !errors.Is(err, zk.ErrNoAuth) {
		t.Errorf("a stranger's reconfig gave %v", err)
	}
	expect.OK(t, admin.AddAuth("digest", []byte("super:test")))
	if _, err := admin.IncrementalReconfig(nil, leaving, 7); !errors.Is(err, zk.ErrBadVersion) {
		t.Errorf("a reconfig of another version gave %v", err)
	}
	_, _, changed, err := admin.GetW("/zookeeper/config")
	expect.OK(t, err)
	_, err = admin.IncrementalReconfig(nil, leaving, -1)
	expect.OK(t, err)
	if event := expect.Receive(t, changed); event.Type != zk.EventNodeDataChanged {
		t.Errorf("the watch gave %v", event)
	}
	if _, err := connect(t, start(t, Options{}).Addr()).IncrementalReconfig(nil, leaving, -1); !errors.Is(err, zk.ErrReconfigDisabled) {
		t.Errorf("without the setting it gave %v", err)
	}
}

func TestQuorumIsAMajorityOfWeightInAMajorityOfGroups(t *testing.T) {
	c := startCluster(t, EnsembleOptions{Voters: 5, Settings: settings{
		"group.1": "1:2:3", "group.2": "4", "group.3": "5", "weight.1": "3",
	}})
	for _, id := range []int{2, 3, 5} {
		expect.OK(t, c.Peer(id).Kill())
	}
	// Two of five, but they carry two groups.
	connect(t, c.Peer(1).Addr(), c.Peer(4).Addr()).sync()
	connect(t, c.leader().Addr()).create("/by-two", "", 0)

	// Three of five, but they carry one.
	c.restart(2)
	c.restart(3)
	expect.OK(t, c.Peer(1).Kill())
	expect.Eventually(t, "nobody serves", func() bool {
		return !slices.ContainsFunc(c.started(), func(p *Peer) bool { return p.Role() != Looking && p.Role() != Stopped })
	})
	c.restart(5)
	c.expectChildren("/", []string{"by-two"})
}

func TestReconfigRewritesTheFileAndMovesThePorts(t *testing.T) {
	t.Parallel()
	lines, err := host.LoopbackMembers(2, 0)
	expect.OK(t, err)
	dir := t.TempDir()
	file := filepath.Join(dir, "zoo.cfg")
	expect.OK(t, os.WriteFile(file, fmt.Appendf(nil, "reconfigEnabled=true\nstandaloneEnabled=false\nskipACL=yes\n"+
		"admin.enableServer=false\nmyid=1\nserver.1=%v\n", lines[0]), 0o600))
	p := start(t, Options{Dir: dir, File: file})
	moved := lines[1]
	admin := connect(t, p.Addr(), moved.ClientAddr())
	if _, err := admin.Reconfig([]string{"server.1=" + moved.String()}, -1); !lostConnection(err) {
		expect.OK(t, err)
	}
	expect.Eventually(t, "the client port has moved", func() bool { return p.Addr() == moved.ClientAddr() })
	admin.Close()
	expect.OK(t, p.Stop())
	written, err := filepath.Glob(file + ".dynamic.*")
	expect.OK(t, err)
	if !slices.ContainsFunc(written, func(path string) bool { return onDisk(t, path, moved.String()) }) {
		t.Errorf("none of %q has the new line", written)
	}
	if again := start(t, Options{Dir: dir, File: file}); again.Addr() != moved.ClientAddr() {
		t.Errorf("after a restart it listens on %s, want %s", again.Addr(), moved.ClientAddr())
	}
}
