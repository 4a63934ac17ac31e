package connection

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/extension"
	"github.com/troupe-zk/troupe/actors/server/internal/answer"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/words"
	"github.com/troupe-zk/troupe/persistence/tree"
)

const (
	tick       = 2 * time.Second
	timeout    = 8 * time.Second
	plainAddr  = "127.0.0.1:2181"
	secureAddr = "127.0.0.1:2281"
	theSession = jute.SessionID(9)
)

// rig is `clients` and its connections, with the test in place of the chain.
type rig struct {
	*stagetest.Stage
	opts    *Options
	network *stagetest.Network
	peer    *stagetest.Probe
	tenure  *chain.Tenure
	// batch is the last that a connection has sent, and unanswered what none has had a reply to.
	batch      *chain.Batch
	unanswered []relay.Request
	// stingy keeps batches waiting for credit.
	stingy bool
	xid    jute.Xid
}

// newRig does not serve yet. Its journal leaves touches out.
func newRig(t *testing.T, settings chain.Settings, processors ...extend.Processor) *rig {
	r := &rig{Stage: stagetest.New(t)}
	r.network, r.peer, r.Special = r.Network(), r.Probe("peer"), spellBatch
	r.Omitted = []string{"Client", "From", "After"}
	r.Ignore("Touch")
	shared := &chain.Shared{Settings: settings.WithDefaults(tick), Self: 1, Tick: tick, Tree: tree.New()}
	users, err := extension.New(processors, extension.Options{Stage: r.Stage.Stage, Shared: shared, Role: func() zab.Role { return zab.Leading }})
	expect.OK(t, err)
	r.peer.Do(users.Boot)
	plain, _ := r.network.Listen(plainAddr)
	secure, _ := r.network.Listen(secureAddr)
	r.opts = &Options{
		Shared: shared, Meter: new(Meter), Users: users, WordLength: words.Length, LargeReads: 1,
		Ports: NewPorts([]Listener{{Listener: plain}, {secure, true}}, r.network, zab.Member{}),
	}
	shared.Clients = r.peer.Spawn(Clients(r.opts))
	r.Take()
	return r
}

// served is newRig, with a standalone server's tenure and a client that has a session.
func served(t *testing.T, settings chain.Settings, processors ...extend.Processor) (*rig, *stagetest.Conn) {
	r := newRig(t, settings, processors...)
	r.serve(zab.Standalone, false)
	return r, r.open("client")
}

func (r *rig) serve(role zab.Role, failover bool) {
	requests := r.Probe("chain")
	requests.React = r.admit
	r.tenure = &chain.Tenure{Tenure: contract.Tenure{Role: role, Failover: failover}, Requests: requests.Ref, Tracker: r.Probe("tracker").Ref}
	if failover {
		r.tenure.Proof = session.NewProof(300 * time.Millisecond)
	}
	r.Tell(r.opts.Clients, chain.Serving{Tenure: r.tenure})
}

func (r *rig) end() {
	r.tenure.Close()
	r.Tell(r.opts.Clients, chain.Ended{Tenure: r.tenure})
}

func (r *rig) admit(ctx *stage.Context, msg stage.Message) {
	if batch, ok := msg.(*chain.Batch); ok {
		if r.batch = batch; batch.Requests[0].Op != relay.OpConnect {
			r.unanswered = append(r.unanswered, batch.Requests...)
		}
		if !r.stingy {
			ctx.Send(batch.Client.Ref, chain.Admitted{})
		}
	}
}

// answer replies to the oldest requests, as final would.
func (r *rig) answer(n int) {
	out := chain.NewOutput()
	for _, request := range r.unanswered[:n] {
		if out.Answered++; request.Op != jute.OpCreateSession {
			answer.Bare(&out.Frames, request.Xid, 0, request.Refusal)
		}
	}
	r.unanswered = r.unanswered[n:]
	r.Tell(r.batch.Client.Ref, out)
}

func (r *rig) answerAll() { r.answer(len(r.unanswered)) }

// event sends the last connection an event of about that size.
func (r *rig) event(size int) {
	out := chain.NewOutput()
	out.Frames.Event(0, jute.Event{Type: jute.EventCreated, Path: strings.Repeat("x", size)})
	out.Events++
	r.Tell(r.batch.Client.Ref, out)
}

func (r *rig) socket(name string) *stagetest.Conn {
	c := r.Conn(name)
	c.SpellFrame = func(frame []byte) string {
		var reply jute.ConnectReply
		reply.Decode(jute.NewReader(frame))
		c.SpellFrame = spellReply
		return fmt.Sprintf("session %v for %d ms%s", reply.Session, reply.TimeoutMillis, flag(reply.ReadOnly, ", read-only"))
	}
	return c
}

func (r *rig) dial(name string) *stagetest.Conn { return r.network.Call(plainAddr, r.socket(name)) }

func handshake(hello jute.ConnectRequest) []byte {
	if hello.TimeoutMillis == 0 {
		hello.TimeoutMillis = int32(timeout.Milliseconds())
	}
	var w jute.Writer
	hello.HasReadOnly = true
	start := w.BeginFrame()
	hello.Encode(&w)
	w.EndFrame(start)
	return w.Bytes()
}

func (r *rig) greet(name string, hello jute.ConnectRequest) *stagetest.Conn {
	c := r.dial(name)
	c.Feed(handshake(hello))
	return c
}

// hello is the last handshake, as it went down the chain.
func (r *rig) hello() (hello jute.ConnectRequest) {
	hello.Decode(jute.NewReader(r.batch.Requests[0].Body))
	return hello
}

// grant answers the last handshake.
func (r *rig) grant() {
	id := theSession
	if r.batch.Local {
		id = r.hello().Session
	}
	r.batch.Client.Enter(id)
	r.Tell(r.batch.Client.Ref, chain.Opened{Session: id})
}

// open takes a client through its handshake, and empties the journal.
func (r *rig) open(name string) *stagetest.Conn { return r.openOn(r.socket(name)) }

func (r *rig) openOn(c *stagetest.Conn) *stagetest.Conn {
	r.network.Call(plainAddr, c).Feed(handshake(jute.ConnectRequest{ReadOnly: true}))
	r.grant()
	r.Take()
	return c
}

// request is a frame without its xid.
type request struct {
	op   jute.OpCode
	body jute.Message
}

var (
	ping  = request{op: jute.OpPing}
	read  = get("/")
	write = set(0)
)

func get(path string) request { return request{jute.OpGetData, &jute.ReadRequest{Path: path}} }

func set(size int) request {
	return request{jute.OpSetData, &jute.SetDataRequest{Path: "/", Data: make([]byte, size)}}
}

func create(mode jute.CreateMode) request {
	return request{jute.OpCreate, &jute.CreateRequest{Path: "/n", ACL: jute.OpenACL(), Mode: mode}}
}

// frames numbers requests, from 1 on.
func (r *rig) frames(requests ...request) []byte {
	var w jute.Writer
	for _, request := range requests {
		r.xid++
		start := w.BeginRequest(r.xid, request.op)
		if request.body != nil {
			request.body.Encode(&w)
		}
		w.EndFrame(start)
	}
	return w.Bytes()
}

func (r *rig) send(c *stagetest.Conn, requests ...request) { c.Feed(r.frames(requests...)) }

// plant puts a node with a value of that size in the tree.
func (r *rig) plant(path string, size int) {
	at := r.opts.Tree.Applied()
	change := txn.Change{Op: jute.OpCreate, Path: path, Data: make([]byte, size)}
	_, err := r.opts.Tree.Apply(&zab.Record{Zxid: at + 1, Prev: at}, &txn.Txn{Kind: txn.Write, Changes: []txn.Change{change}}, nil)
	expect.OK(r.T, err)
}

func spellReply(frame []byte) string {
	xid, code := jute.Xid(binary.BigEndian.Uint32(frame)), jute.Code(binary.BigEndian.Uint32(frame[12:]))
	switch xid {
	case jute.XidEvent:
		return "event"
	case jute.XidPing:
		return "pong"
	}
	return fmt.Sprintf("#%d%s", xid, flag(code != jute.OK, " "+code.String()))
}

// spellBatch marks with ^ what goes to the leader. Of a long batch it gives only the length.
func spellBatch(value any) string {
	batch, ok := value.(*chain.Batch)
	if !ok {
		return ""
	}
	text := flag(batch.Local, "(local) ")
	if len(batch.Requests) > 8 {
		return fmt.Sprint(text, "of ", len(batch.Requests))
	}
	for _, r := range batch.Requests {
		name := r.Op.String()
		if r.Op == relay.OpConnect {
			name = "handshake"
		}
		text += flag(r.Upstream, "^") + name + flag(r.Refusal != jute.OK, ":"+r.Refusal.String()) + " "
	}
	return text
}

func flag(set bool, text string) string {
	if set {
		return text
	}
	return ""
}
