package peer

import (
	"maps"
	"net"
	"slices"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/certs/certtest"
)

func TestOnlyAServerThatMayJoinCanHandOutAMembership(t *testing.T) {
	t.Parallel()
	authority := certtest.NewAuthority(t)
	for name, test := range map[string]struct {
		host, allowed string
		believed      bool
	}{
		"it may join":                         {"127.0.0.1", "true", true},
		"its certificate is for another host": {"elsewhere.invalid", "true", false},
		"unlisted servers are refused":        {"127.0.0.1", "false", false},
	} {
		t.Run(name, func(t *testing.T) {
			all := settings{"sslQuorum": "true", "reconfigEnabled": "true", "allowUnlistedMembers": test.allowed}
			maps.Copy(all, stores("ssl.quorum.", authority, "127.0.0.1"))
			c := startCluster(t, EnsembleOptions{Settings: all})
			expect.OK(t, c.StopPeer(2))
			expect.OK(t, c.StopPeer(3))
			expect.Eventually(t, "the last member is looking", func() bool { return c.Peer(1).Role() == Looking })

			socket, err := overTLS(authority.Issue("unlisted", test.host).ClientConfig(authority))("tcp", c.lines[0].ElectionAddr(), patience)
			expect.OK(t, err)
			defer socket.Close()
			say(t, socket, &zab.Hello{From: 9, Speaks: zab.NewestProtocol})
			first := nextNotification(t, socket)
			// The same members under a later version, so that no new address is dialed.
			newer := &zab.Membership{Version: first.Quorums.Active.Version + 1<<40, Members: slices.Clone(first.Quorums.Active.Members)}
			claim := *first
			claim.Role, claim.Reply, claim.Quorums = zab.Looking, false, zab.Quorums{Active: newer}
			say(t, socket, &claim)

			// A member that believes it looks again with that membership. Any other just answers.
			answer := nextNotification(t, socket)
			for !answer.Reply && answer.Quorums.Active.Version != newer.Version {
				answer = nextNotification(t, socket)
			}
			expect.Equal(t, answer.Quorums.Active.Version == newer.Version, test.believed)
		})
	}
}

func say(t *testing.T, socket net.Conn, message zab.Message) {
	var e pack.Encoder
	zab.AppendFrame(&e, message)
	_, err := socket.Write(e.Buf)
	expect.OK(t, err)
}

// nextNotification waits for one of a member that is looking.
func nextNotification(t *testing.T, socket net.Conn) *zab.Notification {
	deadline, _ := expect.Context(t).Deadline()
	expect.OK(t, socket.SetDeadline(deadline))
	for {
		frame, err := proxy.ReadFrame(socket)
		expect.OK(t, err)
		message, err := zab.DecodeFrame(new(pack.Decoder), frame[4:])
		expect.OK(t, err)
		if n, ok := message.(*zab.Notification); ok && n.Role == zab.Looking {
			return n
		}
	}
}
