package extend_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/client/recipes"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
)

// alias is a function that knows nothing of replies or watches.
var alias = extend.Processor{Name: "alias", Paths: []string{"/old"}, OnRequest: func(r *extend.Request) error {
	for i, op := range r.Ops {
		if op.Under("/old") {
			r.Ops[i].Path = "/new/home" + strings.TrimPrefix(op.Path, "/old")
		}
	}
	return nil
}}

func expectEvent(t *testing.T, w *client.Watch, kind client.EventType, path string) {
	t.Helper()
	event, err := w.Next(expect.Context(t))
	expect.OK(t, err)
	expect.Equal(t, event, client.Event{Type: kind, Path: path})
}

func TestAChangedPathIsChangedBack(t *testing.T) {
	p, direct := start(t, with(alias))
	ctx, link := expect.Context(t), proxy.For(t, p.Addr())
	zk := connect(t, link.Addr())
	create(t, zk, "/new", "/old")
	all, err := zk.WatchTree(ctx, "/old")
	expect.OK(t, err)
	_, _, children, err := zk.ChildrenW(ctx, "/old")
	expect.OK(t, err)
	_, _, byAlias, err := zk.ExistsW(ctx, "/old/b")
	expect.OK(t, err)
	_, _, byName, err := zk.ExistsW(ctx, "/new/home/b")
	expect.OK(t, err)

	made, err := zk.Create(ctx, "/old/a", nil, client.Sequential)
	expect.OK(t, err)
	expect.Equal(t, made, "/old/a0000000000")
	results, err := zk.Multi(ctx, client.CreateOp("/elsewhere", nil), client.CreateOp("/old/b", nil))
	expect.OK(t, err)
	expect.Equal(t, results[0].Path+results[1].Path, "/elsewhere/old/b")
	expectEvent(t, all, client.NodeCreated, made)
	expectEvent(t, all, client.NodeCreated, "/old/b")
	expectEvent(t, children, client.NodeChildrenChanged, "/old")
	expectEvent(t, byAlias, client.NodeCreated, "/old/b")
	expectEvent(t, byName, client.NodeCreated, "/new/home/b")

	// One watch misses its change while the client is away, and one is set again.
	_, _, missed, err := zk.GetW(ctx, made)
	expect.OK(t, err)
	_, _, kept, err := zk.GetW(ctx, "/old/b")
	expect.OK(t, err)
	link.Refuse()
	_, err = direct.Set(ctx, "/new/home/a0000000000", nil, 0)
	expect.OK(t, err)
	link.Heal()
	expectEvent(t, missed, client.NodeDataChanged, made)
	expect.OK(t, kept.Check(ctx))
	_, err = direct.Set(ctx, "/new/home/b", nil, 0)
	expect.OK(t, err)
	expectEvent(t, kept, client.NodeDataChanged, "/old/b")
}

func TestAMovedWatchFiresOnceAndNamesNoOtherPath(t *testing.T) {
	p, zk := start(t, with(alias))
	create(t, zk, "/new", "/old", "/old/a")
	conn := wire.Open(t, p.Addr())
	for _, path := range []string{"/old", "/old/a"} {
		expect.Equal(t, conn.Call(jute.OpGetData, &jute.ReadRequest{Path: path, Watch: true}, new(jute.GetDataReply)), jute.OK)
	}
	expect.Equal(t, conn.Call(jute.OpRemoveWatches, &jute.WatchesRequest{Path: "/old", Type: jute.WatcherData}, nil), jute.OK)
	for _, path := range []string{"/old", "/old/a", "/old/a"} {
		_, err := zk.Set(expect.Context(t), path, nil, client.AnyVersion)
		expect.OK(t, err)
	}
	conn.Send(conn.Request(jute.OpCloseSession, nil))
	var events []jute.Event
	for header, body := conn.Reply(); header.Xid == jute.XidEvent; header, body = conn.Reply() {
		events = append(events, jute.Event{})
		events[len(events)-1].Decode(body)
	}
	if want := []jute.Event{{Type: jute.EventDataChanged, Path: "/old/a"}}; !slices.Equal(events, want) {
		t.Errorf("got %v, want %v", events, want)
	}
}

func TestALockPassesOnUnderAChangedPath(t *testing.T) {
	p, zk := start(t, peer.Options{Processors: []extend.Processor{alias}, Settings: map[string]string{"4lw.commands.whitelist": "wchp"}})
	ctx, other := expect.Context(t), connect(t, p.Addr())
	create(t, zk, "/new", "/old")
	held, err := recipes.Lock(ctx, zk, "/old/lock")
	expect.OK(t, err)
	got := make(chan error, 1)
	go func() {
		next, err := recipes.Lock(ctx, other, "/old/lock")
		if err == nil {
			err = next.Release(ctx)
		}
		got <- err
	}()
	expect.Eventually(t, "the waiter's watch", func() bool {
		return strings.Contains(wire.Word(t, p.Addr(), "wchp"), fmt.Sprintf("%x", other.Session().ID))
	})
	expect.OK(t, held.Release(ctx))
	expect.OK(t, expect.Receive(t, got))
}

// onReplies makes an actor that wants every reply.
func onReplies(name string, handle func(*extend.Reply)) extend.Processor {
	return extend.Processor{Name: name, Place: extend.OnRequest, Timeout: time.Minute, Props: actor.PropsFromFunc(func(ctx actor.Context) {
		switch msg := ctx.Message().(type) {
		case *extend.Request:
			msg.WantReply = true
			msg.Pass()
		case *extend.Reply:
			handle(msg)
		}
	})}
}

func TestRepliesGoBackThroughTheProcessorsLastFirst(t *testing.T) {
	signing := func(name string) extend.Processor {
		return onReplies(name, func(reply *extend.Reply) {
			for i := range reply.Results {
				result := &reply.Results[i]
				result.Data = fmt.Appendf(result.Data, " %s:%s", name, result.Path)
				result.Children = slices.DeleteFunc(result.Children, func(child string) bool { return child == name })
				result.Stat.Version += 100
			}
			go reply.Pass()
		})
	}
	_, zk := start(t, peer.Options{Processors: []extend.Processor{signing("first"), alias, signing("second")}})
	ctx := expect.Context(t)
	create(t, zk, "/new", "/old", "/old/first", "/old/second", "/old/third")
	var calls []*client.Pending
	for i := range 100 {
		zk.Start(ctx, client.SetOp("/old", fmt.Append(nil, i), client.AnyVersion))
		calls = append(calls, zk.Start(ctx, client.GetOp("/old")))
	}
	for i, call := range calls {
		result, err := call.Wait()
		expect.OK(t, err)
		expect.Equal(t, fmt.Sprint(string(result.Data), " ", result.Stat.Version), fmt.Sprint(i, " second:/new/home first:/old ", 201+i))
	}
	if names, _, err := zk.Children(ctx, "/old"); !slices.Equal(names, []string{"third"}) {
		t.Errorf("got %v, %v", names, err)
	}
	if list, stat, err := zk.GetACL(ctx, "/new"); !slices.Equal(list, []client.ACL{client.WorldACL(client.PermAll)}) || stat.Version != 200 {
		t.Errorf("got %v, %+v, %v", list, stat, err)
	}
	if n, err := zk.CountDescendants(ctx, "/old"); n != 3 {
		t.Errorf("got %v, %v", n, err)
	}
}

func TestAReplyShowsWhatFailed(t *testing.T) {
	results := make(chan []extend.Result, 1)
	_, zk := start(t, with(onReplies("look", func(reply *extend.Reply) {
		results <- reply.Results
		reply.Pass()
	})))
	_, err := zk.Multi(expect.Context(t), client.CreateOp("/a", nil), client.DeleteOp("/none", 0), client.CreateOp("/b", nil))
	if multi, ok := errors.AsType[*client.MultiError](err); !ok || multi.Index != 1 {
		t.Errorf("the client got %v", err)
	}
	for _, result := range expect.Receive(t, results) {
		expect.Is(t, result.Err, client.ErrNoNode)
	}
	made, err := zk.Create(expect.Context(t), "/a", nil, client.Sequential)
	expect.OK(t, err)
	expect.Equal(t, expect.Receive(t, results)[0].Path, made)
}

func TestAWriteThatHappenedIsNeverAnsweredWithAnError(t *testing.T) {
	_, zk := start(t, with(onReplies("no", func(reply *extend.Reply) {
		switch reply.Request.Ops[0].Kind {
		case extend.Exists:
			reply.Pass()
		case extend.GetChildren, extend.Delete:
			panic("on purpose")
		default:
			reply.Refuse(extend.NoAuth)
		}
	})))
	ctx := expect.Context(t)
	expect.Is(t, tryCreate(t, zk, "/a"), client.ErrOutcomeUnknown)
	if found, _, err := zk.Exists(ctx, "/a"); !found {
		t.Errorf("the node is missing: %v", err)
	}
	_, _, err := zk.Get(ctx, "/a")
	expect.Is(t, err, client.ErrNoAuth)
	_, _, err = zk.Children(ctx, "/a")
	expect.Is(t, err, jute.SystemError)
	expect.Is(t, zk.Delete(ctx, "/a", 0), client.ErrOutcomeUnknown)
}

func TestAClientsXidsCannotGetAReplyPastAProcessor(t *testing.T) {
	hide := onReplies("hide", func(reply *extend.Reply) { reply.Refuse(extend.NoAuth) })
	hide.Paths = []string{"/zookeeper"}
	p, _ := start(t, with(hide))
	read := func(xid jute.Xid, path string) []byte {
		return wire.Frame(func(w *jute.Writer) {
			(&jute.RequestHeader{Xid: xid, Op: jute.OpGetData}).Encode(w)
			(&jute.ReadRequest{Path: path}).Encode(w)
		})
	}
	conn := wire.Open(t, p.Addr())
	conn.Send(slices.Concat(read(7, "/"), read(7, "/zookeeper"), read(7, "/")))
	for _, want := range []jute.Code{jute.OK, jute.NoAuth, jute.OK} {
		header, _ := conn.Reply()
		expect.Equal(t, header.Code, want)
	}
	conn.Send(read(jute.XidEvent, "/zookeeper"))
	expect.Equal(t, len(conn.Rest()), 0)
}

func TestAHeldRequestEntersTheNextTenureOnce(t *testing.T) {
	held := make(chan *extend.Request, 10)
	hold := onRequests("hold", extend.OnRequest, func(_ actor.Context, r *extend.Request) { held <- r })
	hold.Paths = []string{"/held"}
	e := startEnsemble(t, hold)
	leader, err := e.AwaitLeader(expect.Context(t))
	expect.OK(t, err)
	zk := connect(t, e.Peer(leader.ID()%3+1).Addr())
	first := zk.Start(expect.Context(t), client.CreateOp("/held", nil))
	second := zk.Start(expect.Context(t), client.CreateOp("/behind", nil))
	request := expect.Receive(t, held)
	expect.OK(t, leader.Kill())
	_, err = e.AwaitLeader(expect.Context(t))
	expect.OK(t, err)
	request.Pass()
	one, err := first.Wait()
	expect.OK(t, err)
	two, err := second.Wait()
	expect.OK(t, err)
	if one.Stat.Czxid >= two.Stat.Czxid || len(held) > 0 {
		t.Errorf("got %+v and %+v, with %d more requests shown", one, two, len(held))
	}
}
