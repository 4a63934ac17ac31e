package main

import (
	"bytes"
	"math"
	"strconv"

	"github.com/anishathalye/porcupine"

	"github.com/troupe-zk/troupe/messages/jute"
)

// valueID names a write by the value that it stores. Zero is the first, empty one.
type valueID int

func valueOf(data []byte) valueID {
	digits, _, _ := bytes.Cut(data, []byte(" "))
	n, _ := strconv.Atoi(string(digits))
	return valueID(n)
}

// operation is a write to a register, or a sync and a read of one.
type operation struct {
	client  int
	path    string
	isWrite bool
	expect  int32
	call    *call

	// began and finished count calls and returns, which is all the time that
	// linearizability needs.
	began, finished int64
	ended           bool
	code            jute.Code
	value           valueID
	version         int32
}

func (op *operation) succeeded() bool { return op.ended && op.code == jute.OK }

// history is what all clients have asked and been told.
type history struct {
	clock      int64
	operations []*operation
}

func (h *history) begin(cl *client, path string, isWrite bool, expect int32) *operation {
	h.clock++
	op := &operation{client: cl.id, path: path, isWrite: isWrite, expect: expect, began: h.clock, code: jute.ConnectionLoss}
	h.operations = append(h.operations, op)
	op.value = valueID(len(h.operations))
	return op
}

func (h *history) end(op *operation, code jute.Code, value valueID, version int32) {
	h.clock++
	op.ended, op.finished, op.code, op.value, op.version = true, h.clock, code, value, version
}

type register struct {
	value   valueID
	version int32
}

var registerModel = porcupine.Model{
	Init: func() any { return register{} },
	Step: func(state, input, _ any) (bool, any) {
		now, op := state.(register), input.(*operation)
		matches := op.expect == jute.AnyVersion || op.expect == now.version
		switch {
		case !op.isWrite:
			return now == register{op.value, op.version}, now
		case op.code == jute.BadVersion:
			return !matches, now
		}
		return matches && op.version == now.version+1, register{op.value, op.version}
	},
}

// checkHistory is invariant 10.
func (c *cluster) checkHistory() {
	if c.failure != nil {
		return
	}
	byRegister := map[string][]porcupine.Operation{}
	for _, op := range c.history.operations {
		outcome := op.call.want
		committed := op.call.zxid != 0 && outcome.Verdict() == jute.OK
		if len(outcome.Results) > 0 {
			outcome = outcome.Results[0]
		}
		switch {
		case !op.isWrite:
		case op.code == jute.OK && !committed:
			c.failf("invariant 10: write %d to %s was acknowledged and is not committed", op.value, op.path)
		case op.code == jute.ConnectionLoss && committed:
			// Its outcome was unknown, so it may take effect at any time after its call.
			op.code, op.version, op.finished = jute.OK, outcome.Stat.Version, math.MaxInt64
		case op.code != jute.OK && committed:
			c.failf("invariant 10: write %d to %s was refused with %v and is committed", op.value, op.path, op.code)
		}
		if op.code == jute.OK || op.code == jute.BadVersion {
			byRegister[op.path] = append(byRegister[op.path], porcupine.Operation{ClientId: op.client, Input: op, Call: op.began, Return: op.finished})
		}
	}
	for _, path := range registers {
		if !porcupine.CheckOperations(registerModel, byRegister[path]) {
			c.failf("invariant 10: the history of %s is not linearizable", path)
		}
	}
}
