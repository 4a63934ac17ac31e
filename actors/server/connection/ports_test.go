package connection

import (
	"net/netip"
	"testing"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
)

func (r *rig) moveTo(host string, port int) {
	own := zab.Member{ID: 1, ClientHost: host, ClientPort: port}
	r.Tell(r.opts.Clients, chain.Reconfigured{Config: &zab.Membership{Members: []zab.Member{own}}})
}

func TestThePlainPortFollowsTheMembersLine(t *testing.T) {
	r := newRig(t, chain.Settings{})
	r.moveTo("", 0)
	r.moveTo("127.0.0.1", 2181)
	r.moveTo("127.0.0.1", 2181)
	r.Expect("")

	r.network.Taken = "127.0.0.1:1"
	r.moveTo("127.0.0.1", 1)
	r.moveTo("127.0.0.1", 2)
	r.moveTo("", 0)
	r.Expect(`
		log error: could not move the client port to the address in the new membership: 127.0.0.1:1 is in use
		listen at 127.0.0.1:2
		stop listening at 127.0.0.1:2181
		log info: moved the client port`)

	// On the same port, the old address has to go first.
	r.moveTo("127.0.0.2", 2)
	r.network.Call("127.0.0.2:2", r.socket("client"))
	r.Expect(`
		stop listening at 127.0.0.1:2
		listen at 127.0.0.2:2
		log info: moved the client port`)
	plain, secure := r.opts.Ports.ByKind()
	expect.Equal(t, r.opts.Ports.Addrs(), []netip.AddrPort{plain, secure})
	expect.Equal(t, [2]string{plain.String(), secure.String()}, [2]string{"127.0.0.2:2", secureAddr})

	r.opts.Ports.Close()
	r.opts.Ports.Close()
	r.moveTo("127.0.0.1", 3)
	r.Expect(`
		stop listening at 127.0.0.2:2
		stop listening at 127.0.0.1:2281`)
}

func TestPortsThatCannotMoveStayAndOutliveARestartOfClients(t *testing.T) {
	r := newRig(t, chain.Settings{})
	r.opts.Ports.network = nil
	r.moveTo("127.0.0.1", 2)
	r.opts.Ports.acceptFor(r.opts.Clients)
	r.Expect("")

	// A socket that nobody will take is closed.
	r.peer.Stop(r.opts.Clients)
	r.dial("late")
	r.Expect(`
		clients has stopped
		abort late`)
}

func TestAServerWithOnlyASecurePortGetsAPlainOne(t *testing.T) {
	r := newRig(t, chain.Settings{})
	r.opts.Ports.listeners = r.opts.Ports.listeners[1:]
	r.moveTo("127.0.0.1", 2)
	r.Expect(`
		listen at 127.0.0.1:2
		log info: moved the client port`)
}
