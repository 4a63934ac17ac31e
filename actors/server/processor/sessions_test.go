package processor

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

func TestAResumeTakesTheSessionFromTheEarlierConnection(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{})
	first, second := m.session(1), m.client(2)
	second.send(connect(first.resume()))
	first.send(set("/", 0))
	m.commit()
	m.Expect(`
		to zab: Propose resumeSession
		to zab: Propose error SessionMoved
		to c2: Opened Session=A
		to c1: Output hang up: its session was resumed on another connection`)
	expect.Equal(t, second.opened, first.opened)
	m.ExpectFigures("")

	// Without failover it takes no record, and the connection may be on another member.
	m.begin(zab.Leading, 2, false)
	m.open()
	third, fourth := m.client(3), m.client(4)
	third.do(connect(first.resume()))
	m.Take()
	fourth.do(connect(first.resume()))
	m.Expect(`
		to zab: Notify server 1 of ok, at once
		to c4: Opened Session=A
		to c3: Output hang up: its session was resumed on another connection`)
	fourth.do(set("/", 0))
	m.Expect(`
		to zab: Propose write
		to c4: Output #1`)
	m.Tell(m.tenure.Prep, &chain.Batch{Server: 2, Batch: relay.Batch{Conn: 4, Requests: []relay.Request{connect(first.resume())}}})
	fourth.do(set("/", 0))
	m.Expect(`
		to zab: Notify server 2 of ok, at once
		to zab: Propose error SessionMoved
		to c4: Output hang up: its session was resumed on another connection`)
}

func TestHandshakesThatGetNoSession(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{})
	owner := m.session(1)
	m.client(2).do(connect(jute.ConnectRequest{Session: 77, Password: owner.resume().Password}))
	m.client(3).do(connect(jute.ConnectRequest{Session: owner.opened.Session, Password: make([]byte, jute.PasswordSize)}))
	m.client(4).do(connect(jute.ConnectRequest{LastZxidSeen: m.opts.Tree.Applied() + 1}))
	m.Expect(`
		to zab: Notify server 1 of session expired, once confirmed
		to c2: Opened
		to zab: Notify server 1 of session expired, once confirmed
		to c3: Opened
		to zab: Notify server 1 of data inconsistency, once confirmed
		log error: a client has seen a zxid that this ensemble never committed, so data was wiped or restored
		to c4: Opened`)
	m.client(5).do(connect(jute.ConnectRequest{LastZxidSeen: m.opts.Tree.Applied()}))
	m.Expect(`
		to zab: Propose createSession
		to c5: Opened Session=B`)
}

func TestAVerdictCountsOnlyIfTheTreeBearsItOut(t *testing.T) {
	m := serving(t, zab.Following, chain.Settings{})
	m.Ignore("to zab", "Admitted")
	resume := m.session(1).resume()
	ahead, guess := resume, resume
	ahead.LastZxidSeen, guess.Password = m.opts.Tree.Applied()+1, []byte("x")
	for i, hello := range []jute.ConnectRequest{ahead, guess, {Session: 77}} {
		c := m.client(uint64(2 + i))
		c.send(connect(hello))
		m.Tell(m.tenure.Commit, contract.Notice{Body: relay.Verdict{Conn: c.ID}.Bytes()})
	}
	m.Expect(`
		to c2: Output hang up: it has seen more than this server has
		to c3: Opened
		to c4: Opened`)
}

func TestAClosedSessionsWritesAreRefusedAndItsNodesGo(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{})
	c := m.session(1)
	c.do(create("/e", jute.ModeEphemeral), closeSession, create("/late", jute.ModeEphemeral))
	m.Wait(time.Minute - 1)
	m.Expect(`
		to zab: Propose write, closeSession, error SessionExpired
		to c1: Output #1, #2, hang up: its session is closed`)
	expect.Equal(t, m.opts.Tree.Counts().Ephemerals, 0)

	m.session(2).do(closeSession)
	reply := make(chan map[jute.SessionID]time.Time, 1)
	m.Tell(m.tenure.Tracker, session.ListDeadlines{Reply: reply})
	expect.Equal(t, len(<-reply), 0)
}

func TestAnExpiryIsLoggedWithWhereTheClientWas(t *testing.T) {
	presence := func(c *client) relay.Presence { return relay.Presence{Session: c.opened.Session, Host: "10.0.0.2"} }
	for want, meanwhile := range map[string]func(*member, *client){
		`"ephemerals":1,"client":"10.0.0.1","member":"1"`: func(_ *member, c *client) { c.do(set("/", 0)) },
		`"ephemerals":1,"client":"10.0.0.2","member":"1"`: func(m *member, c *client) { m.Tell(m.tenure.Requests, presence(c), relay.Presence{Session: 77}) },
		`"ephemerals":1,"client":"10.0.0.2","member":"3"`: func(m *member, c *client) {
			var e pack.Encoder
			presence(c).Encode(&e)
			m.Tell(m.tenure.Requests, contract.Forwarded{From: 3, Body: e.Buf})
		},
		`"ephemerals":1,"message"`: func(*member, *client) {},
	} {
		m := serving(t, zab.Leading, chain.Settings{})
		c := m.session(1)
		c.do(create("/e", jute.ModeEphemeral))
		m.begin(zab.Leading, 2, true)
		m.open()
		meanwhile(m, c)
		m.Take()
		m.Wait(2 * sessionTimeout)
		m.commit()
		m.Expect(`
			at 5s, log info: expiring a session
			at 5s, to zab: Propose closeSession
			to c1: Output hang up: its session has expired`)
		m.ExpectLogged(want)
		m.ExpectFigures("stale_sessions_expired 1")
	}
}

func TestAnExpiryThatAResumeOrACloseHasOvertakenIsDropped(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{})
	resumed, closed := m.session(1), m.session(2)
	m.Hold("prep")
	m.client(3).send(connect(resumed.resume()))
	closed.send(closeSession)
	m.Wait(2 * sessionTimeout)
	m.Release("prep")
	m.Expect("to zab: Propose resumeSession, closeSession")
}

func TestASessionThatClosesInStepsLosesItsConnectionAtTheFirst(t *testing.T) {
	m := serving(t, zab.Following, chain.Settings{})
	asking, expiring := m.session(1), m.session(2)
	m.deliver(txn.Txn{Origin: txn.Origin{Server: zab.NoServer, Conn: asking.ID}, Kind: txn.ClosingSession, Session: 1}, nil)
	m.Expect("")
	m.deliver(txn.Txn{Origin: txn.Origin{Server: zab.NoServer}, Kind: txn.ClosingSession, Session: expiring.opened.Session}, nil)
	m.Expect("to c2: Output hang up: its session has expired")

	// Sessions of other members concern nobody here.
	for _, kind := range []txn.Kind{txn.OpenSession, txn.ResumeSession, txn.ClosingSession, txn.CloseSession} {
		m.deliver(txn.Txn{Origin: txn.Origin{Server: 2}, Kind: kind, Session: 3, Timeout: time.Second}, nil)
	}
	m.Expect("")
}

func TestEachStepOfACloseWaitsUntilTheLastIsApplied(t *testing.T) {
	m := newMember(t, chain.Settings{LocalSessions: true})
	large := &rig{t: t, shared: m.opts.Shared}
	for i, id := range []jute.SessionID{1, 2} {
		nodes := largeEphemerals()[5*i:][:5]
		for j := range nodes {
			nodes[j].Op = jute.OpCreate
		}
		at := m.opts.Tree.Applied()
		large.apply(&zab.Record{Zxid: at + 1, Prev: at}, &txn.Txn{Kind: txn.OpenSession, Session: id, Timeout: time.Second})
		large.apply(&zab.Record{Zxid: at + 2, Prev: at + 1}, &txn.Txn{Kind: txn.Write, Session: id, Changes: nodes})
	}
	m.begin(zab.Leading, 1, true)
	m.open()
	m.Take()
	m.Ignore("log", "Applied", "Admitted")
	m.Wait(3 * time.Second)
	expect.Equal(t, m.Timers(), 2)

	// Meanwhile no upgrade brings it back.
	c := m.client(1)
	c.opened.Session = 2
	c.send(request(jute.OpCreateSession, new(c.resume())))
	for range 4 {
		m.commit()
		m.Wait(time.Second)
	}
	m.Expect(`
		at 2s, to zab: Propose closingSession, closingSession
		at 2.002s, to zab: Propose write
		to zab: Propose error SessionExpired
		to c1: Output hang up: its local session could not be made a global one
		at 2ms, to zab: Propose closeSession
		at 2ms, to zab: Propose write
		at 2ms, to zab: Propose closeSession`)
	expect.Equal(t, m.Timers(), 1)
}

func TestALocalSessionWritesWithoutAnOwnerAndMayBecomeGlobalOnce(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{LocalSessions: true})
	hello := jute.ConnectRequest{Session: 5, Password: slices.Repeat([]byte{1}, jute.PasswordSize), TimeoutMillis: 4000}
	c := m.client(1)
	c.local = true
	c.do(connect(hello))
	c.do(create("/p", 0), create("/e", jute.ModeEphemeral))
	m.Expect(`
		to zab: Notify server 1 of ok, at once
		to c1: Opened Session=A
		log warn: refused an ephemeral node to a local session
		to zab: Propose write, error EphemeralOnLocalSession
		to c1: Output #1, #2 EphemeralOnLocalSession`)
	c.local = false
	c.do(request(jute.OpCreateSession, &hello), create("/e", jute.ModeEphemeral))
	m.Expect(`
		to zab: Propose createSession, write
		to c1: Output #4, counted as 2 answers and 0 events`)
	c.do(request(jute.OpCreateSession, &hello))
	m.Expect(`
		to zab: Propose error SessionExpired
		to c1: Output hang up: its local session could not be made a global one`)

	// A connection that takes the session for local has no claim on the global one.
	m.begin(zab.Leading, 2, true)
	m.open()
	stale := m.client(2)
	stale.local, stale.opened.Session = true, 5
	stale.send(set("/", 0))
	expect.Equal(t, m.Count("SessionMoved"), 1)
}

func TestWhatALeaderWithoutLocalSessionsOrAPasswordRefuses(t *testing.T) {
	hello := jute.ConnectRequest{Session: 5, Password: make([]byte, jute.PasswordSize)}
	for _, c := range []struct {
		localSessions, local bool
		request              relay.Request
	}{
		{false, true, set("/", 0)}, {true, false, set("/", 0)},
		{false, false, request(jute.OpCreateSession, &hello)}, {true, false, request(jute.OpCreateSession, &jute.ConnectRequest{Session: 5})},
	} {
		m := serving(t, zab.Leading, chain.Settings{LocalSessions: c.localSessions})
		stranger := m.client(1)
		stranger.local, stranger.opened.Session = c.local, 5
		stranger.send(c.request)
		m.Expect("to zab: Propose error SessionExpired")
	}
}

func TestNoSessionBeginsOrEndsOnceTheEpochHasRunOut(t *testing.T) {
	for name, late := range map[string]func(*member, *client){
		"an open":   func(m *member, _ *client) { m.client(2).send(connect(jute.ConnectRequest{})) },
		"a resume":  func(m *member, c *client) { m.client(2).send(connect(c.resume())) },
		"an expiry": func(m *member, _ *client) { m.Wait(2 * sessionTimeout) },
	} {
		m := newMember(t, chain.Settings{})
		m.maxCounter = 1
		m.begin(zab.Leading, 1, true)
		m.open()
		late(m, m.session(1))
		if got := m.Take(); !strings.HasSuffix(got, "to zab: Exhausted") || strings.Contains(got, "\n") {
			t.Errorf("%s leads to %s", name, got)
		}
	}
}

func TestOnlyAnotherMembersResumeOfAGlobalSessionIsARevalidation(t *testing.T) {
	m := serving(t, zab.Leading, chain.Settings{})
	for _, batch := range []relay.Batch{
		{Requests: []relay.Request{connect(jute.ConnectRequest{})}}, {Local: true, Requests: []relay.Request{connect(jute.ConnectRequest{Session: 5})}},
	} {
		m.Tell(m.tenure.Prep, &chain.Batch{Server: 2, Batch: batch})
	}
	m.ExpectFigures("")
}

func TestAPathLargerThanAStepGoesAlone(t *testing.T) {
	half := strings.Repeat("x", closeStepBytes/2-closeOverhead)
	expect.Equal(t, fitting([]string{half + half + half, "/a"}), 1)
	expect.Equal(t, fitting([]string{half, half, "/a"}), 2)
}
