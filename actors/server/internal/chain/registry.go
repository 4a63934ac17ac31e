package chain

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/troupe-zk/troupe/actors/server/watch"
	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
)

const (
	// MaxWatchBytes bounds one connection's watches: about a million and a half of them.
	MaxWatchBytes = 256 << 20
	// pathsPerLock bounds how long final waits for a connection that is leaving.
	pathsPerLock = 1024
)

// Registry holds the connections that have a session, and their watches. It
// outlives tenures, as they do.
//
// Beside the tree, it is the one thing that actors share. A connection sets a watch
// while it holds the tree's read lock, and final fires watches while it holds the
// write lock, so no change can fall between a reply and its watch. A message from
// one to the other could not promise that. The registry's own lock is always taken
// second. The zero value is ready.
type Registry struct {
	mu      sync.Mutex
	holders map[jute.SessionID]*Client
	watches watch.Table[*Client]
	// count repeats the table's, so that a write takes no lock while nobody watches.
	count atomic.Int64
}

// Client is a connection as the chain sees it, from its handshake on.
type Client struct {
	Ref *stage.Ref
	// ID is relay.Batch.Conn.
	ID uint64
	// Kept says that the connection may outlive the tenure that it opened in.
	Kept bool

	// Next and Out belong to final, and pass from one tenure's to the next one's.
	// Next is the Seq of the first request that is not answered, and Out is nil
	// while nothing waits to be sent.
	Next uint64
	Out  *Output

	registry        *Registry
	session         jute.SessionID
	watcher         watch.Watcher[*Client]
	identities      atomic.Pointer[[]jute.ID]
	left, dismissed atomic.Bool
}

// NewClient describes a connection that has no session yet.
func (r *Registry) NewClient(ref *stage.Ref, id uint64, kept bool, identities []jute.ID) *Client {
	c := &Client{Ref: ref, ID: id, Kept: kept, registry: r}
	c.watcher.Owner = c
	c.SetIdentities(identities)
	return c
}

// Holder returns the connection that holds a session, or nil.
func (r *Registry) Holder(session jute.SessionID) *Client {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.holders[session]
}

// Len is the number of connections that hold a session.
func (r *Registry) Len() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.holders)
}

// all lists the holders, in an order that can be replayed.
func (r *Registry) all() []*Client {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Values(r.holders), func(a, b *Client) int { return cmp.Compare(a.ID, b.ID) })
}

// DismissAll closes every connection that holds a session. None of them reads
// from the tree again if it takes the read lock after this has returned.
func (r *Registry) DismissAll(why Reason) {
	for _, c := range r.all() {
		c.Dismiss(why)
	}
}

// WatchCount is the number of watches.
func (r *Registry) WatchCount() int { return int(r.count.Load()) }

// WatchSummary counts the watches that the four-letter words show.
func (r *Registry) WatchSummary() watch.Summary {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.watches.Summary()
}

// EachWatch visits those watches. Final waits for one connection's at a time.
func (r *Registry) EachWatch(visit func(session jute.SessionID, path string)) {
	for _, c := range r.all() {
		r.mu.Lock()
		for path := range r.watches.Watching(&c.watcher, ^watch.Children) {
			visit(c.session, path)
		}
		r.mu.Unlock()
	}
}

// Fire uses up the one-shot watches that an event fires, and appends the
// connections to tell.
func (r *Registry) Fire(event jute.Event, tell []*Client) []*Client {
	r.mu.Lock()
	defer r.unlock()
	return r.watches.Fire(event, tell)
}

// unlock is for those who may have changed the table.
func (r *Registry) unlock() {
	if count := int64(r.watches.Count()); count != r.count.Load() {
		r.count.Store(count)
	}
	r.mu.Unlock()
}

// Enter makes the connection the holder of a session.
func (c *Client) Enter(session jute.SessionID) {
	r := c.registry
	r.mu.Lock()
	defer r.mu.Unlock()
	if c.left.Load() {
		return
	}
	if r.holders == nil {
		r.holders = map[jute.SessionID]*Client{}
	}
	c.session, r.holders[session] = session, c
}

// Leave is the connection's last word. What it has sent down the chain goes on.
func (c *Client) Leave() {
	c.left.Store(true)
	r := c.registry
	for done := false; !done; {
		r.mu.Lock()
		if r.holders[c.session] == c {
			delete(r.holders, c.session)
		}
		done = r.watches.Forget(&c.watcher, pathsPerLock)
		r.unlock()
	}
}

// Dismiss tells the connection to close, and admits nothing more of it.
func (c *Client) Dismiss(why Reason) {
	// Final tells a connection nothing once it is gone. So the mailbox must hold the
	// news first, or the connection could read a change and miss its event.
	c.Ref.Post(why)
	c.dismissed.Store(true)
}

// DismissBehind is Dismiss for final, which sends the news behind its replies.
func (c *Client) DismissBehind(out *Output, why Reason) {
	out.HangUp = why
	c.dismissed.Store(true)
}

// Dismissed reports whether the connection was told to close.
func (c *Client) Dismissed() bool { return c.dismissed.Load() }

// Gone reports whether it has closed, or was told to.
func (c *Client) Gone() bool { return c.left.Load() || c.dismissed.Load() }

// Identities decide which events the connection may see.
func (c *Client) Identities() []jute.ID { return *c.identities.Load() }

// SetIdentities takes a list that will not change.
func (c *Client) SetIdentities(ids []jute.ID) { c.identities.Store(&ids) }

// Watch sets a watch, or reports false if the connection would have too many.
func (c *Client) Watch(path string, mode watch.Mode) bool {
	r := c.registry
	r.mu.Lock()
	defer r.unlock()
	if c.left.Load() {
		return true
	}
	r.watches.Add(&c.watcher, path, mode)
	if c.watcher.Bytes() > MaxWatchBytes { // so the path is a new one
		r.watches.Remove(&c.watcher, path, mode)
		return false
	}
	return true
}

// Watching reports whether any of those kinds is set on the path.
func (c *Client) Watching(path string, mode watch.Mode) bool {
	r := c.registry
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.watches.Has(&c.watcher, path, mode)
}

// Unwatch drops those kinds of watch from a path.
func (c *Client) Unwatch(path string, mode watch.Mode) {
	r := c.registry
	r.mu.Lock()
	defer r.unlock()
	r.watches.Remove(&c.watcher, path, mode)
}
