package client_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
)

func TestMain(m *testing.M) { ct.Main(m) }

// session is alone in a new chroot.
func session(t testing.TB, options ...client.Option) (context.Context, *client.Client) {
	t.Helper()
	return expect.Context(t), ct.Connect(t, ct.Addr()+ct.NewRoot(t), options...)
}

func create(t testing.TB, zk *client.Client, path string, options ...client.CreateOption) string {
	t.Helper()
	created, err := zk.Create(expect.Context(t), path, nil, options...)
	expect.OK(t, err)
	return created
}

func set(t testing.TB, zk *client.Client, path, data string) {
	t.Helper()
	_, err := zk.Set(expect.Context(t), path, []byte(data), client.AnyVersion)
	expect.OK(t, err)
}

func exists(t testing.TB, zk *client.Client, path string) bool {
	t.Helper()
	found, _, err := zk.Exists(expect.Context(t), path)
	expect.OK(t, err)
	return found
}

func TestLifeOfANode(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	created, err := zk.Do(ctx, client.CreateOp("/a", []byte("1")))
	expect.OK(t, err)
	data, stat, err := zk.Get(ctx, "/a")
	expect.OK(t, err)
	expect.Equal(t, string(data), "1")
	expect.Equal(t, created, client.Result{Path: "/a", Stat: stat})
	_, err = zk.Create(ctx, "/a", nil)
	expect.Is(t, err, client.ErrNodeExists)

	stat, err = zk.Set(ctx, "/a", []byte("22"), stat.Version)
	expect.OK(t, err)
	expect.Equal(t, [...]int{int(stat.Version), stat.DataLength}, [...]int{1, 2})
	_, err = zk.Set(ctx, "/a", nil, 0)
	expect.Is(t, err, client.ErrBadVersion)

	create(t, zk, "/a/z")
	create(t, zk, "/a/b")
	expect.OK(t, zk.Sync(ctx, "/a"))
	names, _, err := zk.Children(ctx, "/a")
	expect.OK(t, err)
	expect.Equal(t, names, []string{"b", "z"})
	expect.Is(t, zk.Delete(ctx, "/a", client.AnyVersion), client.ErrNotEmpty)
	expect.OK(t, zk.Delete(ctx, "/a/b", 0))
	expect.Equal(t, exists(t, zk, "/a/b"), false)
	_, _, err = zk.Get(ctx, "/a/b")
	expect.Is(t, err, client.ErrNoNode)
	expect.Equal(t, err.Error(), "get /a/b: node does not exist")
}

func TestNilAndEmptyDataStayApart(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	for _, want := range [][]byte{nil, {}} {
		_, err := zk.Set(ctx, "/", want, client.AnyVersion)
		expect.OK(t, err)
		got, _, err := zk.Get(ctx, "/")
		expect.OK(t, err)
		expect.Equal(t, got, want)
	}
}

func TestKindsOfNode(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	expect.Equal(t, create(t, zk, "/", client.Sequential), "/0000000000")
	expect.Equal(t, create(t, zk, "/e-", client.Sequential, client.Ephemeral), "/e-0000000001")
	expect.Equal(t, create(t, zk, "/t-", client.Sequential, client.WithTTL(time.Hour)), "/t-0000000002")
	_, stat, err := zk.Exists(ctx, create(t, zk, "/f", client.Ephemeral))
	expect.OK(t, err)
	expect.Equal(t, stat.EphemeralOwner, zk.Session().ID)
	_, err = zk.Create(ctx, "/f/child", nil)
	expect.Is(t, err, client.ErrEphemeralParent)
	for prefix, want := range map[string][]string{"/": {"/e-0000000001", "/f"}, "/e": {"/e-0000000001"}, "/f/": nil} {
		paths, err := zk.Ephemerals(ctx, prefix)
		expect.OK(t, err)
		expect.Equal(t, paths, want)
	}

	create(t, zk, "/brief", client.WithTTL(time.Millisecond))
	create(t, zk, "/box", client.Container)
	expect.OK(t, zk.Delete(ctx, create(t, zk, "/box/child"), 0))
	expect.Eventually(t, "both are reaped", func() bool { return !exists(t, zk, "/brief") && !exists(t, zk, "/box") })
}

func TestBadArgumentsAreNamed(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	for want, op := range map[string]client.Op{
		"get app: bad arguments: a path must start with /":                               client.GetOp("app"),
		`set "/\x1b": bad arguments: a path must not contain "\x1b"`:                     client.SetOp("/\x1b", nil, 0),
		"delete /../a: bad arguments: a path must not contain . or .. as a name":         client.DeleteOp("/../a", 0),
		"check /: bad arguments: this operation is not allowed outside a multi":          client.CheckOp("/", 0),
		"create /a: bad arguments: a container cannot be ephemeral or sequential":        client.CreateOp("/a", nil, client.Container, client.Ephemeral),
		"create /a: bad arguments: a TTL must be between 1ms and 34 years, not 0s":       client.CreateOp("/a", nil, client.WithTTL(0)),
		"create /a: bad arguments: a node with a TTL cannot be ephemeral or a container": client.CreateOp("/a", nil, client.WithTTL(time.Hour), client.Ephemeral),
	} {
		_, err := zk.Start(ctx, op).Wait()
		expect.Is(t, err, client.ErrBadArguments)
		expect.Equal(t, err.Error(), want)
	}
}

func TestEnsurePathAndDeleteAll(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	for _, path := range []string{"/a/b/c", "/a/b/c", "/a/d/e", "/"} {
		expect.OK(t, zk.EnsurePath(ctx, path))
	}
	wide := make([]client.Op, 1200)
	for i := range wide {
		wide[i] = client.CreateOp("/a/b/", nil, client.Sequential)
	}
	_, err := zk.Multi(ctx, wide...)
	expect.OK(t, err)
	count, err := zk.CountDescendants(ctx, "/a")
	expect.OK(t, err)
	expect.Equal(t, count, 1204)
	expect.Is(t, zk.DeleteAll(ctx, "/"), client.ErrBadArguments)
	expect.OK(t, zk.DeleteAll(ctx, "/a"))
	expect.Is(t, zk.DeleteAll(ctx, "/a"), client.ErrNoNode)
}

func TestMultiIsAllOrNothing(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	results, err := zk.Multi(ctx, client.CreateOp("/a", nil), client.CreateOp("/a/", nil, client.Sequential),
		client.SetOp("/a", []byte("x"), 0), client.CheckOp("/a", 1))
	expect.OK(t, err)
	expect.Equal(t, results[1].Path, "/a/0000000000")
	expect.Equal(t, results[2].Stat.Version, 1)

	_, err = zk.Multi(ctx, client.CreateOp("/b", nil), client.CheckOp("/a", 7), client.DeleteOp("/a/0000000000", 0))
	expect.Is(t, err, client.ErrBadVersion)
	refusal, _ := errors.AsType[*client.MultiError](err)
	expect.Equal(t, refusal.Index, 1)
	_, err = zk.Multi(ctx, client.GetOp("/a"))
	expect.Is(t, err, client.ErrBadArguments)

	results, err = zk.MultiRead(ctx, client.GetOp("/a"), client.GetOp("/b"), client.ChildrenOp("/a"))
	expect.OK(t, err)
	expect.Equal(t, string(results[0].Data), "x")
	expect.Is(t, results[1].Err, client.ErrNoNode)
	expect.Equal(t, results[2].Children, []string{"0000000000"})
}

func TestStartedOperationsKeepTheirOrder(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	reads := make([]*client.Pending, 5000) // with the writes, more than fit in flight
	for i := range reads {
		zk.Start(ctx, client.SetOp("/", []byte(strconv.Itoa(i)), int32(i)))
		reads[i] = zk.Start(ctx, client.GetOp("/"))
	}
	for i, read := range reads {
		result, err := read.Wait()
		expect.OK(t, err)
		expect.Equal(t, string(result.Data), strconv.Itoa(i))
	}
}

func TestConcurrentCallersGetTheirOwnReplies(t *testing.T) {
	t.Parallel()
	ctx, zk := session(t)
	var callers sync.WaitGroup
	for caller := range 32 {
		callers.Go(func() {
			for i := range 20 {
				path := fmt.Sprintf("/%d-%d", caller, i)
				_, createErr := zk.Create(ctx, path, []byte(path))
				if data, _, err := zk.Get(ctx, path); string(data) != path {
					t.Errorf("%s holds %q: %v, %v", path, data, createErr, err)
				}
			}
		})
	}
	callers.Wait()
}

func TestMessagesThatAreTooLargeCostOnlyThemselves(t *testing.T) {
	t.Parallel()
	ctx := expect.Context(t)
	zk, other, _ := ct.Pair(t, client.WithSizeLimits(2000, 2000))
	states := zk.States(ctx)
	_, err := zk.Set(ctx, "/", make([]byte, 2000), client.AnyVersion)
	expect.Is(t, err, client.ErrTooLarge)
	set(t, other, "/", string(make([]byte, 1_000_000)))
	_, _, err = zk.Get(ctx, "/")
	expect.Is(t, err, client.ErrTooLarge)
	expect.Equal(t, exists(t, zk, "/"), true)
	expect.Equal(t, len(states), 1)
}
