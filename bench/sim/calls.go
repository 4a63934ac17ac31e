package main

import (
	"slices"
	"time"

	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// call is a request that a client has sent.
type call struct {
	// Request is as the users' processors leave it, and refusal their verdict.
	model.Request
	refusal  jute.Code
	reconfig *reconfig

	// xid is unique in the run, unless the protocol fixes it.
	xid  jute.Xid
	wire *wire
	who  model.Caller
	sent time.Duration
	// When it was sent, committed was the end of the history, and every serving member
	// had applied through applied.
	committed, applied zab.Zxid
	// taken says that the server has read it, and passed it on from its connection.
	taken, answered bool

	// zxid and want are a write's record, and the reply that the model gave to it.
	zxid zab.Zxid
	want model.Reply
	done func(model.Reply)
}

func (c *call) finish(reply model.Reply) {
	if c.done != nil {
		c.done(reply)
	}
}

func request(op jute.OpCode, path string) model.Request {
	return model.Request{Op: jute.Op{Type: op, Path: path, Version: jute.AnyVersion}}
}

func isWrite(op jute.OpCode) bool {
	return slices.Contains([]jute.OpCode{
		jute.OpCreate, jute.OpCreate2, jute.OpCreateContainer, jute.OpCreateTTL, jute.OpDelete, jute.OpSetData, jute.OpSetACL,
		jute.OpMulti, jute.OpReconfig, jute.OpCloseSession,
	}, op)
}

var fixedXids = map[jute.OpCode]jute.Xid{
	jute.OpPing: jute.XidPing, jute.OpAuth: jute.XidAuth, jute.OpSetWatches: jute.XidSetWatches, jute.OpSetWatches2: jute.XidSetWatches,
}

// ask sends a request. If the connection is lost first, done gets ConnectionLoss.
func (cl *client) ask(r model.Request, done func(model.Reply)) *call {
	return cl.send(cl.wire, &call{Request: r, done: done})
}

func (cl *client) send(w *wire, call *call) *call {
	c := cl.c
	call.wire, call.who, call.sent, call.committed = w, w.who, cl.now, c.ledger.last()
	if call.xid = fixedXids[call.Type]; call.xid == 0 {
		c.calls = append(c.calls, call)
		call.xid = jute.Xid(len(c.calls))
	}
	var out jute.Writer
	start := out.BeginRequest(call.xid, call.Type)
	call.encode(&out)
	out.EndFrame(start)
	w.end.Write(out.Bytes())
	w.sent, w.session.sent, w.pending = cl.now, cl.now, append(w.pending, call)

	logged := c.foretellProcessors(call)
	if logged && isWrite(call.Type) && !w.readOnly {
		w.unlogged, call.applied = append(w.unlogged, call), c.leastApplied()
	}
	if cl.trace != nil && call.Type != jute.OpPing {
		cl.logf("%s sends %v #%d to %s: %.300s", cl.host.name, call.Type, call.xid, w.server.name, describeRequest(call.Request))
	}
	return call
}

func (c *call) encode(out *jute.Writer) {
	var body jute.Message
	switch c.Type {
	case jute.OpPing, jute.OpWhoAmI, jute.OpCloseSession:
		return
	case jute.OpExists, jute.OpGetData, jute.OpGetChildren, jute.OpGetChildren2:
		body = &jute.ReadRequest{Path: c.Path, Watch: c.Watch}
	case jute.OpGetACL, jute.OpSync, jute.OpGetAllChildrenNumber, jute.OpGetEphemerals:
		body = &jute.PathRequest{Path: c.Path}
	case jute.OpMulti, jute.OpMultiRead:
		body = &jute.MultiRequest{Ops: c.Ops}
	case jute.OpAddWatch:
		body = &jute.AddWatchRequest{Path: c.Path, Mode: c.Lasting}
	case jute.OpCheckWatches, jute.OpRemoveWatches:
		body = &jute.WatchesRequest{Path: c.Path, Type: c.Which}
	case jute.OpSetWatches:
		body = &c.Replay.SetWatchesRequest
	case jute.OpSetWatches2:
		body = c.Replay
	case jute.OpAuth:
		body = &jute.AuthRequest{Scheme: c.Path, Credential: c.Data}
	case jute.OpReconfig:
		body = c.reconfig.request()
	default:
		c.EncodeBody(out)
		return
	}
	body.Encode(out)
}

// decode reads the body of a successful reply, into the form that the model gives.
func decode(op jute.OpCode, r *jute.Reader) (reply model.Reply) {
	switch op {
	case jute.OpCreate, jute.OpCreate2, jute.OpCreateContainer, jute.OpCreateTTL, jute.OpSync:
		reply.Path = r.Text()
	case jute.OpGetData, jute.OpReconfig:
		reply.Data = r.Buffer()
	case jute.OpGetACL:
		reply.ACL = model.SortACL(r.ACLs())
	case jute.OpGetChildren, jute.OpGetChildren2, jute.OpGetEphemerals:
		reply.Names = slices.Sorted(slices.Values(r.Strings()))
	case jute.OpGetAllChildrenNumber, jute.OpAddWatch:
		reply.Count = r.Int32()
	case jute.OpWhoAmI:
		var who jute.WhoAmIReply
		who.Decode(r)
		for _, id := range who.IDs {
			reply.Names = append(reply.Names, id.Scheme+":"+id.ID)
		}
		slices.Sort(reply.Names)
	case jute.OpMulti, jute.OpMultiRead:
		var multi jute.MultiReply
		multi.Decode(r)
		for _, m := range multi.Results {
			reply.Results = append(reply.Results, model.Reply{
				Type: m.Type, Code: m.Code, Path: m.Path, Data: m.Data, Stat: m.Stat, Names: slices.Sorted(slices.Values(m.Names)),
			})
		}
	}
	switch op {
	case jute.OpCreate2, jute.OpCreateContainer, jute.OpCreateTTL, jute.OpGetData, jute.OpReconfig, jute.OpGetACL, jute.OpGetChildren2,
		jute.OpExists, jute.OpSetData, jute.OpSetACL:
		reply.Stat.Decode(r)
	}
	return reply
}
