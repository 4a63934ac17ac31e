package main

import (
	"math"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

// client is a ZooKeeper client that checks all that one session can see. It
// speaks the wire protocol over the simulated network.
type client struct {
	*process
	c  *cluster
	id int
	// pinned, if set, is the only server that it dials.
	pinned *node
	// onReady, if set, runs whenever it has a session on a connection.
	onReady func()
	gone    bool
	// pause is the mean time between its bursts of requests.
	pause time.Duration

	session  jute.SessionID
	password [jute.PasswordSize]byte
	timeout  time.Duration
	lastZxid zab.Zxid
	xid      jute.Xid
	wire     *wire
	// watches and seen hold, by register, the version at which a watch was set
	// and the highest version seen.
	watches, seen map[string]int32
}

// wire is one of a client's connections.
type wire struct {
	conn    netio.Conn
	server  *node
	frames  netio.Framer
	ready   bool
	pending []*call

	heard, sent time.Duration
}

// call is a request that waits for its reply. answer gets a nil reader if the
// connection is lost first.
type call struct {
	xid    jute.Xid
	answer func(code jute.Code, body *jute.Reader)
}

func (cl *client) ready() bool { return cl.wire != nil && cl.wire.ready }

// waiting reports whether a request other than a ping is unanswered.
func (cl *client) waiting() bool {
	return cl.wire != nil && slices.ContainsFunc(cl.wire.pending, func(c *call) bool { return c.xid != jute.XidPing })
}

func (cl *client) connect() {
	if cl.gone {
		return
	}
	server := cl.pinned
	if server == nil {
		server = pick(cl.world, cl.c.nodes...)
	}
	cl.Dial(server.clientAddr(), cl.timeout/4, func(conn netio.Conn, err error) {
		if err != nil {
			cl.reconnectSoon()
			return
		}
		w := &wire{conn: conn, server: server, heard: cl.now, sent: cl.now}
		cl.wire = w
		conn.Attach(func(e netio.Event) { cl.receive(w, e) })
		var out jute.Writer
		start := out.BeginFrame()
		(&jute.ConnectRequest{
			LastZxidSeen: cl.lastZxid, TimeoutMillis: int32(cl.timeout.Milliseconds()), Session: cl.session,
			Password: cl.password[:], ReadOnly: cl.c.readOnly && cl.id%2 == 0, HasReadOnly: true,
		}).Encode(&out)
		out.EndFrame(start)
		conn.Write(out.Bytes())
		conn.Receive()
		cl.keepAlive(w)
	})
}

func (cl *client) reconnectSoon() { cl.later(cl.between(0, cl.c.tick/2), cl.connect) }

func (cl *client) keepAlive(w *wire) {
	cl.later(cl.timeout/6, func() {
		switch {
		case w != cl.wire || cl.gone:
			return
		case cl.now-w.heard > 2*cl.timeout/3:
			cl.hangUp(w)
			return
		case w.ready && cl.now-w.sent >= cl.timeout/6:
			cl.sendAs(w, jute.XidPing, jute.OpPing, nil, func(jute.Code, *jute.Reader) {})
		}
		cl.keepAlive(w)
	})
}

// hangUp ends a connection, and dials again if it was the current one.
func (cl *client) hangUp(w *wire) {
	w.conn.Abort()
	if w == cl.wire {
		cl.wire = nil
		cl.reconnectSoon()
	}
	pending := w.pending
	w.pending = nil
	for _, c := range pending {
		c.answer(jute.ConnectionLoss, nil)
	}
}

func (cl *client) send(op jute.OpCode, body jute.Message, answer func(jute.Code, *jute.Reader)) {
	cl.xid++
	cl.sendAs(cl.wire, cl.xid, op, body, answer)
}

func (cl *client) sendAs(w *wire, xid jute.Xid, op jute.OpCode, body jute.Message, answer func(jute.Code, *jute.Reader)) {
	var out jute.Writer
	start := out.BeginRequest(xid, op)
	if body != nil {
		body.Encode(&out)
	}
	out.EndFrame(start)
	w.conn.Write(out.Bytes())
	w.sent, w.pending = cl.now, append(w.pending, &call{xid, answer})
	if cl.trace != nil && op != jute.OpPing {
		cl.logf("%s sends %v #%d to %s", cl.host.name, op, xid, w.server.name)
	}
}

func (cl *client) receive(w *wire, e netio.Event) {
	if e.Err != nil {
		cl.hangUp(w)
	}
	if e.Data == nil {
		return
	}
	w.heard = cl.now
	w.frames.Add(e.Data)
	w.conn.Receive()
	for !w.conn.(*end).closed {
		frame, _ := w.frames.Next(math.MaxInt32)
		if frame == nil {
			return
		}
		r := jute.NewReader(frame)
		if w.ready {
			cl.reply(w, r)
		} else {
			cl.handshake(w, r)
		}
		if err := r.Err(); err != nil {
			cl.failf("%s got a malformed frame: %v", cl.host.name, err)
		}
	}
}

func (cl *client) handshake(w *wire, r *jute.Reader) {
	var reply jute.ConnectReply
	reply.Decode(r)
	if reply.Session == 0 {
		cl.c.ledger.reportedExpired(cl.session)
		cl.forgetSession()
		cl.hangUp(w)
		return
	}
	if cl.session != 0 && reply.Session != cl.session {
		cl.failf("%s asked for session %v and was given %v", cl.host.name, cl.session, reply.Session)
	}
	cl.logf("%s has session %v on %s", cl.host.name, reply.Session, w.server.name)
	if reply.ReadOnly {
		cl.reached.add(pathReadOnly)
	}
	w.ready, cl.session, cl.password = true, reply.Session, reply.Password
	if len(cl.watches) > 0 {
		replay := &jute.SetWatchesRequest{RelativeZxid: cl.lastZxid, Data: sortedKeys(cl.watches)}
		cl.sendAs(w, jute.XidSetWatches, jute.OpSetWatches, replay, func(jute.Code, *jute.Reader) {})
	}
	if cl.onReady != nil {
		cl.onReady()
	}
}

func (cl *client) forgetSession() {
	cl.session = 0
	clear(cl.watches)
}

func (cl *client) reply(w *wire, r *jute.Reader) {
	var header jute.ReplyHeader
	header.Decode(r)
	current := w == cl.wire
	if header.Xid == jute.XidEvent {
		var event jute.Event
		event.Decode(r)
		if _, armed := cl.watches[event.Path]; current && !armed {
			cl.failf("invariant 9: %s got an event for %s before the reply that set the watch", cl.host.name, event.Path)
		} else if current {
			delete(cl.watches, event.Path)
		}
		return
	}
	if len(w.pending) == 0 || w.pending[0].xid != header.Xid {
		cl.failf("invariant 9: %s got reply #%d out of order from %s", cl.host.name, header.Xid, w.server.name)
		return
	}
	if current && header.Zxid != jute.NoZxid && header.Zxid != 0 {
		if header.Zxid < cl.lastZxid {
			cl.failf("invariant 9: %s saw zxid %v after %v, from %s", cl.host.name, header.Zxid, cl.lastZxid, w.server.name)
		}
		cl.lastZxid = header.Zxid
	}
	c := w.pending[0]
	w.pending = w.pending[1:]
	if cl.trace != nil && header.Xid != jute.XidPing {
		cl.logf("%s gets %v for #%d at %v", cl.host.name, header.Code, header.Xid, header.Zxid)
	}
	c.answer(header.Code, r)
}

// observe checks a version of a register that a reply has shown.
func (cl *client) observe(path string, version int32) {
	if version < cl.seen[path] {
		cl.failf("invariant 9: %s saw version %d of %s after version %d", cl.host.name, version, path, cl.seen[path])
	}
	if armed, ok := cl.watches[path]; ok && version > armed {
		cl.failf("invariant 9: %s saw version %d of %s before the event for its watch on version %d", cl.host.name, version, path, armed)
	}
	cl.seen[path] = version
}
