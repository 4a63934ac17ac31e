package learner

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// sendAck acknowledges what the log has made durable. The leader counts each
// acknowledgement as a copy on disk, so nothing else may send one.
type sendAck struct {
	link          *link.Link
	out           link.Writer
	durable, sent zab.Zxid
}

func sendAckSpec(l *link.Link, acknowledged zab.Zxid) stage.Spec {
	return stage.Spec{Name: "send-ack", OnFailure: stage.Escalate, New: stage.Instance(&sendAck{link: l, sent: acknowledged})}
}

func (s *sendAck) Receive(ctx *stage.Context, msg stage.Message) error {
	if synced, ok := msg.(logwriter.Synced); ok {
		s.durable = synced.Zxid
	} else {
		ctx.Unhandled(msg)
	}
	return nil
}

func (s *sendAck) Flush(*stage.Context) error {
	if s.durable > s.sent {
		s.sent = s.durable
		s.out.Add(&zab.Ack{Zxid: s.sent})
		s.out.Flush(s.link)
	}
	return nil
}

func (s *sendAck) Describe() string { return fmt.Sprintf("acknowledged %v", s.sent) }
