package processor

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/answer"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/watch"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// stepsPerLock bounds how long readers of the tree wait for final.
const stepsPerLock = 512

// final is the tree's only writer. It applies transactions, fires watches, and
// answers every request that went through the chain.
type final struct {
	opts   *Options
	tenure *chain.Tenure
	tree   *tree.Tree

	clients   map[uint64]*client
	bySession map[jute.SessionID]*client
	watches   watch.Table[*client]
	// addressed are the clients that have output waiting.
	addressed []*client
	repaid    repaid
	// config is the newest membership that the tenure has shown.
	config *zab.Membership
	digestCheck

	decoder  pack.Decoder
	txn      txn.Txn
	effects  []tree.Effect
	watchers []*client
}

func newFinal(opts *Options, tenure *chain.Tenure) *final {
	f := &final{opts: opts, tenure: tenure, tree: opts.Tree, clients: map[uint64]*client{}, bySession: map[jute.SessionID]*client{}}
	if tenure.Role == zab.Leading {
		f.own = new(digests)
	}
	return f
}

func (f *final) Receive(ctx *stage.Context, msg stage.Message) error {
	switch m := msg.(type) {
	case *work:
		return f.work(ctx, m)
	case stage.Started:
		for _, subscriber := range f.opts.Subscribers {
			subscriber.Reach(ctx, f.tree.Applied())
		}
	case contract.Serve:
		return f.locked(ctx, func() error {
			f.serve(ctx, m.Config)
			return nil
		})
	case digestDue:
		f.reportDigest(ctx)
	case learnerDigest:
		f.own.report(m)
		f.compareDigests(ctx)
	case ListWatches:
		m.Reply <- f.listWatches()
	case stage.Stopping:
		f.opts.Watches.Store(0)
	}
	return nil
}

func (f *final) serve(ctx *stage.Context, config *zab.Membership) {
	// The record of a later change may have overtaken Serve.
	if f.config == nil || config.Version > f.config.Version {
		f.tree.SetConfig(config)
		f.announce(ctx, config)
	}
	f.noteDigest()
	ctx.Send(f.opts.Clients, chain.Serving{Tenure: f.tenure})
	f.tenure.Announce()
}

func (f *final) announce(ctx *stage.Context, config *zab.Membership) {
	if f.config = config; config != nil {
		ctx.Send(f.opts.Clients, chain.Reconfigured{Config: config})
	}
}

func (f *final) work(ctx *stage.Context, w *work) error {
	for steps := range slices.Chunk(w.steps, stepsPerLock) {
		if err := f.locked(ctx, func() error { return f.run(ctx, steps) }); err != nil {
			return err
		}
	}
	if f.repaid.Requests > 0 {
		ctx.Send(f.tenure.Requests, f.repaid)
		f.repaid = repaid{}
	}
	f.opts.Watches.Store(int64(f.watches.Count()))
	if w.through == 0 {
		return nil
	}
	ctx.Send(cmp.Or(f.tenure.ToBeApplied, f.tenure.Applied), contract.Applied{Zxid: w.through})
	for _, subscriber := range f.opts.Subscribers {
		for _, records := range w.records {
			subscriber.Offer(ctx, records)
		}
	}
	f.compareDigests(ctx)
	return nil
}

// locked runs change under the tree's lock, and posts its output before unlocking,
// so that no connection can read a change ahead of the event that announces it.
func (f *final) locked(ctx *stage.Context, change func() error) (err error) {
	f.tree.Lock()
	defer f.tree.Unlock()
	finished := false
	defer func() {
		if !finished {
			f.tenure.Close() // the tree may be half changed, and events are lost
		}
	}()
	if err := change(); err != nil {
		return err
	}
	for _, c := range f.addressed {
		ctx.Send(c.ref, c.out)
		c.out = nil
	}
	clear(f.addressed)
	f.addressed, finished = f.addressed[:0], true
	return nil
}

func (f *final) run(ctx *stage.Context, steps []step) error {
	for _, s := range steps {
		if s.record != nil {
			if err := f.apply(ctx, s.record); err != nil {
				return err
			}
		}
		if s.batch != nil {
			f.answer(ctx, s)
		}
		if s.record != nil && f.txn.Kind == txn.CloseSession {
			f.hangUp(f.bySession[f.txn.Session], "its session is over")
		}
		if s.endsBatch() {
			f.repaid.Requests += len(s.batch.Requests)
			f.repaid.Bytes += s.batch.Bytes
		}
	}
	return nil
}

func (f *final) apply(ctx *stage.Context, record *zab.Record) (err error) {
	f.decoder.Reset(record.Body)
	if err := f.txn.Decode(&f.decoder); err != nil {
		return fmt.Errorf("reading %v: %w", record.Zxid, err)
	}
	if f.effects, err = f.tree.Apply(record, &f.txn, f.effects[:0]); err != nil {
		return err
	}
	f.noteDigest()
	if f.watches.Count() > 0 {
		f.fireWatches(record)
	}
	// A standalone server may be replaying the log that it wrote as a member.
	if record.Config != nil && f.tenure.Role != zab.Standalone {
		f.announce(ctx, record.Config)
	}
	return nil
}

func (f *final) answer(ctx *stage.Context, s step) {
	r, c := s.request(), f.clients[s.batch.Conn]
	if s.record != nil && f.opts.Audit {
		f.audit(ctx, s)
	}
	switch {
	case r.Op == relay.OpConnect:
		f.admit(ctx, s)
	case c == nil: // it has gone, or was hung up on
	case r.Op == relay.OpDisconnect:
		f.forget(c)
	default:
		c.ids = s.batch.Identities
		f.output(c).Answered++
		if s.record != nil {
			f.answerWrite(c, r)
		} else {
			f.answerLocally(c, r)
		}
	}
}

func (f *final) answerWrite(c *client, r *relay.Request) {
	if r.Op != jute.OpCreateSession { // the client did not ask for its upgrade
		answer.Write(&c.out.Frames, f.tree, r, &f.txn, f.effects)
	}
	if f.txn.Kind == txn.Failed && (f.txn.Code == jute.SessionMoved || r.Op == jute.OpCreateSession) {
		f.hangUp(c, "its session has moved, or could not be made a global one")
	}
}

// answerLocally answers a request that took no zxid.
func (f *final) answerLocally(c *client, r *relay.Request) {
	w, zxid := &c.out.Frames, f.tree.Applied()
	switch {
	case r.Op == jute.OpAuth || r.Op == jute.OpSASL:
		start := w.BeginReply(r.Xid, 0, r.Refusal)
		w.Raw(r.Body)
		w.EndFrame(start)
	case r.Op == jute.OpError && r.Refusal == jute.Unimplemented:
		answer.Bare(w, r.Xid, jute.NoZxid, r.Refusal)
	case r.Op == jute.OpError:
		answer.Bare(w, r.Xid, 0, r.Refusal)
	case r.Refusal != jute.OK || r.Op == jute.OpCloseSession:
		answer.Bare(w, r.Xid, zxid, r.Refusal)
	case r.Op == jute.OpSync:
		answerSync(w, r, zxid)
	case !f.manageWatches(c, r):
		reader := f.opts.Reader(c.session, c.ids)
		if wanted := reader.Read(w, r); wanted.Mode != 0 {
			f.watches.Add(&c.Watcher, wanted.Path, wanted.Mode)
		}
	}
	if c.Bytes() > maxWatchBytes {
		f.hangUp(c, fmt.Sprintf("its watches take over %d MiB", maxWatchBytes>>20))
	}
}

func answerSync(w *jute.Writer, r *relay.Request, zxid zab.Zxid) {
	body := jute.NewReader(r.Body)
	path := body.Buffer()
	if body.Err() != nil {
		answer.Bare(w, r.Xid, zxid, jute.MarshallingError)
		return
	}
	start := w.BeginReply(r.Xid, zxid, jute.OK)
	w.Buffer(path)
	w.EndFrame(start)
}

func (f *final) Describe() string {
	return fmt.Sprintf("applied through %v, connections: %d, watches: %d", f.tree.Applied(), len(f.clients), f.watches.Count())
}
