package client_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/jute"
)

// arrived lists a watch's events so far. It need not wait: an event is delivered
// before the reply to any later call.
func arrived(w *client.Watch) string {
	var events []string
	for len(w.Events()) > 0 {
		event := <-w.Events()
		events = append(events, fmt.Sprint(event.Type, " ", event.Path))
	}
	return strings.Join(events, ", ")
}

func oneShots(t *testing.T, zk *client.Client, existing, missing string) (data, children, birth *client.Watch) {
	t.Helper()
	ctx := expect.Context(t)
	_, _, data, err := zk.GetW(ctx, existing)
	expect.OK(t, err)
	_, _, children, err = zk.ChildrenW(ctx, existing)
	expect.OK(t, err)
	found, _, birth, err := zk.ExistsW(ctx, missing)
	expect.OK(t, err)
	expect.Equal(t, found, false)
	return data, children, birth
}

func TestOneShotWatches(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	data, children, birth := oneShots(t, zk, "/", "/a")
	create(t, zk, "/a")
	expect.Equal(t, arrived(birth), "NodeCreated /a")
	expect.Equal(t, arrived(children), "NodeChildrenChanged /")
	expect.Equal(t, arrived(data), "")
	set(t, zk, "/", "1")
	set(t, zk, "/", "2")
	expect.Equal(t, arrived(data), "NodeDataChanged /")
	_, err := data.Next(ctx)
	expect.Is(t, err, client.ErrWatchEnded)

	data, children, _ = oneShots(t, zk, "/a", "/b")
	expect.OK(t, zk.Delete(ctx, "/a", 0))
	expect.Equal(t, arrived(data)+", "+arrived(children), "NodeDeleted /a, NodeDeleted /a")
	_, _, none, err := zk.GetW(ctx, "/a")
	expect.Is(t, err, client.ErrNoNode)
	expect.Equal(t, none, nil)
}

func TestLastingWatches(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	node, err := zk.Watch(ctx, "/a")
	expect.OK(t, err)
	tree, err := zk.WatchTree(ctx, "/")
	expect.OK(t, err)
	expect.OK(t, zk.EnsurePath(ctx, "/a/b"))
	set(t, zk, "/a/b", "1")
	set(t, zk, "/a", "1")
	expect.Equal(t, arrived(node), "NodeCreated /a, NodeChildrenChanged /a, NodeDataChanged /a")
	expect.Equal(t, arrived(tree), "NodeCreated /a, NodeCreated /a/b, NodeDataChanged /a/b, NodeDataChanged /a")
}

func TestTheServersWatchGoesWithTheLastOneCancelled(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	first, err := zk.Watch(ctx, "/")
	expect.OK(t, err)
	second, err := zk.Watch(ctx, "/")
	expect.OK(t, err)
	first.Cancel()
	set(t, zk, "/", "1")
	expect.Equal(t, arrived(first)+arrived(second), "NodeDataChanged /")
	expect.OK(t, second.Check(ctx))
	second.Cancel()
	expect.Eventually(t, "the server forgets it", func() bool { return second.Check(ctx) != nil })
	expect.Is(t, second.Check(ctx), client.ErrNoWatch)
}

func TestCancellingNeverTakesAwayANewerWatch(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	for range 100 {
		_, _, old, err := zk.GetW(ctx, "/")
		expect.OK(t, err)
		go old.Cancel()
		_, _, newer, err := zk.GetW(ctx, "/")
		expect.OK(t, err)
		set(t, zk, "/", "")
		expect.Equal(t, arrived(newer), "NodeDataChanged /")
	}
}

func TestASlowConsumerIsToldWhatItMissed(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t, client.WithWatchBuffer(2))
	w, err := zk.WatchTree(ctx, "/")
	expect.OK(t, err)
	for i := range 10 {
		create(t, zk, fmt.Sprint("/", i))
	}
	expect.Equal(t, arrived(w), "NodeCreated /0, NodeCreated /1, EventsMissed /")
	create(t, zk, "/later")
	expect.Equal(t, arrived(w), "NodeCreated /later")
}

// Each watch has a node to itself. The server sends one event for all the watches that a
// change concerns, so a watch that was not set again could otherwise live off another's.
func TestWatchesCatchUpAfterALostConnection(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	zk, other, proxy := ct.Pair(t)
	watches := map[string]*client.Watch{}
	for _, when := range []string{"changed", "gone", "calm"} {
		_, _, data, err := zk.GetW(ctx, create(t, zk, "/data-"+when))
		expect.OK(t, err)
		_, _, children, err := zk.ChildrenW(ctx, create(t, zk, "/children-"+when))
		expect.OK(t, err)
		_, _, birth, err := zk.ExistsW(ctx, "/birth-"+when)
		expect.OK(t, err)
		watches["data-"+when], watches["children-"+when], watches["birth-"+when] = data, children, birth
	}
	var err error
	watches["node"], err = zk.Watch(ctx, create(t, zk, "/node"))
	expect.OK(t, err)
	watches["tree"], err = zk.WatchTree(ctx, create(t, zk, "/tree"))
	expect.OK(t, err)
	expectEvents := func(want map[string]string) {
		t.Helper()
		expect.OK(t, zk.Sync(ctx, "/"))
		got := map[string]string{}
		for name, w := range watches {
			// A lasting watch is told once for each connection, and there may have been several.
			if events := strings.Join(slices.Compact(strings.Split(arrived(w), ", ")), ", "); events != "" {
				got[name] = events
			}
		}
		expect.Equal(t, got, want)
	}

	proxy.Refuse()
	set(t, other, "/data-changed", "1")
	create(t, other, "/children-changed/child")
	create(t, other, "/birth-changed")
	expect.OK(t, other.Delete(ctx, "/data-gone", client.AnyVersion))
	expect.OK(t, other.Delete(ctx, "/children-gone", client.AnyVersion))
	create(t, other, "/data-calm/child") // neither is a change of the kind that is watched
	set(t, other, "/children-calm", "1")
	proxy.Heal()
	expectEvents(map[string]string{
		"data-changed": "NodeDataChanged /data-changed", "data-gone": "NodeDeleted /data-gone",
		"children-changed": "NodeChildrenChanged /children-changed", "children-gone": "NodeDeleted /children-gone",
		"birth-changed": "NodeCreated /birth-changed", "node": "EventsMissed /node", "tree": "EventsMissed /tree",
	})

	set(t, zk, "/data-calm", "1")
	create(t, zk, "/children-calm/child")
	create(t, zk, "/birth-calm")
	set(t, zk, create(t, zk, "/node/child"), "1")
	set(t, zk, create(t, zk, "/tree/child"), "1")
	expectEvents(map[string]string{
		"data-calm": "NodeDataChanged /data-calm", "children-calm": "NodeChildrenChanged /children-calm", "birth-calm": "NodeCreated /birth-calm",
		"node": "NodeChildrenChanged /node", "tree": "NodeCreated /tree/child, NodeDataChanged /tree/child",
	})
}

func TestAReplayLargerThanAFrameSurvivesBeingCutOff(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	zk, other, proxy := ct.Pair(t)
	watches := map[string]*client.Watch{}
	for i := range 40 {
		path := create(t, zk, fmt.Sprint("/", i, strings.Repeat("x", 30_000)))
		_, _, w, err := zk.GetW(ctx, path)
		expect.OK(t, err)
		watches[path] = w
	}
	proxy.Refuse()
	for path := range watches {
		set(t, other, path, "1")
	}
	proxy.LoseReply(jute.OpSetWatches)
	proxy.Heal()
	for path, w := range watches {
		expect.Equal(t, expect.Receive(t, w.Events()).Path == path, true)
	}
}
