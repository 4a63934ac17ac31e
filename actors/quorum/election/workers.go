package election

import (
	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// sendWorker is a queue of one slot, in which the newest notification wins.
type sendWorker struct {
	link *link.Link
	slot *zab.Notification
}

// drained wakes a send-worker whose socket was full.
type drained struct{}

func sendWorkerSpec(id zab.ServerID, l *link.Link) stage.Spec {
	return stage.Spec{
		Name: "send-worker-" + id.String(), Kind: "send-worker", OnFailure: stage.Stop,
		New: stage.Instance(&sendWorker{link: l}),
	}
}

func (w *sendWorker) Receive(_ *stage.Context, msg stage.Message) error {
	if n, ok := msg.(*zab.Notification); ok {
		next := *n
		// An answer that replaces a question still asks it.
		next.Reply = n.Reply && (w.slot == nil || w.slot.Reply)
		w.slot = &next
	}
	return nil
}

func (w *sendWorker) Flush(*stage.Context) error {
	if w.slot != nil && w.link.Backlog() == 0 {
		w.link.Send(w.slot)
		w.slot = nil
	}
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
