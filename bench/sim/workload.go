package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
)

// registers are the nodes whose history is checked for linearizability.
var registers = []string{"/a", "/b", "/c"}

// work has the client send a burst of random requests now and then.
func (cl *client) work(pause time.Duration) {
	cl.pause = pause
	cl.later(cl.between(0, 2*pause), func() {
		if cl.gone || cl.c.quiet {
			return
		}
		for range pick(cl.world, 1, 1, 2, 3, 8) {
			if cl.ready() && len(cl.wire.pending) < 24 {
				cl.randomRequest()
			}
		}
		cl.work(pause)
	})
}

func (cl *client) randomRequest() {
	path := pick(cl.world, registers...)
	switch n := cl.rand.IntN(200); {
	case n < 55:
		cl.write(path, jute.AnyVersion)
	case n < 75:
		cl.write(path, cl.seen[path])
	case n < 110:
		cl.read(path, cl.chance(0.5), nil)
	case n < 140:
		cl.syncAndRead(path)
	case n < 155:
		cl.create(fmt.Sprintf("/e%d", cl.rand.IntN(4)), jute.ModeEphemeral)
	case n < 160:
		cl.create("/a/s", jute.ModeEphemeralSequential)
	case n < 168:
		cl.send(jute.OpDelete, &jute.VersionRequest{Path: fmt.Sprintf("/e%d", cl.rand.IntN(4)), Version: jute.AnyVersion}, ignore)
	case n < 180:
		cl.multi(path)
	case n < 186:
		cl.reapable()
	case n < 189:
		cl.closeSession()
	case n < 190:
		cl.c.replace(cl)
	case n < 194:
		cl.move()
	case cl.c.reconfig:
		cl.reconfigure()
	}
}

func ignore(jute.Code, *jute.Reader) {}

func (cl *client) create(path string, mode jute.CreateMode) {
	op := jute.OpCreate
	if mode == jute.ModeContainer {
		op = jute.OpCreateContainer
	}
	cl.send(op, &jute.CreateRequest{Path: path, ACL: jute.OpenACL(), Mode: mode}, ignore)
}

// ensureRegisters makes the registers, unless the client has seen that they exist.
func (cl *client) ensureRegisters() {
	for _, path := range registers {
		if _, exists := cl.seen[path]; !exists {
			cl.create(path, jute.ModePersistent)
		}
	}
}

// write sets a register to a value that no other write has.
func (cl *client) write(path string, version int32) *operation {
	op, w := cl.c.history.begin(cl, path, true, version), cl.wire
	cl.send(jute.OpSetData, &jute.SetDataRequest{Path: path, Data: cl.value(op), Version: version}, func(code jute.Code, r *jute.Reader) {
		var stat jute.Stat
		if code == jute.OK {
			stat.Decode(r)
			if w == cl.wire {
				cl.observe(path, stat.Version)
			}
		}
		cl.c.history.end(op, code, op.value, stat.Version)
	})
	return op
}

// value is sometimes larger than a socket's buffer, a chunk or a segment.
func (cl *client) value(op *operation) []byte {
	padding := cl.rand.IntN(40)
	if cl.chance(0.02) {
		padding = cl.rand.IntN(6000)
	}
	return fmt.Appendf(nil, "%d %s", op.value, strings.Repeat("x", padding))
}

// multi writes a register only if a second step succeeds too.
func (cl *client) multi(path string) {
	op := cl.c.history.begin(cl, path, true, jute.AnyVersion)
	other := jute.Op{Type: pick(cl.world, jute.OpCreate, jute.OpDelete), Path: "/b/m", ACL: jute.OpenACL(), Version: jute.AnyVersion}
	request := &jute.MultiRequest{Ops: []jute.Op{{Type: jute.OpSetData, Path: path, Data: cl.value(op), Version: jute.AnyVersion}, other}}
	cl.send(jute.OpMulti, request, func(code jute.Code, r *jute.Reader) {
		var version int32
		if code == jute.OK {
			var reply jute.MultiReply
			if reply.Decode(r); reply.Results[0].Type == jute.OpError {
				code = jute.RuntimeInconsistency
			}
			version = reply.Results[0].Stat.Version
		}
		cl.c.history.end(op, code, op.value, version)
	})
}

// read reads a register. The reply completes op, if that is still open.
func (cl *client) read(path string, watch bool, op *operation) {
	w := cl.wire
	cl.send(jute.OpGetData, &jute.ReadRequest{Path: path, Watch: watch}, func(code jute.Code, r *jute.Reader) {
		var reply jute.GetDataReply
		if code == jute.OK {
			reply.Decode(r)
		}
		if code == jute.OK && w == cl.wire {
			cl.observe(path, reply.Stat.Version)
			if watch {
				cl.watches[path] = reply.Stat.Version
			}
		}
		if op != nil && !op.ended {
			cl.c.history.end(op, code, valueOf(reply.Data), reply.Stat.Version)
		}
	})
}

// syncAndRead is the one kind of read that must be linearizable.
func (cl *client) syncAndRead(path string) *operation {
	op := cl.c.history.begin(cl, path, false, 0)
	cl.send(jute.OpSync, &jute.PathRequest{Path: path}, func(code jute.Code, _ *jute.Reader) {
		if code != jute.OK {
			cl.c.history.end(op, code, 0, 0)
		}
	})
	cl.read(path, false, op)
	return op
}

// reapable leaves nodes behind that the leader must sweep up.
func (cl *client) reapable() {
	if cl.chance(0.5) {
		request := jute.CreateRequest{Path: "/ttl", ACL: jute.OpenACL(), Mode: jute.ModeTTL}
		cl.send(jute.OpCreateTTL, &jute.CreateTTLRequest{CreateRequest: request, TTL: cl.c.tick.Milliseconds()}, ignore)
		return
	}
	cl.create("/box", jute.ModeContainer)
	cl.create("/box/e", jute.ModeEphemeralSequential)
}

// closeSession sends an ephemeral create right behind the close, which must fail.
func (cl *client) closeSession() {
	w := cl.wire
	cl.send(jute.OpCloseSession, nil, func(jute.Code, *jute.Reader) { w.conn.Abort() })
	cl.create("/late", jute.ModeEphemeral)
	cl.forgetSession()
	cl.leave(w)
}

// move goes to another connection while the old one still has requests under way.
func (cl *client) move() { cl.leave(cl.wire) }

func (cl *client) leave(w *wire) {
	cl.wire = nil
	cl.later(cl.timeout, func() { cl.hangUp(w) })
	cl.connect()
}

// reconfigure asks for a random change that leaves at least three voters.
func (cl *client) reconfigure() {
	config := cl.c.ledger.config
	target := pick(cl.world, cl.c.nodes...)
	line := target.member(cl.chance(0.25))
	if cl.chance(0.2) {
		line.PeerPort++
		line.ElectionPort++
	}
	request := &jute.ReconfigRequest{Joining: fmt.Sprintf("server.%d=%v", line.ID, line), Version: int64(config.Version)}
	leaves := cl.chance(0.4)
	if leaves {
		request.Joining, request.Leaving = "", line.ID.String()
	}
	if (leaves || line.Observer) && config.IsVoter(line.ID) && len(config.Voters()) <= 3 {
		return
	}
	cl.send(jute.OpReconfig, request, ignore)
}
