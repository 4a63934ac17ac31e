package main

import (
	"math"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/bench/sim/internal/model"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

// client is a ZooKeeper client. It speaks the wire protocol over the simulated
// network; replies.go checks all that it is told.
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
	// It pings once it has sent nothing for pingAfter, and gives a server up that owes
	// it an answer and has been silent for patience.
	pingAfter, patience time.Duration
	logins              []string

	session  *session // nil while it has none
	timeout  time.Duration
	lastZxid zab.Zxid
	wire     *wire
	// watches are those that it will set again on its next connection. The value says
	// that the node did not exist.
	watches map[model.Watch]bool
	// seen holds the highest version seen of each register.
	seen map[string]int32
}

// wire is one of a client's connections.
type wire struct {
	end *end
	// serving is the process of server that took the connection.
	server  *node
	serving *process
	frames  netio.Framer
	session *session

	ready, readOnly, dialledInCalm bool
	// deaf makes the client stop reading, and doomed says that it has given the server
	// cause to hang up.
	deaf, doomed bool
	// kept says that it was dialled under the protocol in which connections outlive their leader.
	kept bool
	// askedForLocal says that it came back for a session that was not yet a global one.
	askedForLocal bool
	// superseded says that the session has since been resumed on another connection.
	superseded bool

	who     model.Caller
	expects *model.Connection
	zxid    zab.Zxid
	// pending are the calls without a reply, and unlogged the writes without a record.
	pending, unlogged []*call

	dialled, heard, sent time.Duration
}

// addClient starts a client, which dials any server unless it is pinned to one.
func (c *cluster) addClient(pinned *node) *client {
	id, timeout := len(c.clients), c.tick*pick(c.world, c.sessionTicks...)
	cl := &client{
		process: c.newProcess(c.addHost(clientName(id))), c: c, id: id, pinned: pinned,
		timeout: timeout, pingAfter: timeout / 6, patience: timeout * pick[time.Duration](c.world, 1, 1, 1, 4) / 2,
		watches: map[model.Watch]bool{}, seen: map[string]int32{},
	}
	cl.onReady = cl.ensureRegisters
	c.clients = append(c.clients, cl)
	cl.connect()
	return cl
}

func (cl *client) ready() bool { return cl.wire != nil && cl.wire.ready }

// waiting reports whether a request other than a ping is unanswered.
func (cl *client) waiting() bool {
	return cl.wire != nil && slices.ContainsFunc(cl.wire.pending, func(c *call) bool { return c.Type != jute.OpPing })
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
		e := conn.(*end)
		w := &wire{
			end: e, server: server, serving: e.peer.owner, session: cl.session, expects: cl.c.model.Connect(),
			who: model.Caller{IP: cl.host.ip, Unchecked: cl.c.skipACL}, dialled: cl.now, heard: cl.now, sent: cl.now,
		}
		cl.wire, w.dialledInCalm, w.kept = w, cl.c.isCalm() && !cl.c.exempt[server], server.serves() && server.status().Protocol >= zab.FailoverProtocol && !cl.c.standalone()
		conn.Attach(func(e netio.Event) { cl.receive(w, e) })
		cl.greet(w)
		conn.Receive()
		cl.keepAlive(w)
	})
}

func (cl *client) greet(w *wire) {
	hello := jute.ConnectRequest{
		LastZxidSeen: cl.lastZxid, TimeoutMillis: int32(cl.timeout.Milliseconds()), Password: make([]byte, jute.PasswordSize),
		ReadOnly: cl.c.readOnly && cl.id%2 == 0, HasReadOnly: true,
	}
	if s := w.session; s != nil {
		hello.Session, hello.Password = s.id, s.password[:]
		s.wires, s.sent, w.askedForLocal = append(s.wires, w), cl.now, s.local()
	}
	var out jute.Writer
	start := out.BeginFrame()
	hello.Encode(&out)
	out.EndFrame(start)
	w.end.Write(out.Bytes())
}

func (cl *client) reconnectSoon() { cl.later(cl.between(0, cl.c.tick/2), cl.connect) }

func (cl *client) keepAlive(w *wire) {
	cl.later(cl.timeout/6, func() {
		owedSince := w.dialled
		if len(w.pending) > 0 {
			owedSince = max(w.heard, w.pending[0].sent)
		}
		switch {
		case w != cl.wire || cl.gone:
			return
		case (!w.ready || len(w.pending) > 0) && cl.now-owedSince > cl.patience:
			cl.hangUp(w)
			return
		case w.ready && cl.now-w.sent >= cl.pingAfter:
			cl.ask(request(jute.OpPing, ""), nil)
		}
		cl.keepAlive(w)
	})
}

// hangUp ends a connection, and dials again if it was the current one.
func (cl *client) hangUp(w *wire) {
	w.end.Abort()
	if w == cl.wire {
		cl.wire = nil
		cl.reconnectSoon()
	}
	pending := w.pending
	w.pending = nil
	for _, c := range pending {
		c.finish(model.Reply{Code: jute.ConnectionLoss})
	}
}

// move goes to another connection while the old one still has requests under way.
func (cl *client) move() {
	w := cl.wire
	cl.wire = nil
	cl.later(cl.timeout, func() { cl.hangUp(w) })
	cl.connect()
}

func (cl *client) receive(w *wire, e netio.Event) {
	if e.Err != nil {
		cl.logf("%s loses its connection to %s: %v", cl.host.name, w.server.name, e.Err)
		cl.c.checkHangUp(cl, w)
		cl.hangUp(w)
	}
	if e.Data == nil {
		return
	}
	w.heard = cl.now
	if w.frames.Add(e.Data); !w.deaf {
		w.end.Receive()
	}
	for !w.end.closed && cl.failure == nil {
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
		if r.Err() != nil || r.Len() > 0 {
			cl.failf("%s got a malformed frame, with %d bytes left over: %v", cl.host.name, r.Len(), r.Err())
		}
	}
}

func (cl *client) handshake(w *wire, r *jute.Reader) {
	var reply jute.ConnectReply
	if reply.Decode(r); reply.Session == 0 {
		cl.c.checkReportedExpired(w.session)
		cl.forgetSession()
		cl.hangUp(w)
		return
	}
	cl.logf("%s has session %v on %s", cl.host.name, reply.Session, w.server.name)
	if w.ready, w.readOnly, w.who.Session = true, reply.ReadOnly, reply.Session; w.readOnly {
		cl.reached.add(pathReadOnly)
	}
	cl.c.checkHandshake(cl, w, &reply)
	cl.session = w.session
	for _, login := range cl.logins {
		cl.login(login)
	}
	cl.replayWatches()
	if cl.onReady != nil {
		cl.onReady()
	}
}

// login must precede a connection's watches: its reply has no zxid, so the model could
// not tell which events are judged by the new identity.
func (cl *client) login(login string) {
	w := cl.wire
	w.who.Logins = append(slices.Clip(w.who.Logins), login)
	if login == superLogin {
		w.who.Super, w.who.Unchecked = true, true
	}
	cl.ask(model.Request{Op: jute.Op{Type: jute.OpAuth, Path: "digest", Data: []byte(login)}}, nil)
}

func (cl *client) replayWatches() {
	if len(cl.watches) == 0 {
		return
	}
	replay := new(jute.SetWatches2Request)
	lists := map[jute.WatcherType]*[]string{
		jute.WatcherData: &replay.Data, jute.WatcherChildren: &replay.Child,
		jute.WatcherPersistent: &replay.Persistent, jute.WatcherRecursive: &replay.Recursive,
	}
	for watch, absent := range cl.watches {
		list := lists[watch.Kind]
		if absent {
			list = &replay.Exist
		}
		place, _ := slices.BinarySearch(*list, watch.Path)
		*list = slices.Insert(*list, place, watch.Path)
	}
	r := request(jute.OpSetWatches2, "")
	if r.Replay, replay.RelativeZxid = replay, cl.lastZxid; len(replay.Persistent)+len(replay.Recursive) == 0 {
		r.Type = jute.OpSetWatches
	}
	cl.ask(r, nil)
}

func (cl *client) forgetSession() {
	cl.session = nil
	clear(cl.watches)
}
