package leader

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/internal/link"
	"github.com/troupe-zk/troupe/actors/quorum/internal/window"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// join ends a catch-up with what the leader holds in memory.
type join struct {
	batches   [][]zab.Record
	committed zab.Zxid
	config    *zab.Membership
}

// lastWord has a handler send one more message, and then close the link.
type lastWord struct{ message zab.Message }

// handler is a learner-handler: all that goes to one learner passes through its
// mailbox, in order, and nobody else writes to the socket.
type handler struct {
	env      *role.Env
	id       linkID
	observer bool
	link     *link.Link
	out      link.Writer

	// sent is where the learner's history ends once it has read all that is written.
	sent    zab.Zxid
	fetcher *fetcher // nil once the learner has joined the live stream
	// uncommitted is held back from an observer.
	uncommitted window.Window

	committed, applied zab.Zxid
	lag                uint64
	unanswered         bool
}

func handlerSpec(env *role.Env, id linkID, info zab.LearnerInfo, l *link.Link) stage.Spec {
	return stage.Spec{
		Name: "learner-handler-" + info.ID.String(), Kind: "learner-handler", OnFailure: stage.Stop, Blocking: true,
		New: stage.Instance(&handler{env: env, id: id, observer: info.Observer, link: l, fetcher: new(fetcher)}),
	}
}

func (h *handler) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case *zab.Proposal:
		h.propose(msg)
	case *zab.Commit:
		h.commit(msg)
	case *zab.Ping:
		if h.unanswered {
			h.lag = behind(h.applied, h.committed) // it is stalled, so its last word still holds
		}
		h.unanswered = true
		h.out.Add(msg)
	case lastWord:
		h.out.Add(msg.message)
		h.out.Flush(h.link)
		h.link.Close()
		ctx.Stop(ctx.Self())
	case zab.Message:
		h.out.Add(msg)
	case link.Event:
		if msg.Drained {
			return h.fetchMore(ctx)
		}
		if err := h.link.Add(msg); err != nil {
			return err
		}
		return h.read(ctx)
	case stage.Started:
		h.link.Adopt(ctx.Self())
		return h.read(ctx)
	case fetch:
		return h.startFetch(ctx, msg)
	case fetchNext:
		h.fetcher.queued = false
		return h.fetchMore(ctx)
	case join:
		h.join(ctx, msg)
	case stage.Stopping:
		h.link.Abort()
		h.fetcher.close()
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (h *handler) Flush(*stage.Context) error {
	if backlog := h.link.Backlog(); h.out.Len() > 0 && backlog > h.env.Limits.BacklogBytes && h.fetcher == nil {
		return fmt.Errorf("it has fallen %d bytes behind", backlog)
	}
	h.out.Flush(h.link)
	return nil
}

func (h *handler) read(ctx *stage.Context) error {
	h.link.Receive()
	return h.link.Read(link.AnyFrame, func(m zab.Message) error {
		if pong, ok := m.(*zab.Pong); ok {
			h.applied, h.unanswered = pong.Applied, false
			h.lag = behind(h.applied, h.committed)
		}
		ctx.Send(ctx.Parent(), fromLearner{h.id, m})
		return nil
	})
}

// behind counts the records of the newest epoch that applied lacks.
func behind(applied, committed zab.Zxid) uint64 {
	return uint64(committed - min(committed, max(applied, zab.NewZxid(committed.Epoch(), 0))))
}

func (h *handler) propose(proposal *zab.Proposal) {
	if h.observer {
		h.uncommitted.Add(proposal.Records)
		return
	}
	h.out.Add(proposal)
	h.sent = zab.Last(proposal.Records)
}

func (h *handler) commit(commit *zab.Commit) {
	h.committed = commit.Zxid
	if !h.observer {
		h.out.Add(commit)
		return
	}
	inform := zab.Inform{Commit: *commit}
	for records := h.uncommitted.Take(commit.Zxid); records != nil; records = h.uncommitted.Take(commit.Zxid) {
		inform.Records, h.sent = append(inform.Records, records...), zab.Last(records)
	}
	h.out.Add(&inform)
}

func (h *handler) join(ctx *stage.Context, msg join) {
	h.fetcher.close()
	h.fetcher, h.committed = nil, msg.committed
	ctx.RunInline()

	h.uncommitted = window.New(h.sent)
	for _, batch := range msg.batches {
		h.propose(&zab.Proposal{Records: batch})
	}
	for records := h.uncommitted.Take(msg.committed); records != nil; records = h.uncommitted.Take(msg.committed) {
		h.out.Add(&zab.Proposal{Records: records})
		h.sent = zab.Last(records)
	}
	h.out.Add(&zab.NewLeader{Last: h.sent, Config: msg.config})
}

func (h *handler) Describe() string {
	kind := "follower"
	if h.observer {
		kind = "observer"
	}
	if h.fetcher != nil {
		return fmt.Sprintf("%s, catching up, sent %v", kind, h.sent)
	}
	if h.applied == 0 && h.lag == 0 {
		return fmt.Sprintf("%s, sent %v", kind, h.sent) // it reports with its first pong
	}
	return fmt.Sprintf("%s, sent %v, applied %v, lag %d", kind, h.sent, h.applied, h.lag)
}
