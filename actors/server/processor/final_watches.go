package processor

import (
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
	"github.com/troupe-zk/troupe/persistence/tree"
)

var watchesFired = [...]metrics.Summary{
	jute.EventCreated: metrics.CreatedWatches, jute.EventDeleted: metrics.DeletedWatches,
	jute.EventDataChanged: metrics.ChangedWatches, jute.EventChildrenChanged: metrics.ChildrenWatches,
}

// fireWatches sends the events of the transaction that was just applied.
func (f *final) fireWatches(record *zab.Record) {
	for i, effect := range f.effects {
		change := &f.txn.Changes[i]
		event := jute.Event{Type: jute.EventDeleted, Path: change.Path}
		switch {
		case change.Op == jute.OpSetData:
			f.fire(jute.Event{Type: jute.EventDataChanged, Path: change.Path}, effect.ACL)
			continue
		case change.Op.IsCreate():
			event.Type = jute.EventCreated
		case change.Op != jute.OpDelete:
			continue
		}
		f.fire(event, effect.ACL)
		parent, _ := tree.Split(change.Path)
		f.fire(jute.Event{Type: jute.EventChildrenChanged, Path: parent}, effect.ParentACL)
	}
	if record.Config != nil {
		f.fireConfig()
	}
}

func (f *final) fireConfig() {
	config, _ := f.tree.Find(tree.ConfigPath)
	f.fire(jute.Event{Type: jute.EventDataChanged, Path: tree.ConfigPath}, config.ACL())
}

// fire drops an event about a node that the client may not read.
func (f *final) fire(event jute.Event, list []jute.ACL) {
	f.watchers = f.opts.Registry.Fire(event, f.watchers[:0])
	if len(f.watchers) > 0 {
		watchesFired[event.Type].Observe(f.metrics, float64(len(f.watchers)))
	}
	for _, c := range f.watchers {
		if !c.Gone() && f.opts.Caller(c.Identities()).May(jute.PermRead, list) {
			out := f.output(c)
			out.Frames.Event(f.tree.Applied(), event)
			out.Events++
			f.urgent = true
		}
	}
	clear(f.watchers)
}
