package processor

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/txn"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// stepsPerLock bounds how long readers of the tree wait for final.
const stepsPerLock = 512

// final is the tree's only writer. It applies transactions, fires watches, and
// answers every request that went through the chain. Since nobody else changes the
// tree, it reads without any lock.
type final struct {
	opts   *Options
	tenure *chain.Tenure
	tree   *tree.Tree
	locked bool

	// addressed are the clients that have output waiting. It is urgent if it holds
	// an event or a hang-up.
	addressed []*chain.Client
	urgent    bool
	repaid    repaid
	// config is the newest membership that the tenure has shown.
	config *zab.Membership
	digestCheck

	decoder  pack.Decoder
	txn      txn.Txn
	effects  []tree.Effect
	watchers []*chain.Client
	metrics  *metrics.Set
}

func newFinal(opts *Options, tenure *chain.Tenure) *final {
	f := &final{opts: opts, tenure: tenure, tree: opts.Tree}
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
		f.metrics = ctx.Metrics()
		f.opts.Users.Reach(ctx, f.tree.Applied())
	case contract.Serve:
		return f.guarded(ctx, func() error {
			f.serve(ctx, m.Config)
			return nil
		})
	case digestDue:
		f.reportDigest(ctx)
	case learnerDigest:
		f.own.report(m)
		f.compareDigests(ctx)
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (f *final) serve(ctx *stage.Context, config *zab.Membership) {
	// The record of a later change may have overtaken Serve.
	if f.config == nil || config.Version > f.config.Version {
		f.showConfig(config)
		f.announce(ctx, config)
	}
	f.noteDigest()
	ctx.Send(f.opts.Clients, chain.Serving{Tenure: f.tenure})
	f.tenure.Announce()
	f.opts.Users.Announce(ctx, f.tenure)
}

// showConfig puts the active membership in the config node. That can be news
// without any record, and a kept connection may be watching.
func (f *final) showConfig(config *zab.Membership) {
	f.lock()
	node, _ := f.tree.Find(tree.ConfigPath)
	before := bytes.Clone(node.Data())
	f.tree.SetConfig(config)
	if node, _ = f.tree.Find(tree.ConfigPath); !bytes.Equal(before, node.Data()) {
		f.fireConfig()
	}
}

func (f *final) announce(ctx *stage.Context, config *zab.Membership) {
	if f.config = config; config == nil {
		return
	}
	ctx.Send(f.opts.Clients, chain.Reconfigured{Config: config})
	if f.tenure.Role == zab.Leading {
		f.tenure.SetAlone(config.IsQuorum(func(id zab.ServerID) bool { return id == f.tenure.Self }))
	}
}

func (f *final) work(ctx *stage.Context, w *work) error {
	for steps := range slices.Chunk(w.steps, stepsPerLock) {
		if err := f.guarded(ctx, func() error { return f.run(ctx, steps) }); err != nil {
			return err
		}
	}
	if len(f.repaid) > 0 {
		ctx.Send(f.tenure.Requests, f.repaid)
		f.repaid = nil
	}
	if w.through == 0 {
		return nil
	}
	ctx.Send(cmp.Or(f.tenure.ToBeApplied, f.tenure.Applied), contract.Applied{Zxid: w.through})
	f.opts.Users.Offer(ctx, w.records)
	f.compareDigests(ctx)
	return nil
}

// guarded runs change, which may lock the tree, and posts its output.
func (f *final) guarded(ctx *stage.Context, change func() error) error {
	finished := false
	defer func() {
		if !finished { // the tree may be half changed, and events are lost
			f.tenure.Close()
			f.opts.Registry.DismissAll(chain.Notable("the server failed while it applied a change"))
			f.urgent = false
		}
		f.unlock(ctx)
	}()
	if err := change(); err != nil {
		return err
	}
	f.unlock(ctx)
	f.post(ctx)
	finished = true
	return nil
}

func (f *final) lock() {
	if !f.locked {
		f.tree.Lock()
		f.locked = true
	}
}

// unlock posts events and hang-ups first, so that no connection can read a change
// ahead of the news of it. Replies can wait, since a connection that is owed one
// does not read.
func (f *final) unlock(ctx *stage.Context) {
	if !f.locked {
		return
	}
	if f.urgent {
		f.post(ctx)
	}
	f.locked = false
	f.tree.Unlock()
}

func (f *final) run(ctx *stage.Context, steps []step) error {
	for _, s := range steps {
		if s.record != nil {
			f.lock()
			if err := f.apply(ctx, s.record); err != nil {
				return err
			}
			if f.opts.Audit {
				f.audit(ctx, s)
			}
		} else if s.reads() {
			f.unlock(ctx)
		}
		if s.batch != nil {
			f.answer(ctx, s)
		}
		if s.record != nil {
			f.releaseSession()
		}
		if s.endsBatch() {
			f.repaid = append(f.repaid, s.batch)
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
		return fmt.Errorf("%w: %w", contract.ErrDiverged, err)
	}
	f.noteDigest()
	if f.opts.Registry.WatchCount() > 0 {
		f.fireWatches(record)
	}
	// A standalone server may be replaying the log that it wrote as a member.
	if record.Config != nil && f.tenure.Role != zab.Standalone {
		f.announce(ctx, record.Config)
	}
	return nil
}

func (f *final) Describe() string {
	return fmt.Sprintf("applied through %v, connections: %d, watches: %d", f.tree.Applied(), f.opts.Registry.Len(), f.opts.Registry.WatchCount())
}
