package answer

import (
	"github.com/troupe-zk/troupe/actors/server/watch"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Watches are one connection's.
type Watches interface {
	// Watch sets a watch, or reports false if the connection would have too many.
	Watch(path string, mode watch.Mode) bool
	// Watching reports whether any of those kinds is set on the path.
	Watching(path string, mode watch.Mode) bool
	Unwatch(path string, mode watch.Mode)
}

// pathsPerPause is how many watches a replay sets before it lets the tree change.
const pathsPerPause = 1024

func (a *Reader) watch(path string, mode watch.Mode) {
	if !a.Watches.Watch(path, mode) {
		a.outcome = TooManyWatches
	}
}

func (a *Reader) addWatch(w *jute.Writer, body *jute.Reader) jute.Code {
	var request jute.AddWatchRequest
	if request.Decode(body); body.Err() != nil || !request.Mode.Valid() {
		return jute.MarshallingError
	}
	a.watch(request.Path, watch.Persistent<<request.Mode)
	new(jute.AddWatchReply).Encode(w)
	return jute.OK
}

func (a *Reader) checkWatches(op jute.OpCode, body *jute.Reader) jute.Code {
	var request jute.WatchesRequest
	if request.Decode(body); body.Err() != nil || !request.Type.Valid() {
		return jute.MarshallingError
	}
	mode := watch.ModeOf(request.Type)
	if !a.Watches.Watching(request.Path, mode) {
		return jute.NoWatcher
	}
	if op == jute.OpRemoveWatches {
		a.Watches.Unwatch(request.Path, mode)
	}
	return jute.OK
}

// setWatches sets a reconnected client's watches again, and appends the events of
// the one-shot ones whose nodes have changed meanwhile.
//
// Each path is judged and watched at one moment, so the tree may change between two
// paths. The reply then names the zxid from before the first, since a client takes
// that zxid to mean that it has had every event up to there.
func (a *Reader) setWatches(w *jute.Writer, op jute.OpCode, body *jute.Reader) jute.Code {
	var request jute.SetWatches2Request
	if op == jute.OpSetWatches {
		request.SetWatchesRequest.Decode(body)
	} else {
		request.Decode(body)
	}
	if body.Err() != nil {
		return jute.MarshallingError
	}
	each := func(paths []string, replay func(path string)) {
		for i, path := range paths {
			if a.Pause != nil && i%pathsPerPause == pathsPerPause-1 && !a.Pause() {
				a.outcome = Interrupted
			}
			if a.outcome == Interrupted {
				return // the tree may be an empty one, in which every node looks deleted
			}
			replay(path)
		}
	}
	each(request.Data, func(path string) { a.catchUp(w, path, watch.Data, request.RelativeZxid) })
	each(request.Exist, func(path string) {
		if node, found := a.Tree.Find(path); found {
			a.tell(w, jute.Event{Type: jute.EventCreated, Path: path}, node.ACL())
		} else {
			a.watch(path, watch.Data)
		}
	})
	each(request.Child, func(path string) { a.catchUp(w, path, watch.Children, request.RelativeZxid) })
	each(request.Persistent, func(path string) { a.watch(path, watch.Persistent) })
	each(request.Recursive, func(path string) { a.watch(path, watch.Recursive) })
	return jute.OK
}

// catchUp replays a watch on a node that existed at the zxid seen.
func (a *Reader) catchUp(w *jute.Writer, path string, mode watch.Mode, seen zab.Zxid) {
	switch node, found := a.Tree.Find(path); {
	case !found:
		a.tell(w, jute.Event{Type: jute.EventDeleted, Path: path}, nil)
	case mode == watch.Data && node.Stat().Mzxid > seen:
		a.tell(w, jute.Event{Type: jute.EventDataChanged, Path: path}, node.ACL())
	case mode == watch.Children && node.Stat().Pzxid > seen:
		a.tell(w, jute.Event{Type: jute.EventChildrenChanged, Path: path}, node.ACL())
	default:
		a.watch(path, mode)
	}
}

// tell drops an event about a node that the client may not read.
func (a *Reader) tell(w *jute.Writer, event jute.Event, list []jute.ACL) {
	if a.may(jute.PermRead, list) {
		w.Event(jute.NoZxid, event)
		a.Events++
	}
}
