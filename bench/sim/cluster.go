package main

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// cluster is one run's servers and clients, and what is known to be true of them.
type cluster struct {
	*network
	shape
	tick   time.Duration
	system *stage.System

	nodes    []*node
	clients  []*client
	sessions map[jute.SessionID]*session
	ledger   *ledger
	history  history
	judge
	calm

	// stalling is the chance that an actor waits very long for its turn.
	stalling float64
	// wireTrap, if set, sees each message between members, and reports that it has sprung.
	wireTrap   func(from, to *node, m zab.Message) bool
	tapDecoder pack.Decoder
	// lastStruck is when a random run last caused a fault.
	lastStruck time.Duration
	// alone says that only one server runs yet, standalone, and listsDiffer that an
	// operator has edited the server lines of some.
	alone, listsDiffer bool
	// quiet is set once the faults have stopped, and idle once the load has.
	quiet, idle bool
	// over ends a run that has passed early.
	over bool
}

func newCluster(seed uint64, trace io.Writer, choose func(*world) shape) *cluster {
	w := newWorld(seed, trace)
	c := &cluster{shape: choose(w), tick: 200 * time.Millisecond, system: stage.NewSystem(zerolog.Nop()), sessions: map[jute.SessionID]*session{}}
	c.network = &network{world: w, hosts: map[string]*host{}, cut: map[route]bool{}, usualDelay: c.latency, socketBytes: c.buffer, tap: c.tapWire}
	c.judge = judge{model: model.New(c.enforceQuota), origins: map[origin]*call{}}
	c.calm = calm{exempt: map[*node]bool{}, dueFrom: map[dueNode]time.Duration{}}
	w.logf("%+v", c.shape)

	var members []zab.Member
	for id := 1; id <= c.voters+c.observers+c.spares; id++ {
		n := &node{c: c, id: zab.ServerID(id), name: fmt.Sprintf("s%d", id)}
		n.host = c.addHost(n.name)
		n.insertDisk(vfs.NewDisk())
		c.nodes, members = append(c.nodes, n), append(members, n.member(id > c.voters && id <= c.voters+c.observers))
	}
	listed := members[:c.voters+c.observers]
	c.ledger = newLedger(c, c.membership(listed))
	for i, n := range c.nodes {
		switch {
		case c.standalone():
		case i < len(listed):
			n.config = c.ledger.config
		default:
			n.config = c.membership(append(slices.Clone(listed), members[i]))
		}
	}
	c.after(0, c.patrol)
	return c
}

func (c *cluster) membership(members []zab.Member) *zab.Membership {
	config, err := zab.NewMembership(0, members, c.weights != nil)
	if err != nil {
		panic(err)
	}
	return config
}

func (c *cluster) standalone() bool { return len(c.nodes) == 1 || c.alone }

func (c *cluster) newProcess(h *host) *process {
	return &process{world: c.world, host: h, born: c.now, rate: 1}
}

func clientName(id int) string { return fmt.Sprintf("c%d", id) }

// abandon has a client vanish without closing its session.
func (c *cluster) abandon(cl *client) {
	c.logf("%s abandons its session", cl.host.name)
	cl.gone, cl.wire = true, nil
	cl.die(c.chance(0.5))
}

func (c *cluster) replace(cl *client) {
	c.abandon(cl)
	c.addWorker(cl.pinned, cl.pause)
}

// leader returns the serving leader of the highest epoch, or nil.
func (c *cluster) leader() (leader *node) {
	for _, n := range c.nodes {
		role := n.status().Role
		if (role == zab.Leading || role == zab.Standalone) && !c.exempt[n] && (leader == nil || n.status().Epoch > leader.status().Epoch) {
			leader = n
		}
	}
	return leader
}

// await runs until something holds, and fails the run if that takes far too long.
func (c *cluster) await(what string, holds func() bool) {
	for !c.runUntil(150*c.tick, func() bool { return c.over || holds() }) {
		// The patrol rescues nobody while a fault lasts, as damage does until it is repaired.
		if c.failure != nil || !c.quiet || !slices.ContainsFunc(c.members(), c.rescue) {
			c.failf("gave up waiting until %s", what)
			break
		}
	}
	c.unwindIfEnded()
}

func (c *cluster) unwindIfEnded() {
	if c.failure != nil || c.over {
		panic(runEnded{})
	}
}

// endFaults undoes every fault that lasts, and starts every member.
func (c *cluster) endFaults() {
	if c.quiet {
		return
	}
	c.logf("faults stop")
	c.quiet, c.tolerated, c.lagging, c.stalling, c.slowDials, c.wireTrap = true, false, 0, 0, 0, nil
	c.disturb(0)
	clear(c.exempt)
	for _, n := range c.nodes {
		n.disarm()
		n.start()
	}
	c.heal()
}

// settle stops all faults and the load, and checks invariant 12.
func (c *cluster) settle() {
	c.endFaults()
	c.idle = true
	c.await("invariant 12: one leader has every member in sync", c.converged)
	for _, cl := range c.clients {
		cl.pinned = nil
		c.awaitWrite(cl)
	}
	c.awaitSlowly("invariant 12: every request is answered, and every abandoned session and due node is gone", func() bool {
		return c.converged() && c.tidy() && !slices.ContainsFunc(c.clients, (*client).waiting)
	})
	c.compareTrees()
}

// awaitSlowly is await for a condition that is too costly to test after every event.
func (c *cluster) awaitSlowly(what string, holds func() bool) {
	next := c.now
	c.await(what, func() bool {
		if c.now < next {
			return false
		}
		next = c.now + c.tick/8
		return holds()
	})
}

func (c *cluster) converged() bool {
	behind := func(n *node) bool { return c.mustWork(n) && (!n.up() || n.server.Tree().Applied() != c.ledger.last()) }
	return !slices.ContainsFunc(c.nodes, behind) && c.straggler() == nil
}

func (c *cluster) isQuorumWithout(absent ...*node) bool {
	return isQuorum(c.ledger.config, func(id zab.ServerID) bool { return !slices.Contains(absent, c.nodes[id-1]) })
}

// awaitWrite has a client write until it is told that it has.
func (c *cluster) awaitWrite(cl *client) {
	var op *operation
	next := c.now
	c.await("invariant 12: "+cl.host.name+" can write", func() bool {
		if (op == nil || op.ended && !op.succeeded()) && cl.ready() && c.now >= next {
			if next = c.now + c.tick/4; op != nil {
				cl.move() // perhaps its server is no member any more, and serves only reads
				op = nil
				return false
			}
			cl.ensureRegisters()
			op = cl.write(registers[0], -1)
		}
		return cl.gone || op != nil && op.succeeded()
	})
}

func (c *cluster) nodeOn(h *host) *node {
	for _, n := range c.nodes {
		if n.host == h {
			return n
		}
	}
	return nil
}
