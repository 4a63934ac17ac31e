package main

import (
	"fmt"
	"maps"
	"reflect"
	"strings"

	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// reply checks a frame that a client got: its order is invariant 9, and its content
// invariant 13.
func (cl *client) reply(w *wire, r *jute.Reader) {
	var header jute.ReplyHeader
	if header.Decode(r); header.Zxid != jute.NoZxid && !cl.c.ledger.isCommitted(header.Zxid) {
		cl.failf("invariant 3: %s is shown %v by %s, which is not committed", cl.host.name, header.Zxid, w.server.name)
		return
	}
	if header.Xid == jute.XidEvent {
		cl.event(w, header.Zxid, r)
		return
	}
	if len(w.pending) == 0 || w.pending[0].xid != header.Xid {
		cl.failf("invariant 9: %s got reply #%d out of order from %s", cl.host.name, header.Xid, w.server.name)
		return
	}
	call, got := w.pending[0], model.Reply{Code: header.Code}
	if w.pending = w.pending[1:]; got.Code == jute.OK {
		got = decode(call.Type, r)
	}
	if cl.trace != nil && call.Type != jute.OpPing {
		cl.logf("%s gets %v for #%d at %v", cl.host.name, got.Verdict(), header.Xid, header.Zxid)
	}
	zxid := header.Zxid
	if call.Type == jute.OpAuth {
		zxid = w.zxid // it carries none
	} else {
		cl.checkZxid(w, call, zxid, got.Code)
	}
	if err := w.expects.Reach(zxid, call.who); err != nil {
		cl.failf("invariant 9: on the connection of %s to %s, %v", cl.host.name, w.server.name, err)
	}
	if want := cl.expected(w, call, got); !reflect.DeepEqual(got, want) {
		cl.failf("invariant 13: %s answers %v #%d (%.200s) of %s at %v with\n    %.700s, and the model with\n    %.700s",
			w.server.name, call.Type, call.xid, describeRequest(call.Request), cl.host.name, zxid, describeReply(got), describeReply(want))
	}
	cl.reached.add(path(call.Type.String()))
	call.answered = true
	w.session.noteAnswered(call.sent)
	if w == cl.wire {
		cl.rememberWatch(call, got.Code)
	}
	call.finish(got)
}

func (cl *client) checkZxid(w *wire, call *call, zxid zab.Zxid, code jute.Code) {
	floor := w.zxid
	if w == cl.wire {
		floor = cl.lastZxid
		cl.lastZxid = zxid
	}
	switch {
	case zxid < floor:
		cl.failf("invariant 9: %s saw zxid %v after %v, from %s", cl.host.name, zxid, floor, w.server.name)
	case call.zxid != 0 && (zxid != call.zxid || zxid == floor):
		cl.failf("invariant 9: #%d of %s is committed as %v, and is answered at %v, after a reply at %v", call.xid, cl.host.name, call.zxid, zxid, floor)
	case call.Type == jute.OpSync && code == jute.OK && zxid < call.committed:
		cl.failf("invariant 10: %s answers a sync at %v, and %v was committed before it was sent", w.server.name, zxid, call.committed)
	}
	w.zxid = zxid
}

// expected is the model's reply.
func (cl *client) expected(w *wire, call *call, got model.Reply) model.Reply {
	switch c := cl.c; {
	case call.zxid != 0 && call.Type == jute.OpReconfig && call.want.Code == jute.OK:
		return reconfigReply(c.ledger.entries[call.zxid])
	case call.zxid != 0:
		return call.want
	case call.Type == jute.OpCloseSession && w.session.local() && got.Code == jute.OK:
		return got
	case w.readOnly && call.refusal == jute.NoAuth: // the processor at the entry comes first
		return model.Reply{Code: call.refusal}
	case w.readOnly && (isWrite(call.Type) || call.Type == jute.OpSync):
		return model.Reply{Code: jute.NotReadOnly}
	case call.refusal != jute.OK:
		return model.Reply{Code: call.refusal}
	case got.Code == jute.SystemError && c.processors && w.serving.stopping:
		return got // a server that stops calls no more processors
	case isWrite(call.Type):
		cl.failf("invariant 10: %s answers %v #%d with %v, and no record of it is committed", w.server.name, call.Type, call.xid, got.Verdict())
	case call.Type != jute.OpAuth:
		want, err := w.expects.Answer(call.Request)
		if err != nil {
			cl.failf("invariant 13: %s has set its watches again on %s: %v", cl.host.name, w.server.name, err)
		}
		return want
	}
	return model.Reply{}
}

func (cl *client) event(w *wire, zxid zab.Zxid, r *jute.Reader) {
	var event jute.Event
	event.Decode(r)
	cl.logf("%s gets the event %v at %v", cl.host.name, event, zxid)
	if err := w.expects.Event(zxid, event); err != nil {
		cl.failf("invariant 13: on the connection of %s to %s, %v", cl.host.name, w.server.name, err)
	}
	if cl.reached.add(path(event.Type.String())); zxid == jute.NoZxid {
		cl.reached.add(pathCaughtUp)
	}
	for _, watch := range model.UsedUp(event) {
		if w == cl.wire {
			delete(cl.watches, watch)
		}
	}
}

func (cl *client) rememberWatch(call *call, code jute.Code) {
	if watch, set := call.Sets(code); set && call.refusal == jute.OK {
		cl.watches[watch] = code == jute.NoNode
	} else if call.Type == jute.OpRemoveWatches {
		maps.DeleteFunc(cl.watches, func(watch model.Watch, _ bool) bool { return call.Means(watch) })
	}
}

func describeRequest(r model.Request) string {
	if r.Replay != nil {
		return fmt.Sprintf("%+v", *r.Replay)
	}
	var parts []string
	for _, op := range r.Ops {
		parts = append(parts, op.Type.String()+" "+describeRequest(model.Request{Op: op}))
	}
	if parts != nil {
		return strings.Join(parts, "; ")
	}
	return fmt.Sprintf("%s %.12q, version %d, mode %d, ACL %v, watch %v", r.Path, r.Data, r.Version, r.Mode, r.ACL, r.Watch)
}

func describeReply(r model.Reply) string {
	text := fmt.Sprintf("{%v %v %q, data %.40q (nil: %v), %+v, ACL %v, names %v, count %d", r.Type, r.Code, r.Path, r.Data, r.Data == nil, r.Stat, r.ACL, r.Names, r.Count)
	for _, result := range r.Results {
		text += " " + describeReply(result)
	}
	return text + "}"
}
