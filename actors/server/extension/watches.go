package extension

import (
	"strings"

	"github.com/troupe-zk/troupe/actors/server/internal/chain"
	"github.com/troupe-zk/troupe/actors/server/watch"
	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/relay"
)

const (
	// maxMovedBytes bounds a connection's movedWatches. The server's own bound does not,
	// since many paths may be moved to one.
	maxMovedBytes = 512 << 20
	// moveBytes is roughly what a move costs, beside its strings and its watches.
	moveBytes = 512
)

var (
	tooManyWatches = chain.Fault("its watches on paths that processors change take over %d MiB", maxMovedBytes>>20)
	watchingOps    = []jute.OpCode{jute.OpExists, jute.OpGetData, jute.OpGetChildren, jute.OpGetChildren2, jute.OpAddWatch, jute.OpSetWatches}
)

// movedWatches gives events the paths that the client watches, where processors have
// put the watches on others. It mirrors the server's table of this connection's
// watches, with each move in the part of a watcher. Those that were not moved are in
// it too, since a client may watch one node under two names.
type movedWatches struct {
	table watch.Table[*move]
	moves map[rename]*move
	bytes int
	// moved says that some watch of the connection has had its path changed.
	moved bool
	fired []*move
}

// rename replaces the start of a path on the server with its start at the client.
// The root counts as "".
type rename struct{ server, client string }

type move struct {
	rename
	watch.Watcher[*move]
	// counted is its part of the bytes.
	counted int
}

// renameOf leaves out the end that two paths share, so that one rename serves a
// whole subtree.
func renameOf(server, client string) rename {
	root := func(path string) string {
		if path == "/" {
			return ""
		}
		return path
	}
	server, client = root(server), root(client)
	for server != "" && client != "" && server[len(server)-1] == client[len(client)-1] {
		server, client = server[:len(server)-1], client[:len(client)-1]
	}
	return rename{server, client}
}

func (r rename) apply(path string) string {
	if path == "/" {
		path = ""
	}
	if path = r.client + strings.TrimPrefix(path, r.server); path == "" {
		return "/"
	}
	return path
}

func (m *movedWatches) isEmpty() bool { return m == nil || m.table.Count() == 0 && !m.moved }

// change runs edit on a move, and keeps the books.
func (m *movedWatches) change(r rename, edit func(*watch.Watcher[*move])) {
	mv := m.moves[r]
	if mv == nil {
		if mv = (&move{rename: r}); m.moves == nil {
			m.moves = map[rename]*move{}
		}
		mv.Owner, m.moves[r], m.moved = mv, mv, m.moved || r != rename{}
	}
	edit(&mv.Watcher)
	m.recount(mv)
}

func (m *movedWatches) recount(mv *move) {
	size := 0
	if mv.Bytes() == 0 {
		delete(m.moves, mv.rename)
	} else {
		size = moveBytes + len(mv.server) + len(mv.client) + mv.Bytes()
	}
	m.bytes, mv.counted = m.bytes+size-mv.counted, size
}

// watchOf returns the kinds of watch that a simple request sets or removes.
func watchOf(op jute.OpCode, body []byte) watch.Mode {
	r := jute.NewReader(body)
	switch r.Buffer(); op {
	case jute.OpExists, jute.OpGetData:
		if r.Bool() {
			return watch.Data
		}
	case jute.OpGetChildren, jute.OpGetChildren2:
		if r.Bool() {
			return watch.Children
		}
	case jute.OpAddWatch:
		if mode := jute.AddWatchMode(r.Int32()); mode.Valid() {
			return watch.Persistent << mode
		}
	case jute.OpRemoveWatches:
		if kind := jute.WatcherType(r.Int32()); kind.Valid() {
			return watch.ModeOf(kind)
		}
	}
	return 0
}

// take returns the request's ticket, which it must have if it bears on watches.
func (m *movedWatches) take(r *relay.Request, t *ticket) *ticket {
	if !isReplay(r.Op) && watchOf(r.Op, r.Body) == 0 {
		return t
	}
	if t == nil {
		t = &ticket{op: r.Op}
	}
	if t.sent = r.Body; isReplay(r.Op) {
		m.replay(t) // now, since the events that it has missed come ahead of its reply
	}
	return t
}

func (m *movedWatches) replay(t *ticket) {
	sent := replayLists(decodeReplay(t.op, jute.NewReader(t.sent)))
	asked := sent
	if t.asked != nil {
		asked = replayLists(decodeReplay(t.op, jute.NewReader(t.asked)))
	}
	for list, mode := range []watch.Mode{watch.Data, watch.Data, watch.Children, watch.Persistent, watch.Recursive} {
		for i, path := range sent[list] {
			m.change(renameOf(path, asked[list][i]), func(w *watch.Watcher[*move]) { m.table.Add(w, path, mode) })
		}
	}
}

// answered follows what the server's own reply says that it did. It reports whether
// there are too many watches now.
func (m *movedWatches) answered(t *ticket, frame []byte) (tooMany bool) {
	if m == nil {
		return false
	}
	var header jute.ReplyHeader
	header.Decode(jute.NewReader(frame[lengthSize:]))
	mode := watchOf(t.op, t.sent)
	if mode != 0 && (header.Code == jute.OK || header.Code == jute.NoNode && t.op == jute.OpExists && !t.refused) {
		path := jute.NewReader(t.sent).Path()
		var r rename
		if t.asked != nil {
			r = renameOf(path, jute.NewReader(t.asked).Path())
		}
		m.change(r, func(w *watch.Watcher[*move]) {
			if t.op == jute.OpRemoveWatches {
				m.table.Remove(w, path, mode)
			} else {
				m.table.Add(w, path, mode)
			}
		})
	}
	return m.bytes > maxMovedBytes
}

// rewrite appends an event once for each name under which the client watches its node.
func (m *movedWatches) rewrite(w *jute.Writer, frame []byte) {
	if m == nil {
		w.Raw(frame)
		return
	}
	var header jute.ReplyHeader
	var event jute.Event
	r := jute.NewReader(frame[lengthSize:])
	header.Decode(r)
	event.Decode(r)
	m.fired = m.fired[:0]
	// A replay's events repeat whatever the client called a path. One that has no
	// slash at its start has no parents to look through either.
	if strings.HasPrefix(event.Path, "/") {
		m.fired = m.table.Fire(event, m.fired)
	}
	for _, mv := range m.fired {
		if m.recount(mv); m.moved {
			w.Event(header.Zxid, jute.Event{Type: event.Type, Path: mv.apply(event.Path)})
		}
	}
	if !m.moved {
		w.Raw(frame)
	}
}
