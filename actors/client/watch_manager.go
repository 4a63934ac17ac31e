package client

import (
	"context"
	"errors"
	"path"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
)

// replayBatch is about the most bytes of paths in one setWatches.
const replayBatch = 128 << 10

// The watch manager's own messages.
type (
	cancelled    struct{ watch *Watch }
	replayWanted struct {
		link  *link
		since zab.Zxid
	}
	replay struct {
		link  *link
		calls []*call
	}
)

// watchManager knows every watch. Calls that set one pass through it on their
// way out too, so that it never removes a server's watch from under them.
type watchManager struct {
	client *Client
	nodes  map[string]*watchedNode
}

type watchedNode struct {
	watches map[*Watch]struct{}
	// leftover says that the server may hold a watch here that was cancelled.
	// It stays until the last watch has gone, because servers before 3.9 cannot
	// remove one kind and keep another.
	leftover bool
}

func newWatchManager(c *Client) *watchManager {
	return &watchManager{client: c, nodes: map[string]*watchedNode{}}
}

func (m *watchManager) Receive(ctx *stage.Context, msg stage.Message) error {
	switch msg := msg.(type) {
	case *delivery:
		for i := range msg.items {
			if it := &msg.items[i]; it.call == nil {
				it.watches = m.trigger(ctx, it.event)
			} else if it.call.watch != nil {
				m.confirm(ctx, it.call)
			}
		}
		ctx.Send(m.client.cast.events, msg)
	case *call:
		m.add(msg.watch)
		ctx.Send(m.client.cast.send, msg)
	case cancelled:
		m.remove(ctx, msg.watch, true)
	case replayWanted:
		m.replay(ctx, msg)
	case stage.Stopping:
		cause := m.client.status.end(ErrClosed)
		for _, node := range m.nodes {
			for w := range node.watches {
				w.end(cause)
			}
		}
	default:
		ctx.Unhandled(msg)
	}
	return nil
}

func (m *watchManager) add(w *Watch) {
	node := m.nodes[w.path]
	if node == nil {
		node = &watchedNode{watches: map[*Watch]struct{}{}}
		m.nodes[w.path] = node
	}
	node.watches[w] = struct{}{}
}

// confirm arms a watch at its reply's place in the stream: earlier events are
// not for it, and later ones are.
func (m *watchManager) confirm(ctx *stage.Context, k *call) {
	w := k.watch
	switch {
	case k.err == nil && w.kind == existWatch:
		w.kind, w.armed = dataWatch, true
	case k.err == nil, w.kind == existWatch && errors.Is(k.err, ErrNoNode):
		w.armed = true
	default:
		m.remove(ctx, w, errors.Is(k.err, ErrTooLarge))
	}
}

func (m *watchManager) remove(ctx *stage.Context, w *Watch, onServer bool) {
	node := m.nodes[w.path]
	if node == nil {
		return
	}
	if _, known := node.watches[w]; !known {
		return
	}
	delete(node.watches, w)
	node.leftover = node.leftover || onServer
	if len(node.watches) > 0 {
		return
	}
	delete(m.nodes, w.path)
	if node.leftover {
		ctx.Send(m.client.cast.send, m.ownCall(jute.OpRemoveWatches, &jute.WatchesRequest{Path: w.path, Type: jute.WatcherAny}))
	}
}

// ownCall makes a call that nobody waits for, about one connection's watches.
func (m *watchManager) ownCall(op jute.OpCode, body jute.Message) *call {
	k := m.client.newCall(context.Background(), op, body)
	k.resends = 0
	return k
}

// trigger returns the watches that an event is for, and forgets the one-shots.
func (m *watchManager) trigger(ctx *stage.Context, event Event) (hit []*Watch) {
	for at := event.Path; ; {
		if node := m.nodes[at]; node != nil {
			for w := range node.watches {
				if w.armed && w.kind.hears(event.Type) && (at == event.Path || w.kind == recursiveWatch) {
					hit = append(hit, w)
				}
			}
		}
		parent := path.Dir(at)
		if parent == at {
			break
		}
		at = parent
	}
	for _, w := range hit {
		if !w.lasting {
			m.remove(ctx, w, false)
		}
	}
	return hit
}

func (k watchKind) hears(t EventType) bool {
	switch k {
	case persistentWatch:
		return true
	case childWatch:
		return t == NodeChildrenChanged || t == NodeDeleted
	default:
		return t != NodeChildrenChanged
	}
}

// replay sets the watches up on a new link. The server catches one-shot watches
// up on what they missed, and lasting ones are told to look for themselves.
func (m *watchManager) replay(ctx *stage.Context, msg replayWanted) {
	batches := replayBatches{manager: m, since: msg.since}
	var missed delivery
	for at, node := range m.nodes {
		var listed [recursiveWatch + 1]bool
		for w := range node.watches {
			if w.armed && !listed[w.kind] {
				listed[w.kind] = true
				batches.add(w.kind, at)
			}
			if w.armed && w.lasting {
				missed.items = append(missed.items, item{event: Event{EventsMissed, at}, watches: []*Watch{w}})
			}
		}
	}
	batches.flush()
	ctx.Send(m.client.cast.send, replay{msg.link, batches.calls})
	ctx.Send(m.client.cast.events, &missed)
}

type replayBatches struct {
	manager *watchManager
	since   zab.Zxid
	paths   [recursiveWatch + 1][]string
	size    int
	calls   []*call
}

func (b *replayBatches) add(kind watchKind, path string) {
	if b.size+len(path) > min(replayBatch, b.manager.client.maxRequest/2) {
		b.flush()
	}
	b.paths[kind] = append(b.paths[kind], path)
	b.size += prefixSize + len(path)
}

func (b *replayBatches) flush() {
	if b.size == 0 {
		return
	}
	request := jute.SetWatches2Request{
		SetWatchesRequest: jute.SetWatchesRequest{
			RelativeZxid: b.since, Data: b.paths[dataWatch], Exist: b.paths[existWatch], Child: b.paths[childWatch],
		},
		Persistent: b.paths[persistentWatch], Recursive: b.paths[recursiveWatch],
	}
	if request.Persistent == nil && request.Recursive == nil {
		// Servers before 3.6 know only this one.
		b.calls = append(b.calls, b.manager.ownCall(jute.OpSetWatches, &request.SetWatchesRequest))
	} else {
		b.calls = append(b.calls, b.manager.ownCall(jute.OpSetWatches2, &request))
	}
	clear(b.paths[:])
	b.size = 0
}
