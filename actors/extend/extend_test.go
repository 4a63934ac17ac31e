package extend_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/servertest"
	"github.com/troupe-zk/troupe/messages/jute"
)

func TestMain(m *testing.M) {
	serveIfAsked()
	servertest.Main(m)
}

func start(t *testing.T, opts peer.Options) (*peer.Peer, *client.Client) {
	p, err := peer.Start(opts)
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, p.Stop()) })
	return p, connect(t, p.Addr())
}

func connect(t *testing.T, addr string) *client.Client {
	zk, err := client.Connect(expect.Context(t), addr)
	expect.OK(t, err)
	t.Cleanup(func() { _ = zk.Close() }) // its server may have gone
	return zk
}

func with(p extend.Processor) peer.Options { return peer.Options{Processors: []extend.Processor{p}} }

func create(t *testing.T, zk *client.Client, paths ...string) {
	t.Helper()
	for _, path := range paths {
		_, err := zk.Create(expect.Context(t), path, nil)
		expect.OK(t, err)
	}
}

func TestAVerdictTouchesOnlyItsOwnRequest(t *testing.T) {
	stalled := make(chan struct{})
	defer close(stalled)
	judge := func(r *extend.Request) error {
		switch op := &r.Ops[0]; op.Path {
		case "/refused":
			return errors.New("no")
		case "/forbidden":
			return fmt.Errorf("no: %w", extend.NoAuth)
		case "/panics":
			panic("on purpose")
		case "/stalls":
			<-stalled
		case "/grows":
			r.Ops = append(r.Ops, *op)
		case "/changed":
			op.Data = []byte("new")
		}
		return nil
	}
	for _, p := range []extend.Processor{{Name: "entry", OnRequest: judge}, {Name: "leader", BeforeProposal: judge}} {
		t.Run(p.Name, func(t *testing.T) {
			var resets atomic.Int32
			p.Reset = func() error { resets.Add(1); return nil }
			_, zk := start(t, with(p))
			paths := []string{"/refused", "/forbidden", "/panics", "/first", "/stalls", "/grows", "/changed"}
			wants := []error{jute.BadArguments, jute.NoAuth, jute.SystemError, nil, jute.SystemError, jute.SystemError, nil}
			var pending []*client.Pending
			for _, path := range paths {
				pending = append(pending, zk.Start(expect.Context(t), client.CreateOp(path, []byte("old"))))
			}
			for i, call := range pending {
				if _, err := call.Wait(); !errors.Is(err, wants[i]) {
					t.Errorf("%s gave %v, want %v", paths[i], err, wants[i])
				}
			}
			names, _, err := zk.Children(expect.Context(t), "/")
			if slices.Sort(names); err != nil || !slices.Equal(names, []string{"changed", "first", "zookeeper"}) {
				t.Errorf("the root holds %v, %v", names, err)
			}
			if data, _, err := zk.Get(expect.Context(t), "/changed"); string(data) != "new" || resets.Load() != 3 {
				t.Errorf("got %q, %v after %d resets", data, err, resets.Load())
			}
		})
	}
}

func TestALateAnswerHoldsBackOnlyItsSession(t *testing.T) {
	answers := make(chan func(error), 1)
	p, slow := start(t, with(extend.Processor{Name: "late", Timeout: time.Minute, OnRequest: func(r *extend.Request) error {
		if r.Ops[0].Kind == extend.Create && r.Ops[0].Path == "/slow" {
			answers <- r.Later()
		}
		return nil
	}}))
	first, second := slow.Start(expect.Context(t), client.CreateOp("/slow", nil)), slow.Start(expect.Context(t), client.CreateOp("/slow/child", nil))
	answer := expect.Receive(t, answers)
	create(t, connect(t, p.Addr()), "/other")
	answer(nil)
	for _, call := range []*client.Pending{first, second} {
		_, err := call.Wait()
		expect.OK(t, err)
	}
}

// feed reports the paths that are created, and gaps.
func feed(seen chan<- string, before func(path string) error) extend.Processor {
	return extend.Processor{
		Name: "feed",
		AfterCommit: func(tx extend.Transaction) error {
			for _, change := range tx.Changes {
				if change.Kind != extend.Create {
					continue
				}
				if err := before(change.Path); err != nil {
					return err
				}
				seen <- change.Path
			}
			return nil
		},
		OnGap: func(extend.Gap) error { seen <- "gap"; return nil },
	}
}

func expectSeen(t *testing.T, seen <-chan string, want ...string) {
	t.Helper()
	for _, path := range want {
		if got := expect.Receive(t, seen); got != path {
			t.Fatalf("the processor saw %s, want %s", got, path)
		}
	}
}

func TestAFailedTransactionComesAgain(t *testing.T) {
	seen, attempts := make(chan string, 10), 0
	_, zk := start(t, with(feed(seen, func(path string) error {
		if attempts++; attempts == 2 {
			panic(path)
		} else if attempts == 3 {
			return errors.New(path)
		}
		return nil
	})))
	create(t, zk, "/a", "/b", "/c")
	expectSeen(t, seen, "/a", "/b", "/c")
}

func TestAStalledFeedDelaysNoReplyAndIsToldOfItsGap(t *testing.T) {
	seen, resume := make(chan string, 10), make(chan struct{})
	p := feed(seen, func(path string) error {
		if seen <- "at " + path; path == "/a" {
			<-resume
		}
		return nil
	})
	p.Backlog = 1000
	_, zk := start(t, with(p))
	create(t, zk, "/a")
	expectSeen(t, seen, "at /a")
	// The processor hears of a write after its client does, so it takes one more
	// write to be sure that these two were offered.
	create(t, zk, "/"+strings.Repeat("b", 1000), "/"+strings.Repeat("c", 1000))
	expect.OK(t, zk.Delete(expect.Context(t), "/a", client.AnyVersion))
	close(resume)
	expectSeen(t, seen, "/a", "gap")
	create(t, zk, "/d")
	expectSeen(t, seen, "at /d", "/d")
}

func TestARestartRepeatsWhatFollowsTheSnapshot(t *testing.T) {
	seen := make(chan string, 100)
	opts := with(feed(seen, func(string) error { return nil }))
	opts.Dir = t.TempDir()
	p, zk := start(t, opts)
	create(t, zk, "/a", "/b")
	expectSeen(t, seen, "/a", "/b")
	expect.OK(t, p.Stop())
	start(t, opts)
	expectSeen(t, seen, "/a", "/b")
}

func TestASnapIsAGap(t *testing.T) {
	seen := make(chan string, 100)
	e, err := peer.StartEnsemble(peer.EnsembleOptions{Observers: 1, Settings: map[string]string{"syncEnabled": "false"}, Configure: func(id int, opts *peer.Options) {
		if id == 4 {
			opts.Processors = []extend.Processor{feed(seen, func(string) error { return nil })}
		}
	}})
	expect.OK(t, err)
	t.Cleanup(func() { expect.OK(t, e.Stop()) })
	expect.OK(t, e.StopPeer(4))
	zk := connect(t, e.Peer(1).Addr())
	create(t, zk, "/missed")
	expect.OK(t, e.StartPeer(4))
	expect.OK(t, e.Peer(4).AwaitServing(expect.Context(t)))
	create(t, zk, "/after")
	expectSeen(t, seen, "gap", "/after")
}

func TestABadProcessorStopsTheStart(t *testing.T) {
	pass := func(*extend.Request) error { return nil }
	for want, processors := range map[string][]extend.Processor{
		"a name is":   {{Name: "Bad Name", OnRequest: pass}},
		"exactly one": {{Name: "both", OnRequest: pass, BeforeProposal: pass}},
		"are named":   {{Name: "twin", OnRequest: pass}, {Name: "twin", OnRequest: pass}},
	} {
		if _, err := peer.Start(peer.Options{Processors: processors}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
