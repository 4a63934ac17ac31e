package election

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/troupe-zk/troupe/messages/zab"
)

// room runs polls against each other with every message delivered in order.
type room struct {
	config *zab.Membership
	polls  map[zab.ServerID]*Poll
	queue  []letter
}

type letter struct {
	from, to     zab.ServerID
	notification zab.Notification
}

// TestScenarios runs the files in testdata. Their commands are
//
//	ensemble voters=N [observers=N] [weightless=ID]
//	look id=N [epoch=N] [counter=N] [zxid-epoch=N]   start, or start again
//	     [blank=1] [bound=ENSEMBLE] [failed-to-join=ID] [unreachable=1]
//	     [lines=N]                                   its file lists only the first N
//	back id=N candidate=N                            it votes so, as the first release may
//	explain id=N                                     what it tells its operator
//	freeze id=N                                      it hears and says nothing more
//	down id=N                                        every link to it is reset
//	wait                                             the finalize wait passes
//	establish epoch=N
//
// and each prints where everyone stands once the messages have been delivered.
func TestScenarios(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		r := new(room)
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			arg := func(name string) (n int) {
				d.MaybeScanArgs(t, name, &n)
				return n
			}
			if d.Cmd == "explain" {
				return r.polls[zab.ServerID(arg("id"))].Explain()
			}
			r.run(t, d.Cmd, arg)
			r.deliver()
			return r.String()
		})
	})
}

func (r *room) run(t *testing.T, command string, arg func(string) int) {
	id := zab.ServerID(arg("id"))
	switch command {
	case "ensemble":
		*r = room{config: new(zab.Membership), polls: map[zab.ServerID]*Poll{}}
		for i := 1; i <= arg("voters")+arg("observers"); i++ {
			r.config.Members = append(r.config.Members, zab.Member{ID: zab.ServerID(i), Observer: i > arg("voters"), Weight: 1})
		}
		if id := arg("weightless"); id > 0 {
			r.config.Grouped, r.config.Members[id-1].Weight = true, 0
		}
	case "look":
		if r.polls[id] == nil {
			r.polls[id] = NewPoll(id)
		}
		position := zab.Position{Epoch: zab.Epoch(arg("epoch")), Zxid: zab.NewZxid(zab.Epoch(arg("zxid-epoch")), uint32(arg("counter")))}
		standing := Standing{
			Position: position, Quorums: zab.Quorums{Active: r.config}, Abstains: !r.config.IsVoter(id), HasHistory: arg("blank") == 0,
			Ensemble: zab.EnsembleID(arg("bound")), Bound: arg("bound") != 0,
		}
		if n := arg("lines"); n > 0 {
			standing.Quorums.Active = &zab.Membership{Members: r.config.Members[:n]}
		}
		if earlier := r.polls[id].standing; earlier.Bound {
			standing.Ensemble, standing.Bound = earlier.Ensemble, true
		}
		if failed := zab.ServerID(arg("failed-to-join")); failed != 0 {
			standing.FailedToJoin, standing.Unreachable = &failed, arg("unreachable") != 0
		}
		r.polls[id].Look(standing)
		r.broadcast(id)
	case "back":
		r.polls[id].vote.Leader = zab.ServerID(arg("candidate"))
		r.broadcast(id)
	case "freeze":
		delete(r.polls, id)
	case "down":
		delete(r.polls, id)
		r.each(func(p *Poll) { p.Lose(id); r.settleAt(p, Decided) })
	case "wait":
		r.each(func(p *Poll) { r.settleAt(p, Leaning) })
	case "establish":
		r.each(func(p *Poll) { p.Establish(zab.Epoch(arg("epoch")), 1, zab.NewestProtocol) })
	default:
		t.Fatalf("unknown command %q", command)
	}
}

func (r *room) each(f func(*Poll)) {
	for _, member := range r.config.Members {
		if p := r.polls[member.ID]; p != nil {
			f(p)
		}
	}
}

func (r *room) broadcast(from zab.ServerID) {
	r.each(func(p *Poll) {
		if p.self != from {
			r.queue = append(r.queue, letter{from, p.self, r.polls[from].Notification()})
		}
	})
}

func (r *room) settleAt(p *Poll, least Verdict) {
	if verdict, vote, round := p.Count(); p.role == zab.Looking && verdict >= least {
		p.Settle(vote, round)
		r.broadcast(p.self)
	}
}

func (r *room) deliver() {
	for len(r.queue) > 0 {
		l := r.queue[0]
		r.queue = slices.Delete(r.queue, 0, 1)
		p := r.polls[l.to]
		if reaction := p.Hear(l.from, l.notification); reaction == TellAll {
			r.broadcast(l.to)
		} else if reaction == TellSender {
			notification := p.Notification()
			notification.Reply = true
			r.queue = append(r.queue, letter{l.to, l.from, notification})
		}
		r.settleAt(p, Decided)
	}
}

func (r *room) String() string {
	var b strings.Builder
	r.each(func(p *Poll) {
		fmt.Fprintf(&b, "%d %v, round %d, for %v", p.self, p.role, p.round, p.vote)
		if p.Hopeless() {
			b.WriteString(", hopeless")
		}
		b.WriteByte('\n')
	})
	return b.String()
}
