package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

// scenario is a schedule of faults. The seed still picks all timing within it.
type scenario struct {
	name string
	// tickets are the bugs in Apache ZooKeeper that the schedule is modelled on.
	tickets string
	shape   func(*world) shape
	play    func(*cluster)
}

var randomFaults = scenario{shape: randomShape, play: (*cluster).play}

func findScenarios(name string) ([]scenario, error) {
	switch name {
	case "":
		return []scenario{randomFaults}, nil
	case "all":
		return scenarios, nil
	}
	for _, s := range scenarios {
		if s.name == name {
			return []scenario{s}, nil
		}
	}
	return nil, fmt.Errorf("there is no scenario %q; -scenario list names them", name)
}

// runEnded unwinds a schedule whose run has failed, or is over early.
type runEnded struct{}

func (s scenario) run(seed uint64, trace io.Writer) (c *cluster) {
	c = newCluster(seed, trace, s.shape)
	defer func() {
		if value := recover(); value != nil && value != (runEnded{}) {
			panic(value)
		}
		c.checkHistory()
		c.dismantle()
	}()
	s.play(c)
	c.settle()
	return c
}

// begin starts the members, which from now on start only when told to. It returns
// the leader, and then two others.
func (c *cluster) begin() (leader, second, third *node) {
	for _, n := range c.nodes {
		n.manual = true
		n.start()
	}
	c.await("the ensemble is up", c.converged)
	leader = c.leader()
	others := slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return n == leader })
	return leader, others[0], others[1]
}

// clientOn returns a client that has written through a member, and stays with it.
func (c *cluster) clientOn(n *node) *client {
	cl := c.addClient(n)
	c.awaitWrite(cl)
	return cl
}

// commit commits that many writes through a member.
func (c *cluster) commit(n *node, writes int) {
	cl := c.clientOn(n)
	for range writes {
		c.awaitWrite(cl)
	}
}

// serve starts members, and waits until they serve.
func (c *cluster) serve(nodes ...*node) {
	for _, n := range nodes {
		n.start()
	}
	for _, n := range nodes {
		c.await(n.name+" serves", func() bool { return n.up() && n.server.Serving() })
	}
}

// isolate cuts a member off from the others, but not from clients.
func (c *cluster) isolate(n *node) {
	for _, other := range c.nodes {
		if other != n {
			c.setCut([]route{{n.host, other.host}, {other.host, n.host}}, true)
		}
	}
}

// propose has a client write, and waits until the leader has logged that.
func (c *cluster) propose(leader *node, cl *client) {
	c.await("the client is connected", cl.ready)
	op := cl.write(registers[0], jute.AnyVersion)
	c.await("the leader has logged the write", func() bool {
		e := c.ledger.entries[leader.view().history.Last()]
		return e != nil && len(e.txn.Changes) > 0 && valueOf(e.txn.Changes[0].Data) == op.value
	})
}

// logAlone leaves the leader cut off, with a write that only its own log holds.
func (c *cluster) logAlone(leader *node) {
	cl := c.clientOn(leader)
	c.isolate(leader)
	c.propose(leader, cl)
}

// when starts a member, and acts just before one of its actors gets a message of
// type M for which match is true.
func when[M any](n *node, match func(M) bool, act func()) {
	sprung := false
	n.trap = func(_ *stage.Ref, msg stage.Message) bool {
		if m, ok := msg.(M); ok && (match == nil || match(m)) {
			sprung = true
			act()
		}
		return sprung
	}
	n.start()
	n.c.await(fmt.Sprintf("%s gets a %T", n.name, *new(M)), func() bool { return sprung })
}

func claimsEpoch(m logwriter.StoreMeta) bool { return m.Meta.CurrentEpoch == m.Meta.AcceptedEpoch }

func (c *cluster) awaitDown(n *node) { c.await(n.name+" is down", func() bool { return !n.up() }) }

// expect runs a part of a schedule, and waits until that has taken a path.
func (c *cluster) expect(p path, part func()) {
	before := c.reached[p]
	part()
	c.await("the schedule reaches: "+string(p), func() bool { return c.reached[p] > before })
}

// sendFrame is for Dial: it opens the connection with a message.
func sendFrame(message zab.Message) func(netio.Conn, error) {
	return func(conn netio.Conn, err error) {
		if err == nil {
			var e pack.Encoder
			zab.AppendFrame(&e, message)
			conn.Attach(func(netio.Event) {})
			conn.Write(e.Buf)
		}
	}
}
