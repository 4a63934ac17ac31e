package client

import (
	"context"
	"errors"
	"sync"

	"github.com/troupe-zk/troupe/messages/jute"
)

// EventType says what an [Event] reports.
type EventType int32

// The types of event.
const (
	NodeCreated EventType = 1 + iota
	NodeDeleted
	NodeDataChanged
	NodeChildrenChanged
	// EventsMissed tells a lasting watch that changes may have gone unreported,
	// because the connection was lost or the consumer fell behind. Read afresh
	// what you watch. The watch carries on.
	EventsMissed EventType = -1
)

func (t EventType) String() string {
	if t == EventsMissed {
		return "EventsMissed"
	}
	return jute.EventType(t).String()
}

// Event is a change to a watched node.
type Event struct {
	Type EventType
	Path string
}

// watchKind is the list that a watch is in when it is replayed.
type watchKind uint8

const (
	dataWatch watchKind = iota
	existWatch
	childWatch
	persistentWatch
	recursiveWatch
)

// Watch reports changes. One from [Client.GetW], [Client.ChildrenW] or
// [Client.ExistsW] gives a single event. One from [Client.Watch] or
// [Client.WatchTree] lasts until it is cancelled. Both kinds outlive a lost
// connection and the context of the call that set them, and end with the session.
type Watch struct {
	client  *Client
	path    string // the server's
	chroot  chroot
	lasting bool
	events  chan Event

	// These belong to the watch manager.
	kind  watchKind
	armed bool // the server has confirmed it

	mu     sync.Mutex
	missed bool // the last event queued is EventsMissed
	err    error
}

func (c *Client) newWatch(kind watchKind, path string, root chroot) *Watch {
	w := &Watch{client: c, path: path, chroot: root, kind: kind, lasting: kind >= persistentWatch}
	size := 1
	if w.lasting {
		size += c.watchBuffer // the extra place is for EventsMissed
	}
	w.events = make(chan Event, size)
	return w
}

// Events returns the watch's channel, which is closed when the watch ends.
func (w *Watch) Events() <-chan Event { return w.events }

// Next waits for an event. Once the watch has ended it returns [Watch.Err].
func (w *Watch) Next(ctx context.Context) (Event, error) {
	select {
	case event, ok := <-w.events:
		if !ok {
			return Event{}, w.Err()
		}
		return event, nil
	case <-ctx.Done():
		return Event{}, ctx.Err()
	}
}

// Err is nil until the watch ends. Then it is [ErrWatchEnded], or [Client.Err]
// if the session ended first.
func (w *Watch) Err() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.err
}

// Cancel ends the watch, here and on the server. It does not wait, and may be
// called at any time.
func (w *Watch) Cancel() {
	if w.end(ErrWatchEnded) {
		w.client.cast.watches.Tell(cancelled{w})
	}
}

// Check asks the server whether this session watches the node. It returns
// [ErrNoWatch] if not.
func (w *Watch) Check(ctx context.Context) error {
	c, request := w.client, &jute.WatchesRequest{Path: w.path, Type: jute.WatcherAny}
	return failure("checkWatches", w.chroot.strip(w.path), c.roundTrip(c.newCall(ctx, jute.OpCheckWatches, request), nil))
}

func (w *Watch) end(cause error) (first bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if first = w.err == nil; first {
		w.err = cause
		close(w.events)
	}
	return first
}

// push queues an event without waiting. It drops one only while an EventsMissed
// is still to be received, so the consumer's fresh read covers the loss.
func (w *Watch) push(event Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err != nil {
		return
	}
	waiting := len(w.events)
	if w.lasting && waiting >= cap(w.events)-1 {
		event = Event{EventsMissed, w.path}
	}
	if event.Type == EventsMissed && w.missed && waiting > 0 {
		return
	}
	w.missed = event.Type == EventsMissed
	w.events <- Event{event.Type, w.chroot.strip(event.Path)}
	if !w.lasting {
		w.err = ErrWatchEnded
		close(w.events)
	}
}

// GetW is [Client.Get], and watches for the node's next change or its deletion.
func (c *Client) GetW(ctx context.Context, path string) ([]byte, Stat, *Watch, error) {
	result, w, err := c.readAndWatch(ctx, GetOp(path), dataWatch)
	return result.Data, result.Stat, w, err
}

// ChildrenW is [Client.Children], and watches for the next child to come or go,
// or for the node's deletion.
func (c *Client) ChildrenW(ctx context.Context, path string) ([]string, Stat, *Watch, error) {
	result, w, err := c.readAndWatch(ctx, ChildrenOp(path), childWatch)
	return result.Children, result.Stat, w, err
}

// ExistsW is [Client.Exists], and watches for the node's creation, next change
// or deletion.
func (c *Client) ExistsW(ctx context.Context, path string) (bool, Stat, *Watch, error) {
	result, w, err := c.readAndWatch(ctx, existsOp(path), existWatch)
	if errors.Is(err, ErrNoNode) {
		return false, Stat{}, w, nil
	}
	return err == nil, result.Stat, w, err
}

func (c *Client) readAndWatch(ctx context.Context, op Op, kind watchKind) (Result, *Watch, error) {
	wire, err := c.prepare(&op)
	if err != nil {
		return Result{}, nil, err
	}
	k := c.newCall(ctx, wire.Type, &jute.ReadRequest{Path: wire.Path, Watch: true})
	k.watch = c.newWatch(kind, wire.Path, op.root(c))
	c.submit(k)
	result, err := k.result(op.wire.Path)
	if err != nil && (kind != existWatch || !errors.Is(err, ErrNoNode)) {
		k.watch.Cancel()
		return Result{}, nil, err
	}
	return result, k.watch, err
}

// Watch reports every change to a node and to its list of children. The node
// need not exist.
func (c *Client) Watch(ctx context.Context, path string) (*Watch, error) {
	return c.addWatch(ctx, path, persistentWatch, jute.AddWatchPersistent)
}

// WatchTree reports every creation, change and deletion at or below path. The
// node need not exist.
func (c *Client) WatchTree(ctx context.Context, path string) (*Watch, error) {
	return c.addWatch(ctx, path, recursiveWatch, jute.AddWatchRecursive)
}

func (c *Client) addWatch(ctx context.Context, path string, kind watchKind, mode jute.AddWatchMode) (*Watch, error) {
	resolved, err := c.chroot.resolve(path, false)
	if err != nil {
		return nil, failure("watch", path, err)
	}
	k := c.newCall(ctx, jute.OpAddWatch, &jute.AddWatchRequest{Path: resolved, Mode: mode})
	k.watch = c.newWatch(kind, resolved, c.chroot)
	if err := c.roundTrip(k, nil); err != nil {
		k.watch.Cancel()
		return nil, failure("watch", path, err)
	}
	return k.watch, nil
}
