package extension

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

// A failed call is made again after a pause that doubles between these.
const (
	firstRetry = 10 * time.Millisecond
	lastRetry  = 5 * time.Second
)

// Subscriber is final's way to an AfterCommit processor. It never makes final wait.
type Subscriber struct {
	ref     *stage.Ref
	backlog int64
	queued  atomic.Int64
	// skipped is the end of the latest gap, and announced says that the mailbox
	// holds word of it, so that a stalled processor's mailbox does not grow.
	skipped   atomic.Uint64
	announced atomic.Bool
}

type (
	applied  []zab.Record
	skipped  struct{}
	retryDue struct{}
)

// Subscribe spawns the actor of an AfterCommit processor.
func Subscribe(ctx *stage.Context, env Env, p extend.Processor) *Subscriber {
	f := &Subscriber{backlog: int64(cmp.Or(p.Backlog, extend.DefaultBacklog))}
	r := &reader{caller: newCaller(env, p, extend.DefaultCommitTimeout), feed: f, pause: stage.Backoff{First: firstRetry, Most: lastRetry}}
	f.ref = ctx.Spawn(r.spec("commit", r))
	return f
}

// Reach says where a tenure starts from. After a snapshot was loaded, that is beyond
// what the processor has seen.
func (f *Subscriber) Reach(ctx *stage.Context, at zab.Zxid) { ctx.Send(f.ref, applied{{Prev: at}}) }

// Offer hands over records that the tree has applied, unless too many wait.
func (f *Subscriber) Offer(ctx *stage.Context, records []zab.Record) {
	size := int64(zab.SizeOf(records))
	if queued := f.queued.Load(); queued == 0 || queued+size <= f.backlog {
		f.queued.Add(size)
		ctx.Send(f.ref, applied(records))
		return
	}
	f.skipped.Store(uint64(zab.Last(records)))
	if f.announced.CompareAndSwap(false, true) {
		ctx.Send(f.ref, skipped{})
	}
}

// reader keeps its queue and its position over restarts.
type reader struct {
	*caller
	feed *Subscriber
	// queue's entries without a zxid only say how far the history has come.
	queue []zab.Record
	// at is the last zxid that the processor has seen, or been told is in a gap.
	at            zab.Zxid
	failing       bool
	pause         stage.Backoff
	decoder       pack.Decoder
	handled, gaps uint64
}

func (r *reader) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case stage.Started:
		if r.failing {
			ctx.After(r.pause.Next(), retryDue{})
		}
	case retryDue:
		r.failing = false
	case applied:
		r.queue = append(r.queue, msg...)
	case skipped:
		r.feed.announced.Store(false)
		for r.failing && len(r.queue) > 0 {
			r.pop() // or one transaction that it can never take would block it for good
		}
		r.queue = append(r.queue, zab.Record{Prev: zab.Zxid(r.feed.skipped.Load())})
	case stage.Stopping:
		return nil
	}
	for !r.failing && len(r.queue) > 0 {
		if err := r.deliver(ctx, &r.queue[0]); errors.Is(err, errStopping) {
			return nil
		} else if err != nil {
			r.failing = true
			return err
		}
		r.pop()
		r.pause.Reset()
	}
	return nil
}

func (r *reader) pop() {
	if head := &r.queue[0]; head.Zxid != 0 {
		r.feed.queued.Add(-int64(head.Size()))
	}
	r.queue[0], r.queue = zab.Record{}, r.queue[1:]
}

func (r *reader) deliver(ctx *stage.Context, record *zab.Record) error {
	if record.Prev > r.at {
		if gap := (extend.Gap{After: uint64(r.at), Through: uint64(record.Prev)}); r.OnGap != nil {
			if err := errors.Join(r.call(ctx, func() error { return r.OnGap(gap) })); err != nil {
				return err
			}
		}
		r.at = record.Prev
		r.gaps++
	}
	if record.Zxid <= r.at {
		return nil
	}
	shown, err := r.show(record)
	if err == nil {
		err = errors.Join(r.call(ctx, func() error { return r.AfterCommit(shown) }))
	}
	if err == nil {
		r.at = record.Zxid
		r.handled++
	}
	return err
}

// show copies a transaction for the processor.
func (r *reader) show(record *zab.Record) (extend.Transaction, error) {
	var tx txn.Txn
	r.decoder.Reset(record.Body)
	err := tx.Decode(&r.decoder)
	shown := extend.Transaction{Zxid: uint64(record.Zxid), Time: time.UnixMilli(tx.Time), Session: int64(tx.Session)}
	for _, change := range tx.Changes {
		if change.Op != jute.OpCheck {
			shown.Changes = append(shown.Changes, extend.Op{Kind: kinds[change.Op], Path: change.Path, Data: bytes.Clone(change.Data)})
		}
	}
	switch tx.Kind {
	case txn.OpenSession:
		shown.Changes = append(shown.Changes, extend.Op{Kind: extend.OpenSession})
	case txn.CloseSession:
		shown.Changes = append(shown.Changes, extend.Op{Kind: extend.CloseSession})
	}
	return shown, err
}

func (r *reader) Describe() string {
	return fmt.Sprintf("at %v: %d transactions, %d gaps, %d KiB waiting", r.at, r.handled, r.gaps, r.feed.queued.Load()>>10)
}
