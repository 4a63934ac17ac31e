package quorum

import (
	"errors"
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio"
)

// ports is how other members reach this one.
type ports struct {
	// own is the server line that is bound.
	own                    zab.Member
	peerPort, electionPort port
	greeter                link.Greeter
	parked                 []parked
}

// port is one of the member's two listeners, which a new membership can move.
type port struct {
	addr      string
	listener  netio.Listener
	accepting bool
}

// bind listens at the member's current addresses. One that the membership does
// not list stays where it was.
func (p *peerActor) bind() error {
	if own, listed := p.config.Member(p.opts.Self); listed {
		p.own = own
	}
	if p.own.Host == "" {
		return nil
	}
	// Both go first, in case they have changed places.
	p.peerPort.closeUnless(p.own.PeerAddr())
	p.electionPort.closeUnless(p.own.ElectionAddr())
	if err := p.listen(&p.peerPort, "peer", p.own.PeerAddr()); err != nil {
		return err
	}
	return p.listen(&p.electionPort, "election", p.own.ElectionAddr())
}

func (p *peerActor) listen(port *port, name, addr string) error {
	if port.listener != nil {
		return nil
	}
	bound := addr
	if p.opts.Listen != nil {
		bound = p.opts.Listen(addr)
	}
	listener, err := p.opts.Network.Listen(bound)
	if err != nil {
		return fmt.Errorf("the %s port of server.%d: %w", name, p.opts.Self, err)
	}
	port.addr, port.listener = addr, listener
	return nil
}

func (p *peerActor) unbind() {
	p.peerPort.closeUnless("")
	p.electionPort.closeUnless("")
}

func (p *port) closeUnless(addr string) {
	if p.listener != nil && p.addr != addr {
		p.listener.Close()
		*p = port{}
	}
}

func (p *port) acceptFor(owner *stage.Ref) {
	if p.listener != nil && !p.accepting {
		p.accepting = true
		p.listener.Accept(func(conn netio.Conn) { owner.Post(link.Accepted{Conn: conn}) })
	}
}

// parked is a learner that dialled in before this member knew that it leads.
type parked struct {
	link.Greeted
	timer *stage.Timer
}

type parkedTooLong struct{ link *link.Link }

// greet gives a learner to the leader, or lets it wait a tick for there to be one.
func (p *peerActor) greet(ctx *stage.Context, greeted link.Greeted) error {
	if _, ok := greeted.First.(*zab.LearnerInfo); !ok {
		return errors.New("this is the peer port, and it spoke as to the election port")
	}
	if p.playing == zab.Leading && !p.ending {
		ctx.Send(p.role, greeted)
		return nil
	}
	if len(p.parked) == zab.MaxMembers {
		p.turnAway(p.parked[0].Link)
	}
	p.parked = append(p.parked, parked{greeted, ctx.After(p.opts.Timing.Tick, parkedTooLong{greeted.Link})})
	return nil
}

func (p *peerActor) turnAway(l *link.Link) {
	i := slices.IndexFunc(p.parked, func(waiting parked) bool { return waiting.Link == l })
	p.parked[i].timer.Stop()
	p.parked = slices.Delete(p.parked, i, i+1)
	l.Abort()
}

// unpark sends the waiting learners to a leader, or with nil hangs up on them.
func (p *peerActor) unpark(ctx *stage.Context, leader *stage.Ref) {
	for _, waiting := range p.parked {
		waiting.timer.Stop()
		if leader == nil {
			waiting.Discard()
		} else {
			ctx.Send(leader, waiting.Greeted)
		}
	}
	p.parked = nil
}
