package election

import (
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/internal/stagetest"
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

var (
	testTiming = contract.Timing{Tick: time.Second, Sync: 5 * time.Second}.WithDefaults()
	errRefused = errors.New("refused")
)

// lines lists voters, of which server N is at sN:3888.
func lines(ids ...zab.ServerID) *zab.Membership {
	m := new(zab.Membership)
	for _, id := range ids {
		m.Members = append(m.Members, zab.Member{ID: id, Host: fmt.Sprint("s", id), ElectionPort: 3888})
	}
	return m
}

func hello(from zab.ServerID) *zab.Hello { return &zab.Hello{From: from, Speaks: zab.NewestProtocol} }

// exchange is the manager of server 2.
type exchange struct {
	*stagetest.Stage
	*stagetest.Network
	election *stagetest.Probe
	manager  *stage.Ref
}

// newExchange has begun to dial the other voters, if there are any.
func newExchange(t *testing.T, opts Options, voters ...zab.ServerID) *exchange {
	s := stagetest.New(t)
	x := &exchange{Stage: s, Network: s.Network(), election: s.Probe("election")}
	s.Omitted = []string{"Speaks"}
	opts.Self, opts.Network, opts.Timing = 2, x.Network, testTiming
	if x.manager = x.election.Spawn(managerSpec(opts)); len(voters) > 0 {
		x.list(lines(voters...))
	}
	return x
}

func (x *exchange) list(config *zab.Membership) {
	x.Tell(x.manager, connectTo{quorums: zab.Quorums{Active: config}})
}

// linkTo1 completes the dial of server 1.
func (x *exchange) linkTo1() *stagetest.Conn {
	c := x.Connect("s1:3888", "1")
	c.Say(hello(1))
	return c
}

func (x *exchange) call(c *stagetest.Conn, first zab.Message) *stagetest.Conn {
	x.Tell(x.manager, link.Accepted{Conn: c})
	c.Say(first)
	return c
}

func (x *exchange) callFrom(id zab.ServerID) *stagetest.Conn {
	return x.call(x.Conn(id.String()), hello(id))
}

func TestANewLinkHearsTheLastVoteUntilThatIsHushed(t *testing.T) {
	x := newExchange(t, Options{}, 1, 2, 3)
	x.Tell(x.manager, tellAll{&zab.Notification{Round: 1, Quorums: zab.Quorums{Active: lines(2)}}}, tellAll{new(zab.Heartbeat)}, tell{9, new(zab.Heartbeat)})
	x.Omitted = append(x.Omitted, "Quorums")
	x.linkTo1()
	x.Expect(`
		dial s1:3888
		dial s3:3888
		to 1: Hello From=2
		to 1: Notification Round=1
		to election: portOpen id=1
		to election: linkUp id=1`)
	x.Tell(x.manager, hush{})
	x.callFrom(3)
	x.Expect(`
		stop dialling s3:3888
		to 3: Hello From=2
		to election: linkUp id=3`)
	x.callFrom(3)
	x.Take()
	expect.Equal(t, [2]int{x.Living("send-worker"), x.Living("recv-worker")}, [2]int{2, 2})
	x.election.Stop(x.manager)
	x.Expect(`
		abort 1
		abort 3
		quorum-cnx-manager has stopped`)
}

// afterRefusals is an exchange in which server 1 has refused so many dials.
func afterRefusals(t *testing.T, dials int) *exchange {
	x := newExchange(t, Options{}, 1, 2)
	x.Ignore("to ")
	for range dials {
		x.Refuse("s1:3888", errRefused)
		x.Wait(time.Second)
	}
	return x
}

func TestRedialsSlowDownUntilALinkHasLasted(t *testing.T) {
	x := afterRefusals(t, 2)
	x.Expect(`
		dial s1:3888
		log info: cannot reach a peer: refused
		at 2ms, dial s1:3888
		at 4ms, dial s1:3888`)

	brief := x.linkTo1()
	x.Wait(steadyLink - 1)
	brief.End(io.EOF)
	x.Wait(time.Second)
	unanswered := x.Connect("s1:3888", "1")
	x.Wait(steadyLink)
	unanswered.End(io.EOF)
	x.Wait(time.Second)
	x.Expect(`
		abort 1
		at 8ms, dial s1:3888
		abort 1
		at 16ms, dial s1:3888`)

	steady := x.linkTo1()
	x.Wait(steadyLink)
	steady.End(io.EOF)
	x.Wait(time.Second)
	x.Refuse("s1:3888", errRefused)
	x.Expect(`
		abort 1
		at 2ms, dial s1:3888
		log info: cannot reach a peer: refused`)
}

func TestALinkThatWorkedIsRedialledBeforeItsLossCostsALeader(t *testing.T) {
	x := afterRefusals(t, 12)
	brief := x.linkTo1()
	x.Take()
	brief.End(io.EOF)
	x.Wait(time.Second)
	x.Connect("s1:3888", "1").End(io.EOF)
	x.Wait(time.Second)
	x.Expect(`
		abort 1
		at 75ms, dial s1:3888
		abort 1
		at 1s, dial s1:3888`)
}

func TestASmallerIDsAnnouncementIsAnsweredWithADial(t *testing.T) {
	x := newExchange(t, Options{}, 1, 2)
	x.Take()
	// Neither a dial nor a greeting that is under way is given up for it, until its time is over.
	x.callFrom(1)
	x.Connect("s1:3888", "first link")
	x.Wait(testTiming.Dial - 1)
	x.callFrom(1)
	x.Expect(`
		abort 1
		to first link: Hello From=2
		to election: portOpen id=1
		abort 1`)
	x.Wait(1)
	x.callFrom(1)
	x.Expect(`
		abort 1
		abort first link
		dial s1:3888`)

	x.linkTo1()
	x.Take()
	x.callFrom(1)
	x.Expect(`
		abort 1
		abort 1
		dial s1:3888`)

	// It is kept if the member cannot be dialled.
	x.Refuse("s1:3888", errRefused)
	x.callFrom(1)
	x.Wait(time.Minute)
	x.Expect(`
		log info: cannot reach a peer: refused
		to election: linkDown id=1
		to 1: Hello From=2
		to election: linkUp id=1`)
}

func TestALargerIDThatHangsUpOnAnnouncementsIsDownOnlyIfItNeverDialsBack(t *testing.T) {
	x := newExchange(t, Options{}, 2, 3)
	x.Ignore("Hello", "portOpen", "abort")
	x.Connect("s3:3888", "3").End(io.EOF)
	x.Wait(testTiming.Dial)
	x.Connect("s3:3888", "3").End(io.EOF)
	x.Wait(time.Second)
	x.Expect(`
		dial s3:3888
		at 50ms, dial s3:3888
		at 100ms, dial s3:3888`)
	x.Connect("s3:3888", "3").End(io.EOF)
	x.Expect("to election: linkDown id=3")
	x.callFrom(3).End(io.EOF)
	x.Expect(`
		to election: linkUp id=3
		to election: linkDown id=3`)
}

func TestALargerIDsCallReplacesWhatThereWas(t *testing.T) {
	x := newExchange(t, Options{}, 2, 3)
	first := x.callFrom(3)
	x.Connect("s3:3888", "late dial")
	x.Expect(`
		dial s3:3888
		stop dialling s3:3888
		to 3: Hello From=2
		to election: linkUp id=3
		abort late dial`)

	// What the old link had already brought counts for nothing.
	x.Hold("quorum-cnx-manager")
	x.Tell(x.manager, renew{3})
	first.Say(new(zab.Heartbeat))
	x.Release("quorum-cnx-manager")
	x.Expect(`
		abort 3
		dial s3:3888`)
}

func TestAPortThatDoesNotAnswerIsNotDown(t *testing.T) {
	x := newExchange(t, Options{}, 1, 2)
	x.Refuse("s1:3888", netio.ErrUnanswered)
	x.Expect(`
		dial s1:3888
		log info: cannot reach a peer: it does not answer
		to election: portSilent id=1`)
}

func TestALinkEndsIfItsOtherEndIsNotWhoItShouldBe(t *testing.T) {
	for _, first := range []zab.Message{hello(5), new(zab.Heartbeat)} {
		x := newExchange(t, Options{}, 1, 2)
		c := x.Connect("s1:3888", "1")
		x.Take()
		c.Say(first)
		x.Expect(`
			log info: cannot reach a peer: another server answers at its address: check the server lines and the myid files
			abort 1
			to election: linkDown id=1`)
	}
}

func TestCallersThatAreTurnedAway(t *testing.T) {
	x := newExchange(t, Options{})
	x.callFrom(3)
	x.Expect("abort 3")

	x.list(lines(2, 3))
	impostor := x.Conn("impostor")
	impostor.CertifiedFor = "s4"
	for _, call := range []func(){
		func() { x.callFrom(2) }, func() { x.callFrom(-1) }, func() { x.call(x.Conn("learner"), new(zab.LearnerInfo)) }, func() { x.call(impostor, hello(3)) },
	} {
		call()
		x.Wait(time.Minute)
	}
	x.Expect(`
		dial s3:3888
		log warn: refused a connection on a peer port: it claims server id 2: check the myid files
		close 2
		log warn: refused a connection on a peer port: it claims server id -1: check the myid files
		close -1
		log warn: refused a connection on a peer port: this is the election port, and it spoke as to the peer port
		close learner
		log warn: refused a connection on a peer port: it claims to be server 3: its certificate is not for s3
		close impostor`)

	x.callFrom(0)
	for id := range zab.ServerID(2*zab.MaxMembers - 2) {
		x.callFrom(10 + id)
	}
	expect.Equal(t, x.Count("linkUp"), 2*zab.MaxMembers-1)
	x.callFrom(9)
	x.callFrom(3)
	x.Expect(`
		log warn: refused a connection on a peer port: too many servers are connected
		close 9
		stop dialling s3:3888
		to 3: Hello From=2
		to election: linkUp id=3`)
}

func TestOnlyAWorkingLinkToAVoterIsRenewed(t *testing.T) {
	x := newExchange(t, Options{}, 1, 2)
	x.callFrom(7)
	x.Wait(time.Minute)
	x.Take()
	x.Tell(x.manager, renew{1}, renew{7}, renew{8})
	c := x.Connect("s1:3888", "1")
	x.Tell(x.manager, renew{1})
	x.Expect(`
		to 1: Hello From=2
		to election: portOpen id=1`)
	c.Say(hello(1))
	x.Tell(x.manager, renew{1})
	x.Expect(`
		to election: linkUp id=1
		abort 1
		dial s1:3888`)
}

func TestLinksFollowTheMembership(t *testing.T) {
	x := newExchange(t, Options{}, 1, 2, 3)
	kept := x.linkTo1()
	x.Take()
	// One that has left keeps its link, and is not dialled again.
	x.list(lines(2))
	x.Expect("stop dialling s3:3888")
	kept.End(io.EOF)
	x.Wait(time.Minute)
	x.Expect(`
		abort 1
		to election: linkDown id=1`)

	x.list(lines(1, 2, 3))
	x.linkTo1().CertifiedFor = "s1"
	x.Take()
	moved := lines(1, 2, 3)
	x.list(moved)
	moved = lines(1, 2, 3)
	moved.Members[0].ElectionPort, moved.Members[2].ElectionPort = 1, 1
	x.list(moved)
	x.Expect(`
		stop dialling s3:3888
		dial s3:1`)

	// A certificate is checked again against a new host.
	moved = lines(1, 2)
	moved.Members[0].Host = "elsewhere"
	x.list(moved)
	x.Expect(`
		abort 1
		stop dialling s3:1
		dial elsewhere:3888
		to election: linkDown id=1`)
}

func TestSignsGoOnlyToThoseKnownToReadThem(t *testing.T) {
	x := newExchange(t, Options{}, 1, 2, 3, 4)
	x.Connect("s1:3888", "silent")
	x.call(x.Conn("first release"), &zab.Hello{From: 3})
	x.callFrom(4)
	x.Take()
	x.Tell(x.manager, tellAll{new(zab.Heartbeat)}, tell{4, new(zab.Inquiry)}, tell{4, new(zab.InquiryReply)})
	x.Expect(`
		to 4: Heartbeat
		to 4: Inquiry
		to 4: InquiryReply`)
}

func TestAFullSocketGetsOnlyTheNewestOfEachKind(t *testing.T) {
	x := newExchange(t, Options{}, 1, 2)
	c := x.linkTo1()
	x.Omitted = append(x.Omitted, "Quorums")
	vote := func(round zab.Round, reply bool) tell {
		return tell{1, &zab.Notification{Round: round, Reply: reply, Quorums: zab.Quorums{Active: lines(2)}}}
	}
	x.Take()
	for _, pair := range [][2]bool{{false, true}, {true, false}, {true, true}} {
		c.Unsent = 1
		x.Tell(x.manager, vote(1, pair[0]), tell{1, &zab.Heartbeat{Epoch: 1}})
		x.Tell(x.manager, vote(2, pair[1]), tell{1, &zab.Heartbeat{Epoch: 2}})
		c.Drain()
	}
	x.Expect(`
		to 1: Notification Round=2
		to 1: Heartbeat Epoch=2
		to 1: Notification Round=2
		to 1: Heartbeat Epoch=2
		to 1: Notification Round=2 Reply
		to 1: Heartbeat Epoch=2`)
}

func TestAnUnlistedServerThatTheLeaderWouldRefuseMayOnlyAskWhoLeads(t *testing.T) {
	const whole, cutDown = "Established Quorums={Active=[7]}", "Abstains Quorums={Active=[2 3]}"
	for name, c := range map[string]struct {
		from         zab.ServerID
		refuse       bool
		certifiedFor string
		want         string
	}{
		"listed":                {from: 3, refuse: true, want: whole},
		"allowed":               {from: 7, certifiedFor: "127.0.0.9", want: whole},
		"refused":               {from: 7, refuse: true, want: cutDown},
		"another's certificate": {from: 7, certifiedFor: "s3", want: cutDown},
	} {
		t.Run(name, func(t *testing.T) {
			x := newExchange(t, Options{RefuseUnlisted: c.refuse}, 2, 3)
			conn := x.callFrom(c.from)
			conn.CertifiedFor, x.Omitted = c.certifiedFor, []string{"from"}
			x.Take()
			conn.Say(&zab.Notification{Established: true, Quorums: zab.Quorums{Active: lines(7)}}, new(zab.Heartbeat))
			x.Expect("to election: received message=(Notification " + c.want + ")\nto election: received message=(Heartbeat)")
		})
	}
}

func TestALostLinkIsReportedAtOnce(t *testing.T) {
	x := newExchange(t, Options{}, 1, 2, 3)
	x.Connect("s1:3888", "not yet answered").End(io.EOF)
	expect.Equal(t, x.Count("linkDown id=1"), 1)
	c := x.Connect("s3:3888", "answered")
	c.Say(hello(3), hello(3))
	c.End(io.EOF)
	x.Expect(`
		to answered: Hello From=2
		to election: portOpen id=3
		to election: linkUp id=3
		to election: linkUp id=3
		abort answered
		to election: linkDown id=3`)
}

func TestUnlistedCallersThatHaveLeftTakeNoRoom(t *testing.T) {
	x := newExchange(t, Options{}, 2)
	c := x.callFrom(7)
	x.list(lines(2, 7))
	x.list(lines(2))
	c.End(io.EOF)
	x.Wait(time.Minute)
	expect.Equal(t, x.Inspect()[0].Children[0].State, "linked to []")
}

func TestALinkThatHasNotAnsweredIsSentVotesButNoSigns(t *testing.T) {
	x := newExchange(t, Options{}, 1, 2)
	x.linkTo1().End(io.EOF)
	x.Wait(time.Second)
	x.Connect("s1:3888", "second link")
	x.Take()
	x.Omitted = append(x.Omitted, "Quorums")
	x.Tell(x.manager, tellAll{new(zab.Heartbeat)}, tellAll{&zab.Notification{Quorums: zab.Quorums{Active: lines(2)}}})
	x.Expect("to second link: Notification")
}

func TestALinkEndsWithEitherOfItsWorkers(t *testing.T) {
	x := newExchange(t, Options{}, 1, 2)
	x.linkTo1()
	x.Tell(x.manager, tell{1, (*zab.Notification)(nil)}) // on which the send-worker panics
	expect.Equal(t, x.Count("to election: linkDown id=1"), 1)
}
