package main

import (
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// These are the steps that schedules are made of.

// begin starts the servers, which from now on start only when told to. It returns
// the leader, and then two others.
func (c *cluster) begin() (leader, second, third *node) {
	for _, n := range c.nodes {
		n.manual = true
		n.start()
	}
	c.await("the ensemble is up", c.converged)
	leader = c.leader()
	others := append(c.except(leader), nil, nil)
	return leader, others[0], others[1]
}

func (c *cluster) except(left ...*node) []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return slices.Contains(left, n) })
}

// require fails a schedule that has not reached the situation which it is about.
func (c *cluster) require(situation string, holds bool) {
	if !holds {
		c.failf("the schedule has missed its situation: %s", situation)
	}
	c.unwindIfEnded()
}

// verify fails a run in which the servers have broken a rule that only its schedule can judge.
func (c *cluster) verify(rule string, holds bool) {
	if !holds {
		c.failf("it is not so that %s", rule)
	}
	c.unwindIfEnded()
}

// expect runs a part of a schedule, and waits until that has taken a path.
func (c *cluster) expect(p path, part func()) {
	before := c.reached[p]
	part()
	c.await("the schedule reaches: "+string(p), func() bool { return c.reached[p] > before })
}

// clientOn returns a client that has written through a member, and stays with it.
func (c *cluster) clientOn(n *node) *client {
	cl := c.addClient(n)
	c.awaitWrite(cl)
	return cl
}

// patientOn is clientOn, for a client that never gives its server up.
func (c *cluster) patientOn(n *node) *client {
	cl := c.clientOn(n)
	cl.patience = 1000 * c.tick
	return cl
}

// do sends a request, and waits for its reply or the loss of the connection.
func (cl *client) do(r model.Request) (reply model.Reply) {
	cl.c.await(cl.host.name+" is connected", cl.ready)
	ended := false
	cl.ask(r, func(got model.Reply) { reply, ended = got, true })
	cl.c.await(fmt.Sprintf("the %v of %s ends", r.Type, cl.host.name), func() bool { return ended })
	return reply
}

func setting(path string, size int) model.Request {
	r := request(jute.OpSetData, path)
	r.Data = make([]byte, size)
	return r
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
		c.await(n.name+" serves", n.serves)
	}
}

func (c *cluster) awaitDown(n *node) { c.await(n.name+" is down", func() bool { return !n.up() }) }

func (c *cluster) awaitClosed(w *wire) {
	c.await(w.server.name+" hangs up on its client", func() bool { return w.end.closed })
}

// isolate cuts a member off from the others, but not from clients.
func (c *cluster) isolate(n *node) {
	for _, other := range c.except(n) {
		c.setCut(between(n, other), true)
	}
}

// depose isolates a leader so that only the others know.
func (c *cluster) depose(leader *node) {
	c.isolate(leader)
	c.hangUpOn(leader)
}

// resetLinksOf breaks all of a member's links with the others.
func (c *cluster) resetLinksOf(n *node) {
	for _, e := range n.process.ends {
		if e.port != clientPort && !e.closed {
			e.reset()
		}
	}
}

// recordOf returns the newest record that was proposed for a call, or nil.
func (c *cluster) recordOf(call *call) (newest *entry) {
	for _, e := range c.ledger.entries {
		if c.origins[origin{e.txn.Conn, e.txn.Seq}] == call && (newest == nil || e.Zxid > newest.Zxid) {
			newest = e
		}
	}
	return newest
}

// awaitLogged waits until a call's record is on a member's disk, and returns its zxid.
func (c *cluster) awaitLogged(n *node, call *call) zab.Zxid {
	c.await(n.name+" has logged the write", func() bool { e := c.recordOf(call); return e != nil && n.logged(e.Zxid) })
	return c.recordOf(call).Zxid
}

// logAlone leaves the leader cut off, with a write that only its own log holds. Its client
// is gone, so that nobody sends the write again.
func (c *cluster) logAlone(leader *node) zab.Zxid {
	cl := c.clientOn(leader)
	c.isolate(leader)
	z := c.awaitLogged(leader, cl.write(registers[0], jute.AnyVersion).call)
	c.require("the write is not committed", !c.ledger.isCommitted(z))
	c.abandon(cl)
	return z
}

// whenSent runs a part of a schedule, and waits until one member sends another a message of
// type M. At that very moment it calls act, if that is set.
func whenSent[M zab.Message](from, to *node, part, act func()) (sent M) {
	sprung := false
	from.c.wireTrap = func(sender, receiver *node, message zab.Message) bool {
		if sent, sprung = message.(M); sprung && sender == from && receiver == to {
			if act != nil {
				act()
			}
			return true
		}
		sprung = false
		return false
	}
	part()
	from.c.await(fmt.Sprintf("%s sends %s a %T", from.name, to.name, sent), func() bool { return sprung })
	return sent
}

func starting(nodes ...*node) func() {
	return func() {
		for _, n := range nodes {
			n.start()
		}
	}
}

func killAll(nodes ...*node) {
	for _, n := range nodes {
		n.kill()
	}
}
