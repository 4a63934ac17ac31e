package main

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// shape is an ensemble and its settings.
type shape struct {
	// spares start outside the membership, and need reconfig.
	voters, observers, spares int

	reconfig, readOnly, localSessions, diskless bool

	limits       contract.Limits
	segmentBytes int64
	retain       int
}

// cluster is one run's servers and clients, and what is known to be true of them.
type cluster struct {
	*network
	shape
	tick   time.Duration
	system *stage.System

	nodes   []*node
	clients []*client
	ledger  *ledger
	history history
	// diskTime is about how long an actor that uses the disk waits for its turn, and
	// stalling the chance that any actor waits far longer.
	diskTime time.Duration
	stalling float64
	// quiet is set once faults and load have stopped.
	quiet bool
	// over ends a run that has passed early.
	over bool
}

// randomShape keeps every limit tiny, so that each path is taken often.
func randomShape(w *world) shape {
	s := shape{
		voters: pick(w, 1, 3, 3, 3, 3, 3, 5, 5), segmentBytes: pick[int64](w, 300, 1500, 8000), retain: pick(w, 1, 2, 3),
		limits: contract.Limits{
			SnapCount: pick(w, 8, 40, 200), ChunkBytes: pick(w, 100, 1000, 10_000), WindowBytes: pick(w, 200, 2000, 100_000),
			Credit:       zab.Credit{Requests: pick(w, 3, 20, 1000), Bytes: pick(w, 2000, 100_000)},
			BacklogBytes: pick(w, 40_000, 1<<20), MaxCounter: pick[uint32](w, 0, 0, 0, 30, 120),
		},
	}
	if s.voters > 1 {
		s.observers, s.diskless = pick(w, 0, 0, 1), w.chance(0.3)
		s.reconfig, s.readOnly, s.localSessions = w.chance(0.3), w.chance(0.25), w.chance(0.25)
	}
	if s.reconfig {
		s.spares = pick(w, 0, 1, 2)
	}
	return s
}

func newCluster(seed uint64, trace io.Writer, choose func(*world) shape) *cluster {
	w := newWorld(seed, trace)
	c := &cluster{shape: choose(w), tick: 200 * time.Millisecond, system: stage.NewSystem(zerolog.Nop())}
	c.network = &network{
		world: w, hosts: map[string]*host{}, cut: map[route]bool{},
		latency: pick(w, 100*time.Microsecond, time.Millisecond, 5*time.Millisecond), buffer: pick(w, 300, 4000, 64_000),
	}
	c.diskTime = pick(w, 100*time.Microsecond, 2*time.Millisecond, 10*time.Millisecond)
	c.tap = c.tapWire
	w.logf("%+v", c.shape)

	var members []zab.Member
	for id := 1; id <= c.voters+c.observers+c.spares; id++ {
		n := &node{c: c, id: zab.ServerID(id), name: fmt.Sprintf("s%d", id)}
		n.host = c.addHost(n.name)
		n.insertDisk(vfs.NewDisk())
		c.nodes, members = append(c.nodes, n), append(members, n.member(id > c.voters && id <= c.voters+c.observers))
	}
	listed := members[:c.voters+c.observers]
	c.ledger = newLedger(c, membership(listed))
	for i, n := range c.nodes {
		switch {
		case c.standalone():
		case i < len(listed):
			n.config = c.ledger.config
		default:
			n.config = membership(append(slices.Clone(listed), members[i]))
		}
	}
	return c
}

func membership(members []zab.Member) *zab.Membership {
	config, err := zab.NewMembership(0, members, false)
	if err != nil {
		panic(err)
	}
	return config
}

func (c *cluster) standalone() bool { return len(c.nodes) == 1 }

func (c *cluster) newProcess(h *host) *process {
	return &process{world: c.world, host: h, born: c.now, rate: 1}
}

// addClient starts a client, which dials any server unless it is pinned to one.
func (c *cluster) addClient(pinned *node) *client {
	id := len(c.clients)
	cl := &client{
		process: c.newProcess(c.addHost(fmt.Sprintf("c%d", id))), c: c, id: id, pinned: pinned,
		timeout: c.tick * pick[time.Duration](c.world, 3, 6, 12), watches: map[string]int32{}, seen: map[string]int32{},
	}
	cl.onReady = cl.ensureRegisters
	c.clients = append(c.clients, cl)
	cl.connect()
	return cl
}

// abandon has a client vanish without closing its session.
func (c *cluster) abandon(cl *client) {
	c.logf("%s abandons session %v", cl.host.name, cl.session)
	cl.gone, cl.wire = true, nil
	cl.die(c.chance(0.5))
}

func (c *cluster) replace(cl *client) {
	c.abandon(cl)
	c.addClient(nil).work(cl.pause)
}

// leader returns the serving leader of the highest epoch, or nil.
func (c *cluster) leader() (leader *node) {
	for _, n := range c.nodes {
		role := n.status().Role
		if (role == zab.Leading || role == zab.Standalone) && (leader == nil || n.status().Epoch > leader.status().Epoch) {
			leader = n
		}
	}
	return leader
}

// await runs until something holds, and fails the run if that takes far too long.
func (c *cluster) await(what string, holds func() bool) {
	if !c.runUntil(150*c.tick, func() bool { return c.over || holds() }) {
		c.failf("gave up waiting until %s", what)
	}
	if c.failure != nil || c.over {
		panic(runEnded{})
	}
}

// settle stops all faults, and checks invariant 12.
func (c *cluster) settle() {
	c.logf("faults stop")
	c.quiet, c.lagging, c.stalling = true, 0, 0
	for _, n := range c.nodes {
		n.disarm()
		n.start()
	}
	c.heal()
	c.await("invariant 12: one leader has every member in sync", c.converged)
	for _, cl := range c.clients {
		cl.pinned = nil
		c.awaitWrite(cl)
	}
	c.await("invariant 12: every request is answered, and every abandoned session and due node is gone", func() bool {
		return c.converged() && c.ledger.tidy() && !slices.ContainsFunc(c.clients, (*client).waiting)
	})
	c.compareTrees()
}

func (c *cluster) converged() bool {
	leader := c.leader()
	return leader != nil && !slices.ContainsFunc(c.nodes, func(n *node) bool {
		if _, listed := c.ledger.config.Member(n.id); !listed {
			return false
		}
		return !n.up() || !n.server.Serving() || n.status().Leader != leader.id || n.status().Epoch != leader.status().Epoch ||
			n.server.Tree().Applied() != c.ledger.last()
	})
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
