package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/quorum"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/status"
	"github.com/troupe-zk/troupe/actors/server"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
)

const (
	clientPort   = 2181
	peerPort     = 2888
	electionPort = 3888
	dataDir      = "/data"
)

// node is a server's host and disk, which outlive its processes.
type node struct {
	c    *cluster
	id   zab.ServerID
	name string
	host *host
	// config is its configuration file; nil when standalone.
	config *zab.Membership
	drive

	// These belong to its latest process.
	process   *process
	stage     *stage.Stage
	server    *server.Server
	published *status.Published
	// held are the actors whose turns wait, by kind.
	held map[string][]*stage.Ref
	// running is the actor whose turn it is, and elected when the latest leading role began.
	running      *stage.Ref
	elected      time.Duration
	processorLog *processorLog

	// warnings are what all its processes have logged as such, or as errors.
	warnings      []string
	logHangsUntil time.Duration

	// trap, if set, sees each message before its actor does, and reports that it has sprung.
	trap func(to *stage.Ref, msg stage.Message) bool
	// stranger says that its disk holds a history which the ledger does not know. Only
	// what its clients see is checked.
	stranger bool
	// manual keeps it down, once stopped, until start is called.
	manual bool
}

func (n *node) clientAddr() string { return fmt.Sprintf("%s:%d", n.name, clientPort) }

func (n *node) member(observer bool) zab.Member {
	m := zab.Member{
		ID: n.id, Host: n.name, PeerPort: peerPort, ElectionPort: electionPort, Observer: observer, ClientHost: n.name, ClientPort: clientPort, Weight: 1,
	}
	if i := int(n.id) - 1; i < len(n.c.weights) {
		m.Group, m.Weight = n.c.weights[i].group, n.c.weights[i].weight
	}
	return m
}

func (n *node) up() bool { return n.server != nil && !n.process.dead }

func (n *node) serves() bool { return n.up() && n.server.Serving() }

func (n *node) status() status.Status {
	if !n.up() {
		return status.Status{}
	}
	return n.published.Get()
}

// start boots the shipped server, unless it runs already.
func (n *node) start() {
	c := n.c
	if n.process != nil && !n.process.dead || c.over {
		return
	}
	c.logf("%s starts", n.name)
	p := c.newProcess(n.host)
	if !c.quiet && c.chance(0.3) {
		p.rate, p.skew = 1+(c.rand.Float64()-0.5)*2*maxDrift, c.between(0, 2*time.Hour)-time.Hour
	}
	n.process, n.server, n.published, n.held, n.host.off = p, nil, new(status.Published), map[string][]*stage.Ref{}, false
	n.opened, n.processorLog = false, new(processorLog)
	c.disturb(0)
	c.retry()

	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], c.rand.Uint64())
	log := n.logger()
	n.stage = stage.New(stage.Env{
		Clock: p, Seed: &seed, System: c.system, Log: log,
		OnLost:   func(err *stage.LostError) { c.failf("%s: %v", n.name, err) },
		Schedule: func(r *stage.Ref) { n.schedule(p, r) },
		Before: func(to *stage.Ref, msg stage.Message) {
			if !p.dead {
				n.deliver(to, msg)
			}
		},
	})
	started, err := server.Start(n.stage, n.options(p, log))
	switch {
	case p.dead:
	case err != nil:
		n.exited(err)
	default:
		n.server = started
		c.checkBoot(n)
	}
}

// maxDrift is how much faster or slower than true time a server's clock may run.
const maxDrift = 0.1

func (n *node) options(p *process, log zerolog.Logger) server.Options {
	c := n.c
	listener, err := p.Listen(n.clientAddr())
	if err != nil {
		panic(err)
	}
	n.fs = n.disk.Mount()
	return server.Options{
		Listeners: []server.Listener{{Listener: listener}}, Processors: n.processors(n.processorLog),
		Settings: server.Settings{
			ExtendedTypes: true, ReapInterval: reapTicks * c.tick, LocalSessions: c.localSessions, UpgradeLocalSessions: c.localSessions,
			SkipACL: c.skipACL, SuperDigest: model.Digest(superLogin), EnforceQuota: c.enforceQuota,
			MaxBuffer: c.maxBuffer, MaxReaped: c.maxReaped, HandshakeTimeout: handshakeTicks * c.tick,
		},
		Member: quorum.Options{
			Self: n.id, Config: n.config, Network: p, Published: n.published, Limits: c.limits,
			Timing:   c.timing(),
			Diskless: c.diskless, Policy: contract.Policy{Reconfig: c.reconfig, HoldProtocol: c.holdProtocol}, ReadOnlyMode: c.readOnly,
			Store: store.Options{
				FS: meteredFS{n.fs, &n.bytesRead}, DataDir: dataDir, LogDir: c.logDir(), SegmentBytes: c.segmentBytes, Retain: c.retain, Salt: c.rand.Uint32, Log: log,
			},
			OnConfig: func(config *zab.Membership) error {
				if !p.dead {
					n.config = config
				}
				return nil
			},
		},
	}
}

// schedule gives an actor its turn after a random wait, which is how the seed picks
// the order in which mailboxes run.
func (n *node) schedule(p *process, r *stage.Ref) {
	c, wait := n.c, 30*time.Microsecond
	if r.Blocking() {
		wait = c.diskTime
	}
	if c.stalling > 0 && c.chance(c.stalling) {
		wait = 2 * c.tick
		c.delayFor(wait)
	}
	p.later(c.between(0, wait), func() {
		if waiting, held := n.held[r.Kind()]; held {
			n.held[r.Kind()] = append(waiting, r)
			return
		}
		c.record(n.name, r.Kind())
		n.running = r
		r.RunTurn(pick(c.world, 1, 3, 100, 100))
		if n.running = nil; !p.dead {
			n.afterTurn()
		}
	})
}

func (n *node) afterTurn() {
	n.tendProcessors()
	if n.metaChanged {
		n.c.checkDisk(n)
	}
	select {
	case <-n.server.Done():
		n.exited(n.server.Err())
	default:
	}
}

// hold keeps the actors of a kind from running, until release.
func (n *node) hold(kind string) {
	n.c.delayFor(0)
	if _, held := n.held[kind]; !held {
		n.held[kind] = nil
	}
}

func (n *node) release(kind string) {
	waiting := n.held[kind]
	delete(n.held, kind)
	for _, r := range waiting {
		n.schedule(n.process, r)
	}
}

func (n *node) deliver(to *stage.Ref, msg stage.Message) {
	if n.stranger {
		n.c.noteOrigins(msg)
	} else {
		n.c.tapActor(n, to, msg)
	}
	if trap := n.trap; trap != nil {
		if n.trap = nil; !trap(to, msg) {
			n.trap = trap
		}
	}
}

// exited judges a process that has stopped by itself.
func (n *node) exited(err error) {
	n.c.logf("%s exits: %v", n.name, err)
	damage := new(store.DamageError)
	switch {
	case errors.As(err, &damage) && n.c.standalone() && n.everFlipped:
		n.c.reached.add(pathDamaged)
		n.c.over = true // it can do nothing but stop, and name the place
	case err != nil && !n.excuses(err):
		n.c.failf("%s stopped for no fault that it was given: %v", n.name, err)
	}
	n.die(false)
}

// excuses reports whether an error comes from an injected fault.
func (n *node) excuses(err error) bool {
	damage := new(store.DamageError)
	return strings.Contains(err.Error(), injected) || errors.As(err, &damage) && n.everFlipped
}

// die ends the process. A service manager starts it again before long.
func (n *node) die(powerCut bool) {
	c := n.c
	if n.process == nil || n.process.dead {
		return
	}
	if n.status().Phase == status.PhaseSync {
		c.reached.add(pathCrashInSync)
	}
	c.disturb(0)
	n.process.die(powerCut)
	n.stage.Abandon()
	n.disk.Kill()
	if powerCut {
		n.host.off = true
		n.disk.PowerCut(c.rand)
		n.viewed = nil
	}
	c.after(0, func() { c.checkDisk(n) })
	last := n.process
	c.after(c.between(0, c.tick*pick[time.Duration](c.world, 1, 1, 4, 12)), func() {
		if n.process == last && !n.manual {
			n.start()
		}
	})
}

func (n *node) kill() {
	n.c.logf("%s is killed", n.name)
	n.die(false)
}

func (n *node) cutPower() {
	n.c.logf("%s loses power", n.name)
	n.die(true)
}

// disarm removes the faults that are waiting or lasting.
func (n *node) disarm() {
	n.trap, n.diskTrap, n.manual, n.logHangsUntil = nil, nil, false, 0
	for _, kind := range sortedKeys(n.held) {
		n.release(kind)
	}
	if n.up() && n.process.paused {
		n.process.resume()
	}
}
