package leader

import (
	"errors"
	"io"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/snapshotter"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/persistence/store"
)

// fetch has a handler send the log through a zxid. The first one has the plan.
type fetch struct {
	plan    *Plan
	through zab.Zxid
}

type fetchNext struct{}

// ownFaultError is a handler's failure that is the leader's fault rather than
// the link's, and so ends the role.
type ownFaultError struct{ err error }

func (e *ownFaultError) Error() string { return e.err.Error() }

// fetcher is a catch-up's sources. It sends a chunk whenever the socket is
// empty, so a slow learner costs no memory.
type fetcher struct {
	active, queued bool
	through        zab.Zxid
	release        func()
	image          io.ReadCloser
	chunk          []byte
	cursor         *store.Cursor
}

func (h *handler) startFetch(ctx *stage.Context, msg fetch) error {
	f := h.fetcher
	f.active, f.through = true, msg.through
	if msg.plan != nil {
		f.release = h.env.Store.Hold()
		if err := h.open(ctx, *msg.plan); err != nil {
			return &ownFaultError{err}
		}
	}
	return h.fetchMore(ctx)
}

// open announces the method.
func (h *handler) open(ctx *stage.Context, plan Plan) (err error) {
	if purged := plan.From < h.env.History().Base; purged || plan.Method != Snap && h.imageIsSmaller(plan.From) {
		plan.Method = Snap
	}
	switch h.sent = plan.From; plan.Method {
	case Diff:
		h.out.Add(&zab.Diff{})
	case Trunc:
		h.out.Add(&zab.Trunc{After: plan.From})
	case Snap:
		if h.sent, h.fetcher.image, err = h.env.Service.Capture(); err != nil {
			return err
		}
		h.fetcher.chunk = make([]byte, h.env.Limits.ChunkBytes)
		h.out.Add(&zab.Snap{At: h.sent})
	}
	if plan.Method == Snap {
		metrics.SnapsSent.Inc(ctx.Metrics())
	} else {
		metrics.DiffsSent.Inc(ctx.Metrics())
	}
	ctx.Log().Info().Stringer("method", plan.Method).Stringer("from", h.sent).Msg("syncing a learner")
	return nil
}

// A SNAP costs the learner its clients' connections and a reload, so it is sent in
// place of the log only where that is both large and several times the image.
const (
	smallLogBytes = 8 << 20
	logsPerImage  = 4
)

func (h *handler) imageIsSmaller(from zab.Zxid) bool {
	sized, ok := h.env.Service.(contract.Sized)
	logBytes := h.env.Store.LogBytesAfter(from)
	return ok && logBytes > smallLogBytes && logBytes > logsPerImage*sized.ImageBytes()
}

func (h *handler) fetchMore(ctx *stage.Context) error {
	f := h.fetcher
	if f == nil || !f.active || f.queued || h.link.Backlog() > 0 {
		return nil
	}
	var err error
	switch {
	case f.image != nil:
		err = h.sendImage()
	case h.sent < f.through:
		err = h.sendLog()
	}
	if errors.Is(err, store.ErrPurged) {
		return err // it will dial again, and get a SNAP
	} else if err != nil {
		return &ownFaultError{err}
	}
	h.out.Flush(h.link)
	f.active = f.image != nil || h.sent < f.through
	ctx.Send(ctx.Parent(), catchingUp{h.id, h.sent, !f.active})
	if f.queued = f.active; f.queued {
		ctx.Send(ctx.Self(), fetchNext{})
	}
	return nil
}

func (h *handler) sendImage() error {
	f := h.fetcher
	data, end, err := snapshotter.ReadChunk(f.image, f.chunk)
	if err != nil {
		return err
	}
	h.out.Add(&zab.SnapChunk{Data: data})
	if end {
		f.closeImage()
	}
	return nil
}

func (h *handler) sendLog() (err error) {
	f := h.fetcher
	if f.cursor == nil {
		if f.cursor, err = h.env.Store.Read(h.sent); err != nil {
			return err
		}
	}
	records, err := logwriter.ReadRecords(f.cursor, f.through, h.env.Limits.ChunkBytes)
	if err != nil {
		return err
	}
	h.out.Add(&zab.Proposal{Records: records})
	h.sent = zab.Last(records)
	return nil
}

func (f *fetcher) closeImage() {
	if f.image != nil {
		_ = f.image.Close() // only releases memory
		f.image, f.chunk = nil, nil
	}
}

func (f *fetcher) close() {
	if f == nil {
		return
	}
	f.closeImage()
	if f.cursor != nil {
		f.cursor.Close()
	}
	if f.release != nil {
		f.release()
	}
}
