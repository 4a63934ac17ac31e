package processor

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/extension"
	"github.com/troupe-zk/troupe/actors/server/internal/answer"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/acl"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

const (
	tick           = time.Second
	sessionTimeout = 4 * time.Second
)

// member is the whole chain of server 1, with the test in place of Zab and of connections.
type member struct {
	*stagetest.Stage
	opts   *Options
	role   *stagetest.Probe
	tenure *chain.Tenure
	// serve is what the next tenure is told, but for its Sequence.
	serve      contract.Serve
	maxCounter uint32
	// pending is what a leader has proposed or notified, and commit has not had yet.
	pending []stage.Message
	// sessions names them in the order of their first mention.
	sessions map[jute.SessionID]string
}

func newMember(t *testing.T, settings chain.Settings) *member {
	m := &member{Stage: stagetest.New(t), maxCounter: zab.MaxCounter, sessions: map[jute.SessionID]string{}}
	m.Special, m.Omitted = m.spell, []string{"Password", "Tenure"}
	m.serve = contract.Serve{Config: membership(0, 1, 2, 3), Credit: zab.Credit{Requests: 100, Bytes: 1 << 20}}
	shared := &chain.Shared{Settings: settings.WithDefaults(tick), Self: 1, Tick: tick, Suspicion: tick, Tree: tree.New(), Clients: m.Probe("clients").Ref}
	m.opts = &Options{Shared: shared, Users: new(extension.Processors)}
	m.Ignore("Admitted", "Applied")
	return m
}

func membership(version zab.Zxid, ids ...zab.ServerID) *zab.Membership {
	m := &zab.Membership{Version: version}
	for _, id := range ids {
		m.Members = append(m.Members, zab.Member{ID: id, Host: fmt.Sprint("s", id), PeerPort: 1, ElectionPort: 2, ClientPort: 3})
	}
	return m
}

// begin ends the last tenure and begins that of an epoch, which does not serve yet.
func (m *member) begin(role zab.Role, epoch zab.Epoch, failover bool) {
	if m.role != nil {
		m.tenure.Close()
		m.role.Stop(m.role.Ref)
	}
	m.role, m.pending = m.Probe("zab"), nil
	m.role.React = func(_ *stage.Context, msg stage.Message) {
		switch msg := msg.(type) {
		case contract.Propose:
			m.pending = append(m.pending, contract.Committed(msg))
		case contract.Notify:
			if msg.To == 1 {
				m.pending = append(m.pending, contract.Notice{Body: msg.Body})
			}
		}
	}
	m.role.Do(func(ctx *stage.Context) {
		m.tenure = Begin(ctx, m.opts, contract.Tenure{Role: role, Self: 1, Epoch: epoch, Upstream: ctx.Self(), Applied: ctx.Self(), Failover: failover})
	})
}

func (m *member) open() {
	m.serve.Sequence = contract.NewSequencer(m.opts.Tree.Applied(), m.tenure.Epoch, m.maxCounter)
	m.Tell(m.tenure.Requests, m.serve)
}

// serving is a member in epoch 1, with failover, and an empty journal.
func serving(t *testing.T, role zab.Role, settings chain.Settings) *member {
	m := newMember(t, settings)
	m.begin(role, 1, true)
	m.open()
	m.Take()
	return m
}

func (m *member) commit() {
	pending := m.pending
	m.pending = nil
	m.Tell(m.tenure.Commit, pending...)
}

// deliver commits a transaction that another leader has made.
func (m *member) deliver(tx txn.Txn, config *zab.Membership) {
	var e pack.Encoder
	tx.Encode(&e)
	sequence := contract.NewSequencer(m.opts.Tree.Applied(), m.tenure.Epoch, zab.MaxCounter)
	m.Tell(m.tenure.Commit, contract.Committed{Records: []zab.Record{sequence.Issue(e.Buf, config)}})
}

// client stands in for a connection.
type client struct {
	*chain.Client
	m      *member
	opened chain.Opened
	local  bool
	seq    uint64
}

func (m *member) client(id uint64) *client {
	c, probe := &client{m: m}, m.Probe(fmt.Sprint("c", id))
	probe.React = func(_ *stage.Context, msg stage.Message) {
		if opened, ok := msg.(chain.Opened); ok {
			c.opened = opened
		}
	}
	c.Client = m.opts.Registry.NewClient(probe.Ref, id, m.tenure.Failover, []jute.ID{{Scheme: acl.IP, ID: "10.0.0.1"}})
	return c
}

// session opens one, on a leader or a follower, and empties the journal.
func (m *member) session(id uint64) *client {
	c := m.client(id)
	if c.send(connect(jute.ConnectRequest{})); m.tenure.Prep == nil {
		m.deliver(txn.Txn{Origin: c.origin(0), Kind: txn.OpenSession, Session: jute.SessionID(id), Timeout: sessionTimeout}, nil)
	} else {
		m.commit()
	}
	m.Take()
	return c
}

func (c *client) origin(seq uint64) txn.Origin { return txn.Origin{Server: 1, Conn: c.ID, Seq: seq} }

func (c *client) resume() jute.ConnectRequest {
	return jute.ConnectRequest{Session: c.opened.Session, Password: c.opened.Password[:]}
}

func (c *client) batch(requests ...relay.Request) *chain.Batch {
	batch := &chain.Batch{Server: 1, Client: c.Client, Batch: relay.Batch{Conn: c.ID, Session: c.opened.Session, Local: c.local, Identities: c.Identities()}}
	for _, r := range requests {
		if r.Op != relay.OpConnect {
			c.seq++
		}
		r.Seq, r.Xid = c.seq, jute.Xid(c.seq)
		batch.Requests, batch.Bytes = append(batch.Requests, r), batch.Bytes+len(r.Body)
	}
	return batch
}

func (c *client) send(requests ...relay.Request) { c.m.Tell(c.m.tenure.Requests, c.batch(requests...)) }

// do is send and commit.
func (c *client) do(requests ...relay.Request) {
	c.send(requests...)
	c.m.commit()
}

func request(op jute.OpCode, body jute.Message) relay.Request {
	var w jute.Writer
	if body != nil {
		body.Encode(&w)
	}
	return relay.Request{Op: op, Body: w.Bytes(), Upstream: !answer.IsRead(op)}
}

func connect(hello jute.ConnectRequest) relay.Request {
	hello.TimeoutMillis = int32(sessionTimeout.Milliseconds())
	return request(relay.OpConnect, &hello)
}

func create(path string, mode jute.CreateMode) relay.Request {
	return request(jute.OpCreate, &jute.CreateRequest{Path: path, ACL: jute.OpenACL(), Mode: mode})
}

func set(path string, size int) relay.Request {
	return request(jute.OpSetData, &jute.SetDataRequest{Path: path, Data: make([]byte, size), Version: jute.AnyVersion})
}

func get(path string) relay.Request { return request(jute.OpGetData, &jute.ReadRequest{Path: path}) }

func watchAll(path string) relay.Request {
	return request(jute.OpAddWatch, &jute.AddWatchRequest{Path: path, Mode: jute.AddWatchPersistent})
}

var (
	syncRoot     = request(jute.OpSync, &jute.PathRequest{Path: "/"})
	closeSession = request(jute.OpCloseSession, nil)
)

func (m *member) spell(value any) string {
	var parts []string
	switch v := value.(type) {
	case jute.SessionID:
		if m.sessions[v] == "" {
			m.sessions[v] = string(rune('A' + len(m.sessions)))
		}
		return m.sessions[v]
	case chain.Reason:
		return v.Text
	case contract.Propose:
		for _, record := range v.Records {
			var tx txn.Txn
			expect.OK(m.T, tx.Decode(pack.NewDecoder(record.Body)))
			parts = append(parts, strings.TrimSpace(fmt.Sprint(tx.Kind, " ", spellCode(tx.Code))))
		}
	case contract.Notify:
		if verdict, err := relay.DecodeVerdict(pack.NewDecoder(v.Body)); err == nil && !v.Urgent {
			parts = []string{fmt.Sprintf("server %d of %v", v.To, verdict.Code), map[bool]string{true: "once confirmed", false: "at once"}[v.Confirm]}
		}
	case contract.Forward:
		forward, err := relay.DecodeForward(pack.NewDecoder(v.Body))
		expect.OK(m.T, err)
		return m.Spell(forward)[len("Forward"):]
	case relay.Batch:
		for _, r := range v.Requests {
			parts = append(parts, fmt.Sprintf("c%d#%d", v.Conn, r.Seq))
		}
	case relay.Digest:
		return v.Zxid.String()
	case *chain.Output:
		return spellOutput(v)
	}
	return strings.Join(parts, ", ")
}

func spellCode(code jute.Code) string {
	if code == jute.OK {
		return ""
	}
	return code.String()
}

func spellOutput(out *chain.Output) string {
	var parts []string
	replies, events := 0, 0
	for rest := out.Frames.Bytes(); len(rest) > 0; rest = rest[4+binary.BigEndian.Uint32(rest):] {
		var header jute.ReplyHeader
		frame := jute.NewReader(rest[4:])
		if header.Decode(frame); header.Xid == jute.XidEvent {
			var event jute.Event
			event.Decode(frame)
			parts, events = append(parts, fmt.Sprint(event.Type, " ", event.Path)), events+1
		} else {
			parts, replies = append(parts, strings.TrimSpace(fmt.Sprintf("#%d %s", header.Xid, spellCode(header.Code)))), replies+1
		}
	}
	if replies != out.Answered || events != out.Events {
		parts = append(parts, fmt.Sprintf("counted as %d answers and %d events", out.Answered, out.Events))
	}
	if out.HangUp.Text != "" {
		cause, _, _ := strings.Cut(out.HangUp.Text, ";")
		parts = append(parts, "hang up: "+cause)
	}
	return strings.Join(parts, ", ")
}

func TestEachRoleHasItsProcessors(t *testing.T) {
	for role, want := range map[zab.Role]string{
		zab.Leading:    "session-tracker leader-request prep commit to-be-applied final",
		zab.Standalone: "session-tracker leader-request prep commit final",
		zab.Following:  "session-tracker follower-request commit final",
		zab.Observing:  "session-tracker observer-request commit final",
		zab.ReadOnly:   "read-only-request commit final",
	} {
		var names []string
		for _, child := range serving(t, role, chain.Settings{}).Inspect()[1].Children {
			names = append(names, child.Name)
		}
		expect.Equal(t, strings.Join(names, " "), want)
	}
}

func TestALeaderAnswersEachConnectionInOrderAndReportsWhatIsApplied(t *testing.T) {
	m := newMember(t, chain.Settings{})
	m.Ignore()
	m.begin(zab.Leading, 1, true)
	m.open()
	m.Expect(`
		to clients: Reconfigured Config=[1 2 3]
		to clients: Serving`)
	expect.Equal(t, m.tenure.Announced(), true)
	a, b := m.session(1), m.session(2)
	a.send(create("/a", 0), get("/a"), syncRoot, set("/none", 0), relay.Request{Op: jute.OpAuth})
	b.send(get("/a"))
	m.Expect(`
		to c1: Admitted
		to zab: Propose write
		to zab: Notify server 1 of ok, once confirmed
		to zab: Propose error NoNode
		to c2: Admitted
		to c2: Output #1 NoNode`)
	m.commit()
	m.Expect(`
		to c1: Output #1, #2, #3, #4 NoNode, #5
		to zab: Applied Zxid=1.4`)

	refused := set("/a", 0)
	refused.Refusal = jute.Throttled
	refusedRead := get("/a")
	refusedRead.Refusal = jute.NoAuth
	a.do(refused, refusedRead)
	m.Expect(`
		to c1: Admitted
		to zab: Propose error Throttled
		to c1: Output #6 Throttled, #7 NoAuth
		to zab: Applied Zxid=1.5`)
}

func TestALearnerForwardsOnlyWhatTheLeaderMustAnswer(t *testing.T) {
	m := serving(t, zab.Following, chain.Settings{})
	c := m.session(1)
	c.send(get("/"))
	m.Tell(m.tenure.Requests, c.batch(set("/", 0), get("/"), syncRoot), relay.Presence{Session: 1, Host: "h"})
	m.Expect(`
		to c1: Output #1
		to zab: Forward  Batches=[c1#2, c1#4] Presences=[{Session=A Host=h}]`)

	// Another member's connection may have the same number.
	m.deliver(txn.Txn{Origin: txn.Origin{Server: 2, Conn: 1, Seq: 2}, Kind: txn.Failed, Code: jute.NoAuth, Culprit: txn.WholeRequest}, nil)
	m.Expect("")
	m.deliver(txn.Txn{Origin: c.origin(2), Kind: txn.Failed, Code: jute.BadVersion, Culprit: txn.WholeRequest}, nil)
	m.Tell(m.tenure.Commit, contract.Notice{Body: relay.Verdict{Conn: 1, Seq: 4}.Bytes()})
	m.Expect(`
		to c1: Output #2 BadVersion, #3
		to c1: Output #4`)

	// A large forward does not wait for the end of the turn.
	m.Tell(m.tenure.Requests, c.batch(set("/", forwardBytes)), c.batch(set("/", 0)))
	m.Expect(`
		to zab: Forward  Batches=[c1#5]
		to zab: Forward  Batches=[c1#6]`)
	many := make([]relay.Request, busyRequests)
	for i := range many {
		many[i] = syncRoot
	}
	c.send(many...)
	expect.Equal(t, m.Count("Forward"), 1)
}

func TestALeaderUnpacksWhatALearnerForwards(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{})
	c := m.session(1)
	var e pack.Encoder
	(&relay.Batch{Conn: 7, Requests: []relay.Request{connect(c.resume())}}).Encode(&e)
	relay.Probe(5).Encode(&e)
	m.Omitted = append(m.Omitted, "Body")
	m.Tell(m.tenure.Requests, contract.Forwarded{From: 2, Body: e.Buf})
	m.commit()
	m.Expect(`
		to zab: Propose resumeSession
		to zab: Notify To=2 Confirm Urgent
		to c1: Output hang up: its session was resumed on another connection`)
	m.ExpectFigures("revalidate_count 1")

	m.Wait(3 * tick)
	e.Reset()
	relay.EncodeTouches(&e, []relay.Touch{{Session: c.opened.Session, Timeout: sessionTimeout}})
	m.Tell(m.tenure.Requests, contract.Forwarded{From: 2, Body: e.Buf})
	m.Wait(10 * tick)
	m.Expect(`
		at 5s, log info: expiring a session
		at 5s, to zab: Propose closeSession`)
	m.ExpectLogged(`"client":""`, `"member":"2"`, `"silent":"5s"`)
}

func TestWhatCannotBeReadOrAppliedFailsTheRole(t *testing.T) {
	junk := []byte{0xc1}
	for want, harm := range map[string]func(*member, *client){
		"reading what server 2 forwarded": func(m *member, _ *client) { m.Tell(m.tenure.Requests, contract.Forwarded{From: 2, Body: junk}) },
		"reading the leader's verdict":    func(m *member, _ *client) { m.Tell(m.tenure.Commit, contract.Notice{Body: junk}) },
		"commit: reading 0x100000002": func(m *member, c *client) {
			c.send(syncRoot)
			m.Tell(m.tenure.Commit, contract.Committed{Records: []zab.Record{{Zxid: 0x100000002, Prev: 0x100000001, Body: junk}}})
		},
		"final: reading 0x100000002": func(m *member, _ *client) {
			m.Tell(m.tenure.Commit, contract.Committed{Records: []zab.Record{{Zxid: 0x100000002, Prev: 0x100000001, Body: junk}}})
		},
		"but only 0x100000001 is committed": func(m *member, _ *client) { m.Tell(m.tenure.ToBeApplied, contract.Applied{Zxid: 0x100000002}) },
	} {
		m := serving(t, zab.Leading, chain.Settings{})
		harm(m, m.session(1))
		if failures := m.Failures(); !strings.Contains(failures[0].Path+": "+failures[0].Cause, want) || m.Living("commit") != 0 {
			t.Errorf("%s: the failures are %v", want, failures)
		}
	}
}

func TestAChangeThatFailsHalfwayIsShownToNobody(t *testing.T) {
	m := serving(t, zab.Following, chain.Settings{})
	m.session(1).send(watchAll("/"))
	m.Take()
	var e pack.Encoder
	(&txn.Txn{Kind: txn.Write, Changes: []txn.Change{{Op: jute.OpSetData, Path: "/"}}}).Encode(&e)
	good := e.Buf
	e = pack.Encoder{}
	(&txn.Txn{Kind: txn.Write, Changes: []txn.Change{{Op: jute.OpDelete, Path: "/none"}}}).Encode(&e)
	m.Tell(m.tenure.Commit, contract.Committed{Records: []zab.Record{{Zxid: 0x100000002, Prev: 0x100000001, Body: good}, {Zxid: 0x100000003, Prev: 0x100000002, Body: e.Buf}}})
	m.Expect("to c1: Reason the server failed while it applied a change")
	expect.Equal(t, [2]bool{m.tenure.Open(), m.opts.Tree.TryLock()}, [2]bool{false, true})
}

func TestBatchesWaitForCreditInTheOrderOfTheirArrival(t *testing.T) {
	m := newMember(t, chain.Settings{})
	m.serve.Credit = zab.Credit{Requests: 3, Bytes: 2 * len(set("/", 100).Body)}
	m.begin(zab.Leading, 1, true)
	m.open()
	a, b, small, gone, dismissed := m.session(1), m.session(2), m.session(3), m.session(4), m.session(5)
	m.Ignore("to zab", "Output")
	a.send(set("/", 100))
	a.send(set("/", 100))
	b.send(syncRoot, syncRoot)
	gone.send(syncRoot)
	dismissed.send(syncRoot)
	m.Tell(m.tenure.Requests, chain.Withdraw{Client: gone.Client})
	dismissed.Dismiss(chain.ResumedElsewhere)
	small.send(request(jute.OpPing, nil))
	m.Expect(`
		to c1: Admitted
		to c1: Admitted
		to c5: Reason its session was resumed on another connection`)
	m.commit()
	m.Expect(`
		to c2: Admitted
		to c3: Admitted`)
	m.commit()
	expect.Equal(t, len(m.opts.carryover.batches), 0)
}

func TestUnansweredRequestsPassToTheNextEpochAndAreCarriedOutOnce(t *testing.T) {
	m := serving(t, zab.Following, chain.Settings{})
	a, b := m.session(1), m.session(2)
	a.send(set("/", 0), get("/"))
	a.send(set("/", 0))
	a.send(get("/"))
	b.send(syncRoot)
	m.Take()
	m.begin(zab.Following, 2, true)
	m.deliver(txn.Txn{Origin: a.origin(1), Kind: txn.Failed, Code: jute.NoAuth, Culprit: txn.WholeRequest}, nil)
	m.open()
	m.Expect(`
		to c1: Output #1 NoAuth, #2
		to zab: Forward  Batches=[c1#3 c2#1]
		to clients: Reconfigured Config=[1 2 3]
		to clients: Serving`)

	// In the same epoch, the first copy may yet commit.
	m.begin(zab.Following, 2, true)
	m.Expect(`
		to c1: Reason the outcome of its requests was lost with the leader
		to c2: Reason the outcome of its requests was lost with the leader`)

	m.open()
	m.session(3)
	m.begin(zab.ReadOnly, 2, false)
	m.Expect(`
		to c1: Reason the server stopped serving
		to c2: Reason the server stopped serving
		to c3: Reason the server stopped serving`)
}

func TestAConnectionWhoseWriteWasSkippedIsClosed(t *testing.T) {
	m := serving(t, zab.Following, chain.Settings{})
	c := m.session(1)
	c.send(set("/", 0), set("/", 0))
	m.Take()
	m.deliver(txn.Txn{Origin: c.origin(2), Kind: txn.Write}, nil)
	m.Expect("to c1: Output hang up: the outcome of its requests was lost with the leader")
}

func TestALeaderProposesNothingOnceItHasDrainedOrRunOut(t *testing.T) {
	m := newMember(t, chain.Settings{})
	m.maxCounter = 2
	m.begin(zab.Leading, 1, true)
	m.open()
	c := m.session(1)
	c.send(set("/", 0), set("/", 0), syncRoot)
	m.Wait(time.Hour)
	m.Expect(`
		to zab: Propose write
		to zab: Exhausted`)

	m.begin(zab.Leading, 2, false)
	m.open()
	c = m.session(2)
	m.Tell(m.tenure.Requests, c.batch(set("/", 0)), contract.Drain{}, c.batch(syncRoot))
	m.Expect(`
		to zab: Propose write
		to zab: Drained`)
}

func TestUsersProcessorsSeeABatchBeforePrep(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{})
	c, interceptor := m.session(1), m.Probe("interceptor")
	m.opts.BeforeProposal, m.Omitted = interceptor.Ref, []string{"Batch", "Tenure"}
	interceptor.React = func(ctx *stage.Context, msg stage.Message) {
		ctx.Send(msg.(chain.Intercept).Then, msg.(chain.Intercept).Batch)
	}
	c.send(create("/a", 0))
	m.Expect(`
		to interceptor: Intercept Then=prep
		to zab: Propose write`)
	expect.Equal(t, m.preview("/a").Exists, true)
}
