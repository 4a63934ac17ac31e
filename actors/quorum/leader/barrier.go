package leader

import (
	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// barrier proves that the leader still leads. A follower answers a ping only
// while it has promised no higher epoch, so a quorum of answers shows that
// nobody had succeeded this leader when the ping left.
type barrier struct {
	pinged, confirmed zab.PingNumber
	pingWanted        bool
	pongs             Progress[zab.PingNumber]
	held              []heldNotice
}

type heldNotice struct {
	awaits zab.PingNumber
	to     zab.ServerID
	notice zab.Notice
}

// nextPing asks for a ping and returns its number. One already under way would
// prove nothing about this moment.
func (b *barrier) nextPing() zab.PingNumber {
	b.pingWanted = true
	return b.pinged + 1
}

func (l *leader) notify(ctx *stage.Context, msg contract.Notify) {
	notice := zab.Notice{After: l.history.Last(), Body: msg.Body, Urgent: msg.Urgent}
	if msg.Confirm {
		l.held = append(l.held, heldNotice{l.nextPing(), msg.To, notice})
	} else {
		l.deliver(ctx, msg.To, notice)
	}
}

func (l *leader) deliver(ctx *stage.Context, to zab.ServerID, notice zab.Notice) {
	if to == l.env.Self {
		l.pipeline.Deliver(ctx, notice)
	} else if i, ok := l.find(to); ok && l.learners[i].state == synced {
		ctx.Send(l.learners[i].handler, &notice)
	}
}

// confirm sends a ping if one is wanted, and releases what answers have proved.
func (l *leader) confirm(ctx *stage.Context) {
	if l.pingWanted {
		l.pingWanted = false
		l.pinged++
		l.pongs.Raise(l.env.Self, l.pinged)
		l.tellLive(ctx, &zab.Ping{Number: l.pinged})
	}
	before := l.confirmed
	if l.confirmed = l.pongs.Agreed(l.quorums, before); l.confirmed == before {
		return
	}
	for len(l.held) > 0 && l.held[0].awaits <= l.confirmed {
		l.deliver(ctx, l.held[0].to, l.held[0].notice)
		l.held = l.held[1:]
	}
	for _, learner := range l.learners {
		l.syncIfAllowed(ctx, learner)
	}
}
