package peer

import (
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/messages/zab"
)

// throughRelays makes the chosen members of three reach the others' peer ports
// through relays, which it keeps by the id of their target.
func throughRelays(t *testing.T, relays map[zab.ServerID]*proxy.Proxy, chosen func(self int) bool) func(int, *Options) {
	return func(self int, opts *Options) {
		for id := zab.ServerID(1); id <= 3; id++ {
			key := "server." + id.String()
			line, err := zab.ParseMember(id, opts.Settings[key])
			expect.OK(t, err)
			if relays[id] == nil {
				relays[id] = proxy.For(t, line.PeerAddr())
			}
			if int(id) != self && chosen(self) {
				line.PeerPort = relays[id].Port()
				opts.Settings[key] = line.String()
			}
		}
	}
}
