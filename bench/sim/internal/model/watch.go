package model

import (
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// Watch is one watch of one connection. Its Kind is never WatcherAny.
type Watch struct {
	Kind jute.WatcherType
	Path string
}

// Connection follows one connection's replies and events in the order of their
// arrival, and knows which events must come between which replies.
type Connection struct {
	model   *Model
	watches map[Watch]bool
	// who is the caller of the last request that was answered.
	who Caller
	// through is how far the history has been held against the watches. That gave due,
	// which has yet to arrive.
	through zab.Zxid
	due     []dueEvent
	// caughtUp holds the events without a zxid, which precede the reply to a replay.
	caughtUp []jute.Event
}

type dueEvent struct {
	jute.Event
	zxid     zab.Zxid
	anyOrder bool
}

// Connect returns a connection without watches.
func (m *Model) Connect() *Connection { return &Connection{model: m, watches: map[Watch]bool{}} }

func (c *Connection) advance(z zab.Zxid) {
	for _, s := range c.model.after(c.through) {
		if s.zxid > z || len(c.watches) == 0 {
			break
		}
		for _, change := range s.changes {
			if c.fire(change.Event) && c.who.may(jute.PermRead, change.acl) {
				c.due = append(c.due, dueEvent{change.Event, s.zxid, s.anyOrder})
			}
		}
	}
	c.through = max(c.through, z)
}

// UsedUp lists the one-shot watches that an event ends.
func UsedUp(e jute.Event) []Watch {
	data, children := Watch{jute.WatcherData, e.Path}, Watch{jute.WatcherChildren, e.Path}
	switch e.Type {
	case jute.EventChildrenChanged:
		return []Watch{children}
	case jute.EventDeleted:
		return []Watch{data, children}
	}
	return []Watch{data}
}

func (c *Connection) fire(e jute.Event) bool {
	fired := c.watches[Watch{jute.WatcherPersistent, e.Path}]
	for _, w := range UsedUp(e) {
		fired = fired || c.watches[w]
		delete(c.watches, w)
	}
	for path := e.Path; e.Type != jute.EventChildrenChanged; path, _ = split(path) {
		if fired = fired || c.watches[Watch{jute.WatcherRecursive, path}]; path == "/" {
			break
		}
	}
	return fired
}

// Event takes an event, and returns an error unless it is the next that is due.
func (c *Connection) Event(z zab.Zxid, e jute.Event) error {
	if z == jute.NoZxid {
		c.caughtUp = append(c.caughtUp, e)
		return nil
	}
	c.advance(z)
	for i, due := range c.due {
		if due.zxid == z && due.Event == e {
			c.due = slices.Delete(c.due, i, i+1)
			return nil
		}
		if due.zxid != z || !due.anyOrder {
			return fmt.Errorf("the event %v of %v came, and %v of %v was due", e, z, due.Event, due.zxid)
		}
	}
	return fmt.Errorf("the event %v of %v came, and no watch called for it", e, z)
}

// Reach takes the zxid of a reply, and returns an error if an event should have come first.
func (c *Connection) Reach(z zab.Zxid, who Caller) error {
	c.advance(z)
	if c.who = who; len(c.due) > 0 {
		return fmt.Errorf("a reply at %v came before the event %v of %v", z, c.due[0].Event, c.due[0].zxid)
	}
	return nil
}

// Sets returns the watch that a request sets, given its reply's code.
func (r Request) Sets(code jute.Code) (Watch, bool) {
	switch {
	case r.Type == jute.OpAddWatch && r.Lasting == jute.AddWatchRecursive:
		return Watch{jute.WatcherRecursive, r.Path}, code == jute.OK
	case r.Type == jute.OpAddWatch:
		return Watch{jute.WatcherPersistent, r.Path}, code == jute.OK
	case r.Type == jute.OpGetChildren || r.Type == jute.OpGetChildren2:
		return Watch{jute.WatcherChildren, r.Path}, r.Watch && code == jute.OK
	}
	return Watch{jute.WatcherData, r.Path}, r.Watch && (code == jute.OK || code == jute.NoNode && r.Type == jute.OpExists)
}

// Means reports whether a checkWatches or a removeWatches is about a watch.
func (r Request) Means(w Watch) bool {
	return w.Path == r.Path && (r.Which == w.Kind || r.Which == jute.WatcherAny)
}

// Answer returns the reply to a request that takes no zxid, as of the last Reach, and
// sets or removes its watches. The error is about the events of a replay.
func (c *Connection) Answer(r Request) (reply Reply, err error) {
	var missed []jute.Event
	switch r.Type {
	case jute.OpAddWatch:
	case jute.OpSetWatches, jute.OpSetWatches2:
		missed = c.replay(r.Replay)
	case jute.OpCheckWatches, jute.OpRemoveWatches:
		reply.Code = jute.NoWatcher
		for w := range c.watches {
			if r.Means(w) {
				if reply.Code = jute.OK; r.Type == jute.OpRemoveWatches {
					delete(c.watches, w)
				}
			}
		}
	default:
		reply = c.model.Read(c.through, c.who, r)
	}
	if w, ok := r.Sets(reply.Code); ok {
		c.watches[w] = true
	}
	if !slices.Equal(missed, c.caughtUp) {
		err = fmt.Errorf("it had missed the events %v, and got %v", missed, c.caughtUp)
	}
	c.caughtUp = nil
	return reply, err
}

func (c *Connection) replay(r *jute.SetWatches2Request) (missed []jute.Event) {
	each := func(paths []string, kind jute.WatcherType, happened func(*node) jute.EventType) {
		for _, path := range paths {
			n := c.model.at(c.through, path)
			if what := happened(n); what == 0 {
				c.watches[Watch{kind, path}] = true
			} else if n == nil || c.who.may(jute.PermRead, n.acl) {
				missed = append(missed, jute.Event{Type: what, Path: path})
			}
		}
	}
	when := func(holds bool, what jute.EventType) jute.EventType {
		if holds {
			return what
		}
		return 0
	}
	each(r.Data, jute.WatcherData, func(n *node) jute.EventType {
		return when(n == nil, jute.EventDeleted) | when(n != nil && n.stat.Mzxid > r.RelativeZxid, jute.EventDataChanged)
	})
	each(r.Exist, jute.WatcherData, func(n *node) jute.EventType { return when(n != nil, jute.EventCreated) })
	each(r.Child, jute.WatcherChildren, func(n *node) jute.EventType {
		return when(n == nil, jute.EventDeleted) | when(n != nil && n.stat.Pzxid > r.RelativeZxid, jute.EventChildrenChanged)
	})
	never := func(*node) jute.EventType { return 0 }
	each(r.Persistent, jute.WatcherPersistent, never)
	each(r.Recursive, jute.WatcherRecursive, never)
	return missed
}
