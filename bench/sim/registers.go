package main

import (
	"fmt"
	"strings"

	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/jute"
)

// registers are the nodes whose history is also checked for linearizability, by a
// search that does not rest on zxids.
var registers = []string{"/a", "/b", "/c"}

// ensureRegisters makes the registers, unless the client has seen that they exist.
func (cl *client) ensureRegisters() {
	for _, path := range registers {
		if _, exists := cl.seen[path]; !exists {
			cl.create(path, jute.ModePersistent)
		}
	}
}

func (cl *client) useRegister() {
	switch path, n := pick(cl.world, registers...), cl.rand.IntN(10); {
	case n < 4:
		cl.write(path, jute.AnyVersion)
	case n < 6:
		cl.write(path, cl.seen[path])
	case n < 7:
		cl.writeInMulti(path)
	default:
		cl.syncAndRead(path)
	}
}

// setting returns a write of a value that no other write has. It is sometimes larger
// than a socket's buffer, a chunk or a segment.
func (cl *client) setting(op *operation) jute.Op {
	padding := cl.rand.IntN(40)
	if cl.chance(0.02) {
		padding = cl.rand.IntN(6000)
	}
	return jute.Op{Type: jute.OpSetData, Path: op.path, Version: op.expect, Data: fmt.Appendf(nil, "%d %s", op.value, strings.Repeat("x", padding))}
}

func (cl *client) write(path string, version int32) *operation {
	op := cl.c.history.begin(cl, path, true, version)
	op.call = cl.ask(model.Request{Op: cl.setting(op)}, func(reply model.Reply) { cl.endOperation(op, reply, op.value) })
	return op
}

// writeInMulti writes a register only if a second step succeeds too.
func (cl *client) writeInMulti(path string) {
	op := cl.c.history.begin(cl, path, true, jute.AnyVersion)
	other := pick(cl.world, creation("/b/m", jute.ModePersistent, nil), request(jute.OpDelete, "/b/m").Op)
	op.call = cl.ask(multi(cl.setting(op), other), func(reply model.Reply) {
		if reply.Code = reply.Verdict(); reply.Code == jute.OK {
			reply = reply.Results[0]
		}
		cl.endOperation(op, reply, op.value)
	})
}

func (cl *client) endOperation(op *operation, reply model.Reply, value valueID) {
	if reply.Code == jute.OK {
		cl.seen[op.path] = reply.Stat.Version
	}
	cl.c.history.end(op, reply.Code, value, reply.Stat.Version)
}

func (cl *client) read(path string, watch bool) *call {
	r := request(jute.OpGetData, path)
	r.Watch = watch
	return cl.ask(r, nil)
}

// syncAndRead is the one kind of read that must be linearizable.
func (cl *client) syncAndRead(path string) *operation {
	op := cl.c.history.begin(cl, path, false, 0)
	op.call = cl.ask(request(jute.OpSync, path), func(reply model.Reply) {
		if reply.Code != jute.OK {
			cl.endOperation(op, reply, 0)
		}
	})
	cl.read(path, false).done = func(reply model.Reply) {
		if !op.ended {
			cl.endOperation(op, reply, valueOf(reply.Data))
		}
	}
	return op
}
