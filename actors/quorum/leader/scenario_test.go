package leader

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/roletest"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
)

// play is the world around server 1, which leads. A learner's link has its server id.
type play struct {
	t       *testing.T
	l       *leadership
	now     stage.Instant
	applied zab.Zxid
	// storing holds what the sync actor has yet to send back.
	storing []stage.Message
	lines   []string
}

// TestScenarios runs the files in testdata. Each command is an event, and is followed
// by the effects that it has.
//
//	lead ... [saw-history] [upgrade]    a new role; see roletest.Args.Start
//	established ...          the same, after a discovery and a sync that all members complete
//	info id=N [accepted=N] [blank] [unbound] [observer] [damaged] [old-release] [first-protocol] [holds]
//	     [founder] [other-ensemble] [former] [saw-history] [version=E.C]
//	ackepoch id=N epoch=N [log=(E.C,...)] [repeated] [wants-snap]
//	fetched | fetching id=N through=E.C    its handler has sent the log that far
//	acknewleader | ack id=N zxid=E.C
//	pong id=N number=N
//	request | goodbye | lose id=N
//	stored                   the oldest write of the meta file is durable
//	logged | applied zxid=E.C
//	propose through=E.C [members=(...)] [moved] [size=BYTES]
//	sync | notify id=N       the service asks for a notice, confirmed or not
//	compared id=N [same]
//	tick [times=N] [answered=(ID,...)] [late=MS]    half a tick passes; only the last one's effects show
//	resign | drained | exhausted | drain-overdue | hang-up-overdue
//	meta                     more of what the meta file holds
func TestScenarios(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		p := &play{t: t}
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			p.lines = nil
			p.run(roletest.Args{T: t, TestData: d})
			return roletest.Lines(p.lines)
		})
	})
}

func (p *play) run(a roletest.Args) {
	id := a.Int("id")
	switch a.Cmd {
	case "lead", "established":
		*p = play{t: p.t, now: 1, l: lead(a.Start(), Nomination{SawHistory: a.HasArg("saw-history"), Upgrade: a.HasArg("upgrade")}, 1, rand.New(rand.NewPCG(1, 1)))}
		if p.flush(); a.Cmd == "established" {
			p.establish()
		}
	case "info":
		p.info(id, infoOf(a))
	case "ackepoch":
		p.hear(id, &zab.AckEpoch{Counts: !a.HasArg("repeated"), CurrentEpoch: zab.Epoch(a.Int("epoch")), History: a.History("log"), WantsSnap: a.HasArg("wants-snap")})
	case "fetched", "fetching":
		p.step(catchingUp{linkID(id), a.Zxid("through"), a.Cmd == "fetched"})
	case "meta":
		p.lines = []string{roletest.Meta(p.l.meta)}
	case "acknewleader":
		p.hear(id, &zab.AckNewLeader{Zxid: a.Zxid("zxid")})
	case "ack":
		p.hear(id, &zab.Ack{Zxid: a.Zxid("zxid")})
	case "pong":
		p.hear(id, &zab.Pong{Number: zab.PingNumber(a.Int("number"))})
	case "request":
		p.hear(id, new(zab.Request))
	case "goodbye":
		p.hear(id, new(zab.Goodbye))
	case "stored":
		p.stored()
	case "applied":
		p.applied = a.Zxid("zxid")
		p.flush()
	case "propose":
		records := roletest.Sized(a.Int("size"), roletest.Records(p.l.stream.history.Last(), a.Zxid("through")))
		last := &records[len(records)-1]
		if last.Config = a.Membership("members", last.Zxid); a.HasArg("moved") {
			last.Config.Members[0].PeerPort++
		}
		p.step(contract.Propose{Records: records})
	case "tick":
		for range max(1, a.Int("times")) {
			var answering []int
			a.MaybeScanArgs(p.t, "answered", &answering)
			for _, id := range answering {
				p.hear(id, new(zab.Pong))
			}
			p.lines, p.now = nil, p.now.Add(p.l.start.Timing.Tick/2+time.Duration(a.Int("late"))*time.Millisecond)
			p.step(tickDue{})
		}
	default:
		p.step(map[string]stage.Message{
			"lose": linkLost{linkID(id), "reset"}, "logged": ownAck{Zxid: a.Zxid("zxid")}, "sync": contract.Notify{To: zab.ServerID(id), Confirm: true},
			"compared": contract.Compared{Learner: zab.ServerID(id), Same: a.HasArg("same")},
			"resign":   role.Resign{}, "drained": contract.Drained{}, "exhausted": contract.Exhausted{}, "drain-overdue": drainOverdue,
			"hang-up-overdue": hangUpOverdue, "notify": contract.Notify{To: zab.ServerID(id)},
		}[a.Cmd])
	}
}

func infoOf(a roletest.Args) zab.LearnerInfo {
	info := zab.LearnerInfo{
		AcceptedEpoch: zab.Epoch(a.Int("accepted")), Observer: a.HasArg("observer"), Damaged: a.HasArg("damaged"), Holds: a.HasArg("holds"),
		Blank: a.HasArg("blank"), HasHistory: !a.HasArg("blank"), Speaks: zab.NewestProtocol,
	}
	if !info.Blank && !a.HasArg("unbound") {
		info.Ensemble, info.Bound, info.Protocol = roletest.Ensemble, true, zab.NewestProtocol
	}
	if a.HasArg("other-ensemble") {
		info.Ensemble += 4
	}
	if a.HasArg("former") {
		info.Former = roletest.Ensemble
	}
	info.Bound, info.SawHistory, info.ConfigVersion = info.Bound && !a.HasArg("founder"), a.HasArg("saw-history"), a.Zxid("version")
	if a.HasArg("old-release") {
		info.Speaks = zab.FirstProtocol
	}
	if a.HasArg("old-release") || a.HasArg("first-protocol") {
		info.Protocol = zab.FirstProtocol
	}
	return info
}

// establish takes every member that is listed through to UPTODATE, and prints nothing.
func (p *play) establish() {
	start, last := p.l.start, p.l.start.Log.Last()
	for _, member := range start.Quorums.Active.Members[1:] {
		info := start.Info(false)
		info.Observer = member.Observer
		p.info(int(member.ID), info)
	}
	for range 4 {
		for len(p.storing) > 0 {
			p.stored()
		}
		for _, learner := range p.l.learners {
			switch id := int(learner.link); learner.state {
			case asked:
				p.hear(id, &zab.AckEpoch{Counts: true, CurrentEpoch: start.Meta.CurrentEpoch, History: start.Log})
			case fetching:
				p.step(catchingUp{learner.link, last, true})
				p.hear(id, &zab.AckNewLeader{Zxid: last})
			default:
			}
		}
	}
	p.applied = last
	p.flush()
	p.lines = []string{p.l.String()}
}

func (p *play) info(id int, info zab.LearnerInfo) {
	info.ID = zab.ServerID(id)
	p.step(linkOpened{link: linkID(id), info: info, verify: func(string) error { return nil }})
}

func (p *play) hear(id int, message zab.Message) { p.step(fromLearner{linkID(id), message}) }

func (p *play) stored() {
	done := p.storing[0]
	p.storing = p.storing[1:]
	p.step(done)
}

func (p *play) step(event stage.Message) {
	if event == nil {
		p.t.Fatal("unknown command")
	}
	effects, err := p.l.step(p.now, event)
	expect.OK(p.t, err)
	p.note(effects)
	p.flush()
}

func (p *play) flush() { p.note(p.l.flush(p.now, p.applied)) }

func (p *play) note(effects []role.Effect) {
	for _, effect := range effects {
		if write, ok := effect.(logwriter.StoreMeta); ok {
			p.storing = append(p.storing, write.Done)
		}
		p.lines = append(p.lines, describe(effect))
	}
}

func describe(effect role.Effect) string {
	switch e := effect.(type) {
	case toLearner:
		return fmt.Sprintf("to %d: %s", e.link, describe(e.message))
	case zab.Message:
		return roletest.Message(e)
	case lastWord:
		return describe(e.message)
	case fetch:
		if e.plan == nil {
			return "the log through " + roletest.Z(e.through)
		} else if e.plan.Method == Snap {
			return "SNAP, and the log through " + roletest.Z(e.through)
		}
		return fmt.Sprintf("%v from %s, and the log through %s", e.plan.Method, roletest.Z(e.plan.From), roletest.Z(e.through))
	case join:
		if n := len(e.batches); n > 0 {
			return "what is in memory through " + roletest.Z(zab.Last(e.batches[n-1])) + ", then NEWLEADER"
		}
		return "NEWLEADER"
	case hangUp:
		return fmt.Sprintf("hang up on %d", e.link)
	case beginTenure:
		return fmt.Sprintf("start the service, failover %v", e.failover)
	case commitThrough:
		return "apply through " + roletest.Z(e.zxid)
	case ownNotice:
		return "own notice behind " + roletest.Z(e.After)
	case toService:
		if _, ok := e.message.(contract.Followers); !ok {
			return fmt.Sprintf("to the service: %T", e.message)
		}
	case role.Wait:
		if e.Event == drainOverdue {
			return fmt.Sprint("wait ", e.Time, " at most")
		}
	case enterSync, showLearners, refused:
	default:
		return roletest.Effect(effect)
	}
	return ""
}
