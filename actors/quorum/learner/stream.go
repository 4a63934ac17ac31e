package learner

import (
	"fmt"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/actors/quorum/internal/window"
	"github.com/troupe-zk/troupe/actors/quorum/logwriter"
	"github.com/troupe-zk/troupe/actors/quorum/role"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/zab"
)

// stream is what the learner has of its leader's records and commits.
type stream struct {
	// history includes what is still on its way to the log.
	history       zab.History
	unloggedBytes int
	committed     zab.Zxid
	// early keeps records for the pipeline until that exists. A catch-up is not
	// kept, since it can be read back, except by an observer that has no log.
	early window.Window
	// storing counts writes of the meta file that commits have to wait for.
	storing int

	serveAt zab.Zxid
	credit  zab.Credit
	serving bool
}

type configStored struct{ config *zab.Membership }

func (l *learner) log(ctx *stage.Context, records []zab.Record) error {
	if len(records) == 0 {
		return nil
	}
	if err := zab.CheckRun(l.history.Last(), records); err != nil {
		return err
	}
	for i := range records {
		l.history.Add(records[i].Zxid)
	}
	l.phase = max(l.phase, receivingRecords)
	l.unloggedBytes += zab.SizeOf(records)
	ctx.Send(l.sync, logwriter.Append{Records: records})
	if l.pipeline != nil {
		l.pipeline.Add(records)
	} else if l.phase == storingEpoch || l.env.Store == nil {
		l.early.Add(records)
	}
	return nil
}

func (l *learner) synced(msg logwriter.Synced) {
	l.unloggedBytes -= msg.Bytes
	if l.pipeline != nil {
		l.pipeline.SetDurable(msg.Zxid)
	}
	l.resume()
}

func (l *learner) commit(ctx *stage.Context, m zab.Commit) error {
	if m.Zxid > l.history.Base && !l.history.Contains(m.Zxid) {
		return fmt.Errorf("it commits %v, which this member never received", m.Zxid)
	}
	l.committed = max(l.committed, m.Zxid)
	if config := l.adopt(m.Activate); config != nil {
		l.storeConfig(ctx, config)
	}
	return nil
}

// adopt notes a membership for the next write of the meta file, and returns it
// if it is news.
func (l *learner) adopt(config *zab.Membership) *zab.Membership {
	if config == nil || config.Version <= l.config.Version {
		return nil
	}
	l.config, l.meta.Config = config, config
	return config
}

func (l *learner) storeConfig(ctx *stage.Context, config *zab.Membership) {
	l.storing++
	l.storeMeta(ctx, configStored{config})
}

func (l *learner) configStored(ctx *stage.Context, config *zab.Membership) {
	l.storing--
	l.announce(ctx, config)
}

// announce acts on a membership that is now durable.
func (l *learner) announce(ctx *stage.Context, config *zab.Membership) {
	if config == nil {
		return
	}
	ctx.Send(ctx.Parent(), role.Reconfigured{Config: config})
	observer := role.IsObserver(l.env.Self, zab.Quorums{Active: config}, l.env.Observer)
	if observer != l.env.Observer && l.ending == nil {
		l.finish(ctx, "the new membership changes this member's role", zab.NoServer)
	}
}

// apply hands the service what is committed. A change of membership waits until
// it is stored, or a snapshot could pass its record and a restart forget it.
func (l *learner) apply(ctx *stage.Context) error {
	if l.storing == 0 {
		l.pipeline.SetCommitted(l.committed)
	}
	l.pipeline.Pump(ctx)
	if l.env.Store == nil && l.pipeline.Waiting() > l.env.Limits.BacklogBytes {
		return role.Leave("applying has fallen %d bytes behind", l.pipeline.Waiting())
	}
	if l.phase == upToDate && !l.serving && l.storing == 0 && l.pipeline.Applied() >= l.serveAt {
		l.serving = true
		l.pipeline.Serve(ctx, l.kind, contract.Serve{Config: l.config, Credit: l.credit})
	}
	return nil
}

// settled reports whether all that was received is logged, and applied as far as
// it is committed.
func (l *learner) settled() bool {
	return l.pipeline == nil || l.unloggedBytes == 0 && l.storing == 0 && l.pipeline.Applied() >= l.committed
}
