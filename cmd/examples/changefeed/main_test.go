package main

import (
	"encoding/json"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
)

func TestFeedListsChangesInOrder(t *testing.T) {
	feed, to := io.Pipe()
	server, err := peer.Start(peer.Options{Processors: []extend.Processor{changeFeed(to)}})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = server.Stop() }()
	defer feed.Close()

	// Nobody reads the feed yet, and that holds no client up.
	conn, _, err := zk.Connect([]string{server.Addr()}, 10*time.Second, zk.WithLogInfo(false))
	if err != nil {
		t.Fatal(err)
	}
	path, err := conn.Create("/job-", []byte("new"), zk.FlagEphemeral|zk.FlagSequence, zk.WorldACL(zk.PermAll))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := conn.Set(path, []byte("stale"), 7); err == nil {
		t.Fatal("a write at the wrong version succeeded")
	}
	if _, err := conn.Set(path, []byte("done"), 0); err != nil {
		t.Fatal(err)
	}
	conn.Close()

	lines := json.NewDecoder(feed)
	for _, want := range []string{
		`createSession "" ""`,
		`create "/job-0000000000" "new"`,
		`setData "/job-0000000000" "done"`,
		`delete "/job-0000000000" ""`,
		`closeSession "" ""`,
	} {
		var e entry
		if err := lines.Decode(&e); err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprintf("%s %q %q", e.Kind, e.Path, e.Data); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
}
