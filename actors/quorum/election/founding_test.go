package election

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

const silentDials = 3

// frozenThenGone is a member that leaves silentDials handshakes unanswered, and then exits.
type frozenThenGone struct {
	netio.Network
	dials atomic.Int32
}

func (n *frozenThenGone) Dial(_ string, _ time.Duration, done func(netio.Conn, error)) func() {
	err := netio.ErrUnanswered
	if n.dials.Add(1) > silentDials {
		err = errors.New("connection refused")
	}
	go done(nil, err)
	return func() {}
}

// founder is empty server 2, the only voter. It reports how many dials its election took.
type founder struct {
	network frozenThenGone
	elected chan int32
}

func (f *founder) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg.(type) {
	case stage.Started:
		config := &zab.Membership{Members: []zab.Member{{ID: 1, Observer: true}, {ID: 2}}}
		timing := contract.Timing{Tick: time.Second}.WithDefaults()
		election := ctx.Spawn(Spec(Options{Self: 2, Network: &f.network, Timing: timing, Published: new(status.Published)}))
		ctx.Send(election, Look{Standing: Standing{Quorums: zab.Quorums{Active: config}}, Successor: zab.NoServer})
	case Elected:
		f.elected <- f.network.dials.Load()
		ctx.Stop(ctx.Self())
	}
	return nil
}

func TestNobodyFoundsBesideAMemberWhoseHandshakeHangs(t *testing.T) {
	f, exit := &founder{elected: make(chan int32, 1)}, make(chan error, 1)
	stage.New(stage.Env{}).Spawn(stage.Spec{Name: "peer", OnFailure: stage.Stop, New: stage.Instance(f)}, func(err error) { exit <- err })
	if dials := expect.Receive(t, f.elected); dials <= silentDials {
		t.Errorf("it was elected after %d dials, while the other member's port was still open", dials)
	}
	expect.OK(t, expect.Receive(t, exit))
}
