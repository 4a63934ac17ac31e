package election

import (
	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// sendWorker is a queue with one slot for each kind of message, in which the newest wins.
type sendWorker struct {
	link         *link.Link
	out          link.Writer
	notification *zab.Notification
	// signs holds a heartbeat, an inquiry and an inquiry's reply.
	signs [3]zab.Message
}

// drained wakes a send-worker whose socket was full.
type drained struct{}

func sendWorkerSpec(id zab.ServerID, l *link.Link) stage.Spec {
	return stage.Spec{
		Name: "send-worker-" + id.String(), Kind: "send-worker", OnFailure: stage.Stop,
		New: stage.Instance(&sendWorker{link: l}),
	}
}

func (w *sendWorker) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case *zab.Notification:
		next := *m
		// An answer that replaces a question still asks it.
		next.Reply = m.Reply && (w.notification == nil || w.notification.Reply)
		w.notification = &next
	case *zab.Heartbeat:
		w.signs[0] = m
	case *zab.Inquiry:
		w.signs[1] = m
	case *zab.InquiryReply:
		w.signs[2] = m
	case drained:
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (w *sendWorker) Flush(*stage.Context) error {
	if w.link.Backlog() > 0 {
		return nil
	}
	if w.notification != nil {
		w.out.Add(w.notification)
	}
	for _, sign := range w.signs {
		if sign != nil {
			w.out.Add(sign)
		}
	}
	w.notification, w.signs = nil, [3]zab.Message{}
	w.out.Flush(w.link)
	return nil
}

// arrived is a message from a recv-worker.
type arrived struct {
	from    zab.ServerID
	link    *link.Link
	message zab.Message
}

// recvWorker decodes one link, so that a malformed frame costs only that link.
type recvWorker struct {
	id     zab.ServerID
	link   *link.Link
	sender *stage.Ref
}

func recvWorkerSpec(id zab.ServerID, l *link.Link, sender *stage.Ref) stage.Spec {
	return stage.Spec{
		Name: "recv-worker-" + id.String(), Kind: "recv-worker", OnFailure: stage.Stop,
		New: stage.Instance(&recvWorker{id, l, sender}),
	}
}

func (w *recvWorker) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case stage.Started:
		w.link.Adopt(ctx.Self())
		return w.read(ctx)
	case link.Event:
		if msg.Drained {
			ctx.Send(w.sender, drained{})
		} else if w.link.Add(msg) == nil {
			return w.read(ctx)
		} else {
			ctx.Stop(ctx.Self()) // a closed link is routine, not a failure
		}
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (w *recvWorker) read(ctx *stage.Context) error {
	w.link.Receive()
	return w.link.Read(link.SmallFrame, func(m zab.Message) error {
		ctx.Send(ctx.Parent(), arrived{w.id, w.link, m})
		return nil
	})
}
