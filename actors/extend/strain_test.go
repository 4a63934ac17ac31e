package extend_test

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
)

func TestEveryCutOfARequestGetsItsReply(t *testing.T) {
	moves := extend.Processor{Name: "moves", OnRequest: func(r *extend.Request) error {
		for i := range r.Ops {
			r.Ops[i].Path += "-moved"
		}
		return nil
	}}
	p, zk := start(t, peer.Options{Processors: []extend.Processor{
		onReplies("replies", (*extend.Reply).Pass), alias, moves, {Name: "late", Place: extend.BeforeProposal, Props: passAll, Paths: []string{"/a-moved"}},
	}})
	conn := wire.Open(t, p.Addr())
	paths := []string{"", "/", "a", "/old/a", "/a"}
	for _, path := range paths {
		create := jute.Op{Type: jute.OpCreate, Path: path, ACL: jute.OpenACL()}
		for _, request := range []struct {
			op   jute.OpCode
			body jute.Message
		}{
			{jute.OpExists, &jute.ReadRequest{Path: path, Watch: true}},
			{jute.OpAddWatch, &jute.AddWatchRequest{Path: path, Mode: jute.AddWatchRecursive}},
			{jute.OpCreate2, &jute.CreateRequest{Path: path, ACL: jute.OpenACL()}},
			{jute.OpGetChildren2, &jute.ReadRequest{Path: path, Watch: true}},
			{jute.OpGetACL, &jute.PathRequest{Path: path}},
			{jute.OpSetWatches, &jute.SetWatchesRequest{Data: paths, Exist: paths, Child: paths}},
			{jute.OpSetWatches2, &jute.SetWatches2Request{Recursive: paths}},
			{jute.OpMultiRead, &jute.MultiReadRequest{Ops: []jute.Op{{Type: jute.OpGetData, Path: path}, {Type: jute.OpGetChildren, Path: "/"}}}},
			{jute.OpMulti, &jute.MultiRequest{Ops: []jute.Op{{Type: jute.OpDelete, Path: path, Version: -1}, create}}},
			{jute.OpRemoveWatches, &jute.WatchesRequest{Path: path, Type: jute.WatcherAny}},
		} {
			var body jute.Writer
			request.body.Encode(&body)
			var frames []byte
			for size := range body.Len() + 1 {
				frames = append(frames, wire.Frame(func(w *jute.Writer) {
					(&jute.RequestHeader{Xid: jute.Xid(size), Op: request.op}).Encode(w)
					w.Raw(body.Bytes()[:size])
				})...)
			}
			conn.Send(frames)
			for size := 0; size <= body.Len(); {
				if header, _ := conn.Reply(); header.Xid != jute.XidEvent {
					expect.Equal(t, header.Xid, jute.Xid(size))
					size++
				}
			}
		}
	}
	if found, _, err := zk.Exists(expect.Context(t), "/a"); !found {
		t.Errorf("the whole create had no effect: %v", err)
	}
}

func TestWritesInProcessorsHandsOutliveTheLeaderOnceAndInOrder(t *testing.T) {
	const writes = 600
	var atEntry, atLeader atomic.Int32
	halfWay := make(chan struct{})
	entry := onReplies("replies", func(reply *extend.Reply) { go reply.Pass() })
	count := onRequests("count", extend.OnRequest, func(_ actor.Context, r *extend.Request) {
		atEntry.Add(1)
		r.Pass()
	})
	count.Kinds = []extend.Kind{extend.Create}
	// The first leader dies with a request in its hands, which the next one must see again.
	e := startEnsemble(t, entry, count, onRequests("late", extend.BeforeProposal, func(_ actor.Context, r *extend.Request) {
		if _, _ = r.Tree.Node("/"); atLeader.Add(1) == writes/2 {
			close(halfWay)
		} else {
			go r.Pass()
		}
	}))
	leader, err := e.AwaitLeader(expect.Context(t))
	expect.OK(t, err)
	zk := connect(t, e.Peer(leader.ID()%3+1).Addr())
	var calls []*client.Pending
	for range writes {
		calls = append(calls, zk.Start(expect.Context(t), client.CreateOp("/n", nil, client.Sequential)))
	}
	expect.Receive(t, halfWay)
	expect.OK(t, leader.Kill())
	var made []string
	for _, call := range calls {
		result, err := call.Wait()
		expect.OK(t, err)
		made = append(made, result.Path[1:])
	}
	names, _, err := zk.Children(expect.Context(t), "/")
	expect.OK(t, err)
	if slices.Sort(names); !slices.Equal(names, append(made, "zookeeper")) {
		t.Errorf("the client was told of %v, and the root holds %v", made, names)
	}
	expect.Equal(t, fmt.Sprint(atEntry.Load(), atLeader.Load() > writes), fmt.Sprint(writes, true))
}
