package peer

import (
	"fmt"
	"path"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/bench/expect"
)

const (
	loadParent       = "/load"
	writersPerClient = 2
	// writesPerStep bounds the load between two events, and so the test's time.
	writesPerStep = 2000
)

// load has a session at each member create nodes, and remembers what was acknowledged.
type load struct {
	cluster
	clients []*client
	writers sync.WaitGroup
	ended   atomic.Bool
	counts  []atomic.Int64 // of acknowledgements, by client
	allowed atomic.Int64

	mu    sync.Mutex
	acked []string
}

func (c cluster) startLoad() *load {
	addrs := c.Addrs()
	l := &load{cluster: c, counts: make([]atomic.Int64, len(addrs))}
	connect(c.t, addrs...).create(loadParent, "", 0)
	for i := range addrs {
		session := connect(c.t, slices.Concat(addrs[i:], addrs[:i])...)
		session.create(fmt.Sprintf("/alive-%d", i), "", zk.FlagEphemeral)
		l.clients = append(l.clients, session)
		for range writersPerClient {
			l.writers.Go(func() { l.write(session, &l.counts[i]) })
		}
	}
	c.t.Cleanup(func() { l.ended.Store(true) })
	l.progress()
	return l
}

func (l *load) write(session *client, count *atomic.Int64) {
	last := ""
	for await(l.t.Context(), func() bool { return l.ended.Load() || count.Load() < l.allowed.Load() }) == nil && !l.ended.Load() {
		name, err := session.Create(loadParent+"/n", []byte("value"), zk.FlagSequence, open)
		switch {
		case lostConnection(err) || l.t.Context().Err() != nil:
			continue
		case err != nil:
			l.t.Errorf("a write failed: %v", err)
			return
		case name <= last:
			l.t.Errorf("%s was created after %s", name, last)
		}
		last = name
		l.mu.Lock()
		l.acked = append(l.acked, path.Base(name))
		l.mu.Unlock()
		count.Add(1)
	}
}

// progress waits until every session has had more writes acknowledged.
func (l *load) progress() {
	l.t.Helper()
	const more = 20
	before := make([]int64, len(l.counts))
	for i := range l.counts {
		before[i] = l.counts[i].Load()
	}
	l.allowed.Store(slices.Max(before) + writesPerStep)
	for i := range l.counts {
		expect.Eventually(l.t, fmt.Sprintf("client %d has written more", i), func() bool { return l.counts[i].Load() >= before[i]+more })
	}
}

// verify ends the load, and checks that no write and no session was lost.
func (l *load) verify() {
	l.t.Helper()
	l.progress()
	l.ended.Store(true)
	l.writers.Wait()
	slices.Sort(l.acked)
	if n := len(l.acked); len(slices.Compact(slices.Clone(l.acked))) != n {
		l.t.Error("two creates were acknowledged with one name")
	}
	l.expectChildren(loadParent, l.acked)
	for i, session := range l.clients {
		if !session.exists(fmt.Sprintf("/alive-%d", i)) || session.expired.Load() {
			l.t.Errorf("client %d lost its session", i)
		}
	}
}
