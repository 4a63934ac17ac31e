package host

import (
	"fmt"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

// maxLoopbackMembers is far more than one machine runs with profit.
const maxLoopbackMembers = 64

// LoopbackMembers lays out an ensemble on free ports of this machine. Members
// are numbered from 1, voters first.
func LoopbackMembers(voters, observers int) ([]zab.Member, error) {
	if voters < 1 || observers < 0 || voters > maxLoopbackMembers-observers {
		return nil, fmt.Errorf("cannot run %d voters and %d observers: an ensemble on one machine has at least 1 voter, and at most %d members",
			voters, observers, maxLoopbackMembers)
	}
	members := make([]zab.Member, voters+observers)
	ports, err := netio.FreePorts(3 * len(members))
	if err != nil {
		return nil, err
	}
	for i := range members {
		members[i] = zab.Member{
			ID: zab.ServerID(i + 1), Observer: i >= voters, Weight: 1,
			Host: "127.0.0.1", PeerPort: ports[3*i], ElectionPort: ports[3*i+1],
			ClientHost: "127.0.0.1", ClientPort: ports[3*i+2],
		}
	}
	return members, nil
}
