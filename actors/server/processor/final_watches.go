package processor

import (
	"github.com/troupe-zk/troupe/actors/server/internal/answer"
	"github.com/troupe-zk/troupe/actors/server/watch"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/report"
	"github.com/troupe-zk/troupe/persistence/tree"
)

// maxWatchBytes bounds one connection's watches: about a million and a half of them.
const maxWatchBytes = 256 << 20

// ListWatches asks final for the watches that the four-letter words show, which
// leave out those on children. Reply must have room.
type ListWatches struct{ Reply chan<- []report.Watch }

func (f *final) listWatches() (list []report.Watch) {
	for c, path := range f.watches.Watching(^watch.Children) {
		list = append(list, report.Watch{Session: report.SessionID(c.session), Path: path})
	}
	return list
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
		config, _ := f.tree.Find(tree.ConfigPath)
		f.fire(jute.Event{Type: jute.EventDataChanged, Path: tree.ConfigPath}, config.ACL())
	}
}

func (f *final) fire(event jute.Event, list []jute.ACL) {
	f.watchers = f.watches.Fire(event, f.watchers[:0])
	for _, c := range f.watchers {
		f.tell(c, f.tree.Applied(), event, list)
	}
	clear(f.watchers)
}

// tell drops an event about a node that the client may not read.
func (f *final) tell(c *client, zxid zab.Zxid, event jute.Event, list []jute.ACL) {
	if f.opts.Caller(c.ids).May(jute.PermRead, list) {
		out := f.output(c)
		out.Frames.Event(zxid, event)
		out.Events++
	}
}

// manageWatches answers a request that is only about watches, or reports false.
func (f *final) manageWatches(c *client, r *relay.Request) bool {
	body, code := jute.NewReader(r.Body), jute.MarshallingError
	switch r.Op {
	case jute.OpSetWatches, jute.OpSetWatches2:
		var request jute.SetWatches2Request
		if r.Op == jute.OpSetWatches {
			request.SetWatchesRequest.Decode(body)
		} else {
			request.Decode(body)
		}
		if body.Err() == nil {
			f.replay(c, &request)
			code = jute.OK
		}
	case jute.OpAddWatch:
		var request jute.AddWatchRequest
		if request.Decode(body); body.Err() == nil && request.Mode.Valid() {
			f.watches.Add(&c.Watcher, request.Path, watch.Persistent<<request.Mode)
			start := c.out.Frames.BeginReply(r.Xid, f.tree.Applied(), jute.OK)
			new(jute.AddWatchReply).Encode(&c.out.Frames)
			c.out.Frames.EndFrame(start)
			return true
		}
	case jute.OpCheckWatches, jute.OpRemoveWatches:
		var request jute.WatchesRequest
		if request.Decode(body); body.Err() == nil && request.Type.Valid() {
			code = f.checkWatch(c, request, r.Op == jute.OpRemoveWatches)
		}
	default:
		return false
	}
	answer.Bare(&c.out.Frames, r.Xid, f.tree.Applied(), code)
	return true
}

func (f *final) checkWatch(c *client, request jute.WatchesRequest, remove bool) jute.Code {
	mode := watch.ModeOf(request.Type)
	if !f.watches.Has(&c.Watcher, request.Path, mode) {
		return jute.NoWatcher
	}
	if remove {
		f.watches.Remove(&c.Watcher, request.Path, mode)
	}
	return jute.OK
}

// replay sets a reconnected client's watches again, and fires the one-shot ones
// whose nodes have changed meanwhile.
func (f *final) replay(c *client, request *jute.SetWatches2Request) {
	catchUp := func(path string, mode watch.Mode, changed jute.EventType, since func(jute.Stat) zab.Zxid) {
		switch node, found := f.tree.Find(path); {
		case !found:
			f.tell(c, jute.NoZxid, jute.Event{Type: jute.EventDeleted, Path: path}, nil)
		case since(node.Stat()) > request.RelativeZxid:
			f.tell(c, jute.NoZxid, jute.Event{Type: changed, Path: path}, node.ACL())
		default:
			f.watches.Add(&c.Watcher, path, mode)
		}
	}
	for _, path := range request.Data {
		catchUp(path, watch.Data, jute.EventDataChanged, func(s jute.Stat) zab.Zxid { return s.Mzxid })
	}
	for _, path := range request.Exist {
		if node, found := f.tree.Find(path); found {
			f.tell(c, jute.NoZxid, jute.Event{Type: jute.EventCreated, Path: path}, node.ACL())
		} else {
			f.watches.Add(&c.Watcher, path, watch.Data)
		}
	}
	for _, path := range request.Child {
		catchUp(path, watch.Children, jute.EventChildrenChanged, func(s jute.Stat) zab.Zxid { return s.Pzxid })
	}
	for _, path := range request.Persistent {
		f.watches.Add(&c.Watcher, path, watch.Persistent)
	}
	for _, path := range request.Recursive {
		f.watches.Add(&c.Watcher, path, watch.Recursive)
	}
}
