package connection

import (
	"io"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/session"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
)

// kept is a follower with a connection that may outlive the tenure.
func kept(t *testing.T, settings chain.Settings) (*rig, *stagetest.Conn) {
	r := newRig(t, settings)
	r.serve(zab.Following, true)
	return r, r.open("client")
}

// prover gives the tenure a real session-tracker, and returns the way to answer its last probe.
func (r *rig) prover() (answer func()) {
	leader, notice := r.Probe("leader"), new(contract.Notice)
	leader.React = func(_ *stage.Context, msg stage.Message) { notice.Body = msg.(contract.Notify).Body }
	r.Ignore("to leader")
	r.tenure.Tracker = leader.Spawn(session.Tracker(session.Options{Tenure: contract.Tenure{Upstream: leader.Ref}, Tick: tick, Proof: r.tenure.Proof}, nil))
	return func() { r.Tell(r.tenure.Tracker, *notice) }
}

func TestActivityIsReportedAtOnceAndThenOnceInEachInterval(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.Wait(time.Second)
	r.Ignore("to client", "to chain")
	r.send(c, ping)
	r.send(c, ping)
	r.Wait(time.Minute)
	r.Expect(`
		to tracker: Touch Session=0x9 Timeout=8s
		at 500ms, to tracker: Touch Session=0x9 Timeout=8s`)

	// A session that waits for the server is active.
	r.send(c, write)
	r.Wait(time.Second)
	r.answerAll()
	r.Wait(time.Minute)
	r.Expect(`
		to tracker: Touch Session=0x9 Timeout=8s
		at 500ms, to tracker: Touch Session=0x9 Timeout=8s
		at 1s, to tracker: Touch Session=0x9 Timeout=8s`)
}

func TestWithoutFailoverConnectionsEndWithTheTenure(t *testing.T) {
	r, c := served(t, chain.Settings{})
	r.tenure.Close()
	r.send(c, read, write)
	r.Expect("")
	r.end()
	r.Expect("close client")
}

func TestAKeptConnectionReadsBetweenTenuresAndWritesInTheNext(t *testing.T) {
	r, c := kept(t, chain.Settings{})
	r.stingy = true
	other := r.open("other")
	r.Tell(r.batch.Client.Ref, chain.Admitted{})
	r.send(other, write)
	r.greet("opening", jute.ConnectRequest{})
	r.Take()
	r.end()
	r.send(c, read, write)
	r.Expect(`
		close opening
		to chain: Withdraw
		to client: #2`)
	r.Ignore()
	r.serve(zab.Following, true)
	r.Expect(`
		to chain: Presence Session=0x9 Host=127.0.0.9
		to chain: Batch ^setData
		to chain: Batch ^setData
		to chain: Presence Session=0x9 Host=127.0.0.9
		to tracker: Touch Session=0x9 Timeout=8s
		to tracker: Touch Session=0x9 Timeout=8s`)

	// The end of a tenure that it has left behind, and the patience of that time, change nothing.
	r.Ignore("to ")
	r.Tell(r.opts.Clients, chain.Ended{Tenure: new(chain.Tenure)})
	r.Wait(leaderlessLimit)
	r.Expect("")
}

func TestTheNextTenureIsToldOfASessionOnlyIfItsClientWasActive(t *testing.T) {
	for silence, touches := range map[time.Duration]int{timeout - 1: 1, timeout: 0} {
		r, _ := kept(t, chain.Settings{})
		r.tenure.SetAlone(true)
		r.Wait(silence)
		r.end()
		r.Ignore()
		r.serve(zab.Following, true)
		expect.Equal(t, r.Count("Touch"), touches)
	}
}

func TestWhichConnectionsDoNotPassToTheNextTenure(t *testing.T) {
	for name, c := range map[string]struct {
		settings      chain.Settings
		first, second bool
	}{
		"one from before failover":         {second: true},
		"any, to a tenure without it":      {first: true},
		"one with a local session's write": {settings: chain.Settings{LocalSessions: true}, first: true, second: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.settings)
			r.serve(zab.Following, c.first)
			conn := r.open("client")
			r.stingy = true
			r.send(conn, write)
			r.Take()
			r.serve(zab.Following, c.second)
			r.Expect("close client\nto chain: Withdraw")
		})
	}
}

func TestConnectionsAreKeptOnlySoLongWithoutALeader(t *testing.T) {
	r, _ := kept(t, chain.Settings{})
	r.Ignore("to ")
	r.dial("greeting")
	r.end()
	r.Wait(leaderlessLimit)
	r.Expect(`
		at 2s, log warn: no leader for 2s: closing all connections, so that their clients try other members
		at 2s, close client`)
	r.serve(zab.Following, true)
	r.end()
	r.Wait(leaderlessLimit)
	r.Expect("")
}

func TestWithoutProofRepliesAreHeldAndThenTheClientIsLetGo(t *testing.T) {
	r, c := kept(t, chain.Settings{})
	r.Wait(timeout/4 - 1)
	r.send(c, ping)
	r.Wait(1)
	r.send(c, ping)
	r.send(c, ping)
	r.Expect(`
		to client: pong
		at 1ns, to tracker: AwaitProof`)
	r.Wait(timeout)
	r.Expect(`
		at 2s, log warn: closing a connection: this member is out of touch with its quorum, so the client must move before its session can expire
		at 2s, close client`)
}

func TestASessionIsProvedAsOfItsHandshakeAndNotOfTheReply(t *testing.T) {
	r := newRig(t, chain.Settings{})
	r.serve(zab.Following, true)
	r.greet("client", jute.ConnectRequest{})
	r.Wait(time.Second)
	r.grant()
	r.Take()
	r.Ignore("to tracker", "log")
	r.Wait(timeout)
	r.Expect("at 3s, close client")
}

func TestNothingThatIsHeldGoesOutWithAHangUp(t *testing.T) {
	r, c := kept(t, chain.Settings{})
	r.Ignore("to tracker")
	r.Wait(timeout / 4)
	r.send(c, ping, request{op: jute.OpCloseSession})
	r.answerAll()
	r.Expect("to chain: Batch ^closeSession")
	r.Tell(r.batch.Client.Ref, chain.Routine("a test"))
	r.Expect("close client")
}

func TestProofReleasesRepliesAndHandshakesAlsoInTheNextTenure(t *testing.T) {
	r, c := kept(t, chain.Settings{})
	for range 2 {
		prove := r.prover()
		r.Wait(time.Second)
		r.send(c, ping)
		r.Wait(timeout / 4)
		r.Take()
		r.send(c, ping)
		r.greet("late", jute.ConnectRequest{})
		r.Expect("")
		prove()
		prove()
		r.Expect(`
			to client: pong
			to chain: Batch ^handshake`)
		r.end()
		r.serve(zab.Following, true)
	}
}

func TestAPlannedStopAnswersWhatWasTakenIn(t *testing.T) {
	r, _ := served(t, chain.Settings{})
	r.dial("greeting")
	busy := r.open("busy")
	r.send(busy, write)
	r.Take()
	r.Tell(r.opts.Clients, Drain{func() { r.Notef("drained") }})
	r.send(busy, write)
	r.Expect(`
		close greeting
		close client`)
	r.answerAll()
	r.Expect(`
		to busy: #1
		close busy
		drained`)

	// Without a leader there is no answer to wait for.
	r, busy = kept(t, chain.Settings{})
	r.send(busy, write)
	r.Take()
	r.Tell(r.opts.Clients, Drain{func() { r.Notef("drained") }})
	r.end()
	r.Expect("drained")
}

func (r *rig) localSessions() []report.Session {
	reply := make(chan []report.Session, 1)
	r.Tell(r.opts.Clients, ListLocalSessions{reply})
	list := <-reply
	expect.Equal(r.T, r.opts.Meter.Stats().LocalSessions, len(list))
	return list
}

func TestALocalSessionLastsWhileItIsTouched(t *testing.T) {
	r, c := kept(t, chain.Settings{LocalSessions: true})
	r.open("silent")
	r.open("also silent")
	expect.Equal(t, r.Timers(), 1)
	r.Wait(timeout / 2)
	r.send(c, ping)
	r.Wait(timeout/2 + tick)
	expect.Equal(t, r.Count("its local session has expired"), 2)
	expect.Equal(t, r.localSessions()[0].Expires.Sub(r.Clock().Wall()), timeout/2-tick)
	r.Wait(time.Minute)
	r.Expect(`
		at 4s, log info: closing a connection: its local session has expired
		at 4s, close client`)
	expect.Equal(t, r.Timers(), 0)
}

func TestALocalSessionDoesNotExpireWhileNobodyCouldBeHeard(t *testing.T) {
	for name, deaf := range map[string]func(*rig){
		"paused":      func(r *rig) { r.Pause(time.Minute); r.Wait(0) },
		"not serving": func(r *rig) { r.end(); r.Wait(time.Minute + tick/2); r.serve(zab.Following, true) },
	} {
		t.Run(name, func(t *testing.T) {
			r, _ := kept(t, chain.Settings{LocalSessions: true})
			deaf(r)
			expect.Equal(t, r.localSessions()[0].Expires.Sub(r.Clock().Wall()), timeout)
		})
	}
}

func TestALocalSessionIsResumedOnlyWithItsPassword(t *testing.T) {
	r, _ := kept(t, chain.Settings{LocalSessions: true})
	hello := r.hello()
	r.greet("guesser", jute.ConnectRequest{Session: hello.Session, Password: make([]byte, jute.PasswordSize)})
	r.Expect("to chain: Batch ^handshake")
	c := r.greet("second", hello)
	r.Expect(`
		close client
		to chain: Batch (local) ^handshake`)
	r.grant()
	r.Take()
	r.end()
	r.serve(zab.Following, true)
	r.send(c, request{op: jute.OpCloseSession})
	r.Expect(`
		close guesser
		to chain: Batch (local) closeSession`)
	expect.Equal(t, len(r.localSessions()), 0)
}

func TestAnEarlierConnectionThatClosesALocalSessionEndsItForTheLaterToo(t *testing.T) {
	r, first := kept(t, chain.Settings{LocalSessions: true})
	r.Hold("clients")
	r.Tell(r.opts.Clients, claimLocal{r.opts.Registry.NewClient(r.Probe("second").Ref, 2, true, nil), r.hello()})
	r.send(first, request{op: jute.OpCloseSession})
	r.Take()
	r.Release("clients")
	expect.Equal(t, r.Count("an earlier connection ended its local session"), 1)
}

func TestAnEphemeralNodeMakesALocalSessionAGlobalOne(t *testing.T) {
	ephemeral := jute.Op{Type: jute.OpCreate, Path: "/n", Mode: jute.ModeEphemeral}
	for name, c := range map[string]struct {
		request
		off, upgrades bool
	}{
		"a create":           {request: create(jute.ModeEphemeralSequential), upgrades: true},
		"a multi":            {request: request{jute.OpMulti, &jute.MultiRequest{Ops: []jute.Op{{Type: jute.OpCheck, Path: "/"}, ephemeral}}}, upgrades: true},
		"a persistent node":  {request: create(jute.ModePersistent)},
		"with upgrading off": {request: create(jute.ModeEphemeral), off: true},
	} {
		t.Run(name, func(t *testing.T) {
			r, conn := kept(t, chain.Settings{LocalSessions: true, UpgradeLocalSessions: !c.off})
			r.Ignore()
			r.send(conn, write, c.request, c.request)
			if !c.upgrades {
				r.Expect("to chain: Batch (local) ^setData ^create ^create")
				return
			}
			expect.Equal(t, len(r.localSessions()), 0)
			expect.Equal(t, r.Count("to chain: Batch (local) ^setData\n"), 1)
			expect.Equal(t, spellBatch(r.batch), "^createSession ^"+c.op.String()+" ^"+c.op.String()+" ")
			r.answerAll()
			expect.Equal(t, r.opts.Meter.Stats().Updates.Count, 3)
			r.Wait(timeout)
			expect.Equal(t, r.Count("out of touch"), 1)
		})
	}
}

func TestNewsOfServingThatItsEndHasOvertakenIsIgnored(t *testing.T) {
	r, _ := kept(t, chain.Settings{})
	r.end()
	r.Tell(r.opts.Clients, chain.Serving{Tenure: r.tenure})
	r.Wait(leaderlessLimit)
	expect.Equal(t, r.Count("close client"), 1)
}

func TestOnlyItsOwnCloseEndsALocalSession(t *testing.T) {
	r, c := kept(t, chain.Settings{LocalSessions: true})
	hello := r.hello()
	r.send(c, write, ping)
	expect.Equal(t, len(r.localSessions()), 1)
	r.Tell(r.opts.Clients, relay.Touch{Session: 77}, releaseLocal{session: 77})
	expect.Equal(t, len(r.localSessions()), 1)

	// A resume on a read-only member has no leader to ask.
	r.end()
	r.serve(zab.ReadOnly, false)
	r.Take()
	r.greet("second", hello)
	r.Expect("to chain: Batch (local) handshake")
}

func TestATouchIsNotPutOffByTheWaitForProof(t *testing.T) {
	r, c := kept(t, chain.Settings{})
	r.Ignore("to client")
	r.send(c, ping)
	expect.Equal(t, r.Timers(), 1)
	r.Wait(time.Second)
	r.Expect("at 500ms, to tracker: Touch Session=0x9 Timeout=8s")
}

func TestActivityThatWasHeldBackIsReportedWhenTheConnectionCloses(t *testing.T) {
	for name, c := range map[string]struct {
		before  func(*rig, *stagetest.Conn)
		touches int
	}{
		"after a request":            {func(r *rig, c *stagetest.Conn) { r.send(c, ping) }, 1},
		"with nothing to report":     {func(*rig, *stagetest.Conn) {}, 0},
		"once its session has moved": {func(r *rig, c *stagetest.Conn) { r.send(c, ping); r.batch.Client.Dismiss(chain.ResumedElsewhere) }, 0},
		"when it is told to":         {func(r *rig, c *stagetest.Conn) { r.send(c, ping); r.batch.Client.Dismiss(stoppedServing) }, 1},
		"after a wrong password": {func(r *rig, _ *stagetest.Conn) {
			r.greet("guesser", jute.ConnectRequest{Session: theSession})
			r.Tell(r.batch.Client.Ref, chain.Opened{})
		}, 0},
	} {
		r, conn := served(t, chain.Settings{})
		r.Ignore()
		c.before(r, conn)
		if conn.End(io.ErrUnexpectedEOF); r.Count("Touch") != c.touches {
			t.Errorf("%s: want %d touches", name, c.touches)
		}
	}
}
