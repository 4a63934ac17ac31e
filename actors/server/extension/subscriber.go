package extension

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
)

const (
	// What failed is tried again after a pause that doubles between these.
	firstRetry = 10 * time.Millisecond
	lastRetry  = 5 * time.Second
	// maxDelivery bounds the records that the user's actor is handed at a time.
	maxDelivery = 256
)

type (
	// applied is records in order. One without a zxid only says how far the history has come.
	applied  []zab.Record
	skipped  struct{}
	retryDue struct{}
)

// subscriber keeps an AfterCommit processor, with its queue and its position.
type subscriber struct {
	*keeper

	// These are shared with final, which must never wait.
	queued atomic.Int64
	// skippedThrough is the end of the latest gap, and announced says that the
	// mailbox holds word of it, so that the mailbox does not grow.
	skippedThrough atomic.Uint64
	announced      atomic.Bool

	queue []zab.Record
	// at is the last zxid that the processor has seen, or been told is in a gap.
	at zab.Zxid
	// out is with the user's actor.
	out *delivery
	// failing says that the head of the queue failed when last tried, and pausing
	// that it is too soon to try again.
	failing, pausing bool
	pause            stage.Backoff
	handled, gaps    uint64
}

func subscribe(ctx *stage.Context, k *keeper) *subscriber {
	s := &subscriber{keeper: k, pause: stage.Backoff{First: firstRetry, Most: lastRetry}}
	k.spawn(ctx, s)
	return s
}

// offer is called by final.
func (s *subscriber) offer(ctx *stage.Context, records []zab.Record) {
	size := int64(zab.SizeOf(records))
	if queued := s.queued.Load(); queued == 0 || queued+size <= int64(cmp.Or(s.Backlog, extend.DefaultBacklog)) {
		s.queued.Add(size)
		ctx.Send(s.self, applied(records))
		return
	}
	s.skippedThrough.Store(uint64(zab.Last(records)))
	if s.announced.CompareAndSwap(false, true) {
		ctx.Send(s.self, skipped{})
	}
}

func (s *subscriber) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case applied:
		s.queue = append(s.queue, m...)
	case skipped:
		s.announced.Store(false)
		if s.failing && s.out == nil {
			s.pop(len(s.queue)) // or one transaction that it can never take would block it for good
		}
		if through, last := zab.Zxid(s.skippedThrough.Load()), len(s.queue)-1; last >= s.lent() && s.queue[last].Zxid == 0 {
			s.queue[last].Prev = max(s.queue[last].Prev, through)
		} else {
			s.queue = append(s.queue, zab.Record{Prev: through})
		}
	case *delivery:
		if m == s.out {
			s.takeBack(ctx, nil)
		}
	case retryDue:
		s.pausing = false
	case lookDue:
		return s.onLook(ctx)
	default:
		return s.receive(ctx, msg)
	}
	return nil
}

// lent counts the records at the head of the queue that are out.
func (s *subscriber) lent() int {
	if s.out == nil {
		return 0
	}
	return len(s.out.records)
}

func (s *subscriber) onLook(ctx *stage.Context) error {
	hangs, err := s.look()
	switch {
	case hangs && s.isFunction && s.out != nil:
		s.takeBack(ctx, fmt.Errorf("%w within %v", errUnanswered, s.Timeout))
	case hangs:
		s.log.Warn().Err(s.absent).Msg("the processor hangs; transactions wait for it, up to its Backlog")
	}
	if s.out != nil || s.hangs() {
		s.lookLater(ctx)
	}
	return err
}

func (s *subscriber) Flush(ctx *stage.Context) error {
	if s.recheck(); s.out == nil && len(s.queue) > 0 && !s.pausing && s.absent == nil {
		n := min(len(s.queue), maxDelivery)
		s.out = &delivery{subscriber: s, records: s.queue[:n:n], progress: progress{at: s.at}}
		ctx.Send(s.current.Load().actor.Ref(), s.out)
		s.lookLater(ctx)
	}
	return nil
}

// takeBack ends the delivery that is out, and books what came of it.
func (s *subscriber) takeBack(ctx *stage.Context, failure error) {
	d := s.out
	d.mu.Lock()
	d.failure, d.over = cmp.Or(d.failure, failure), true
	failure, done := d.failure, d.progress
	d.mu.Unlock()
	if done.at > s.at {
		s.pause.Reset()
	}
	s.out, s.at, s.handled, s.gaps = nil, done.at, s.handled+done.handled, s.gaps+done.gaps
	s.pop(done.records)
	if s.failing = failure != nil; s.failing {
		s.logLine(zerolog.WarnLevel, "failure", failure.Error()).Str("reason", brief(failure.Error())).
			Stringer("after", s.at).Msg("the processor failed, and will be given the same again")
		s.pausing = true
		ctx.After(s.pause.Next(), retryDue{})
	}
}

func (s *subscriber) pop(n int) {
	for i := range n {
		if record := &s.queue[i]; record.Zxid != 0 {
			s.queued.Add(-int64(record.Size()))
		}
	}
	clear(s.queue[:n])
	s.queue = s.queue[n:]
}

func (s *subscriber) Describe() string {
	return s.describe(fmt.Sprintf("at %v: %d transactions, %d gaps, %d KiB waiting", s.at, s.handled, s.gaps, s.queued.Load()>>10))
}

// delivery is the head of the queue, in the hands of the user's actor.
type delivery struct {
	subscriber *subscriber
	decoder    pack.Decoder

	// mu lets the subscriber take the records back from a function that hangs.
	mu      sync.Mutex
	records []zab.Record
	progress
	// then is the progress once the message in hand is done with, if there is one.
	then    *progress
	failure error
	over    bool
}

type progress struct {
	at            zab.Zxid
	records       int
	handled, gaps uint64
}

func (*delivery) Content() stage.Message { return extend.Transaction{} }

func (d *delivery) Next() *actor.MessageEnvelope {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.over || d.failure != nil {
		return nil
	}
	if d.then != nil {
		d.progress, d.then = *d.then, nil
	}
	for ; d.progress.records < len(d.records); d.progress.records++ {
		record, then := &d.records[d.progress.records], d.progress
		if record.Prev > d.at {
			then.at, then.gaps, d.then = record.Prev, then.gaps+1, &then
			return &actor.MessageEnvelope{Message: extend.Gap{After: uint64(d.at), Through: uint64(record.Prev)}}
		}
		if record.Zxid <= d.at {
			continue
		}
		var shown extend.Transaction
		if shown, d.failure = d.show(record); d.failure != nil {
			return nil
		}
		if f := &d.subscriber.filter; f.isOpen() || slices.ContainsFunc(shown.Changes, f.wantsChange) {
			then.at, then.handled, d.then = record.Zxid, then.handled+1, &then
			return &actor.MessageEnvelope{Message: shown}
		}
		d.at = record.Zxid
	}
	return nil
}

func (d *delivery) Failed(err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failure = err
}

func (d *delivery) Report(ctx *stage.Context) { ctx.Send(d.subscriber.self, d) }

// show copies a transaction for the processor.
func (d *delivery) show(record *zab.Record) (extend.Transaction, error) {
	var tx txn.Txn
	d.decoder.Reset(record.Body)
	err := tx.Decode(&d.decoder)
	shown := extend.Transaction{Zxid: uint64(record.Zxid), Time: time.UnixMilli(tx.Time), Session: int64(tx.Session)}
	for _, change := range tx.Changes {
		if change.Op != jute.OpCheck {
			shown.Changes = append(shown.Changes, extend.Op{Kind: kindOf(change.Op), Path: change.Path, Data: bytes.Clone(change.Data)})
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
