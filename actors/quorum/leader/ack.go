package leader

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/stage"
)

// ownAck is the leader's acknowledgement of its own proposals.
type ownAck logwriter.Synced

// ack turns what the leader's log has made durable into one cumulative
// acknowledgement. Until then the leader does not count itself.
type ack struct{ pending ownAck }

func ackSpec() stage.Spec {
	return stage.Spec{Name: "ack", OnFailure: stage.Escalate, New: stage.Instance(new(ack))}
}

func (a *ack) Receive(ctx *stage.Context, msg stage.Message) error {
	if synced, ok := msg.(logwriter.Synced); ok {
		a.pending = ownAck{synced.Zxid, a.pending.Bytes + synced.Bytes}
	} else {
		ctx.Unhandled(msg)
	}
	return nil
}

func (a *ack) Flush(ctx *stage.Context) error {
	if a.pending.Bytes > 0 {
		ctx.Send(ctx.Parent(), a.pending)
		a.pending.Bytes = 0
	}
	return nil
}

func (a *ack) Describe() string { return fmt.Sprintf("acknowledged %v", a.pending.Zxid) }
