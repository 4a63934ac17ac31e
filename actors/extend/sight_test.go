package extend_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
	"github.com/troupe-zk/troupe/bench/expect"
)

func TestAProcessorSeesAnOperationAndMayChangeItsACL(t *testing.T) {
	seen, readOnly := make(chan extend.Op, 10), []client.ACL{client.WorldACL(client.PermRead)}
	open := []client.ACL{client.WorldACL(client.PermAll)}
	_, zk := start(t, peer.Options{Settings: map[string]string{"extendedTypesEnabled": "true"}, Processors: []extend.Processor{{
		Name: "look", BeforeProposal: func(r *extend.Request) error {
			op := r.Ops[0]
			seen <- op
			// A function that knows only these three fields loses none of the others.
			if r.Ops[0] = (extend.Op{Kind: op.Kind, Path: op.Path, Data: op.Data}); op.Container {
				r.Ops[0].ACL = readOnly
			}
			return nil
		},
	}}})
	for _, c := range []struct {
		op   client.Op
		want extend.Op
		err  error
	}{
		{client.CreateOp("/a", nil, client.Ephemeral|client.Sequential), extend.Op{Kind: extend.Create, Path: "/a", ACL: open, Ephemeral: true, Sequential: true}, nil},
		{client.CreateOp("/b", nil, client.WithTTL(time.Hour)), extend.Op{Kind: extend.Create, Path: "/b", ACL: open, TTL: time.Hour}, nil},
		{client.CreateOp("/c", nil, client.Container), extend.Op{Kind: extend.Create, Path: "/c", ACL: open, Container: true}, nil},
		{client.DeleteOp("/b", 7), extend.Op{Kind: extend.Delete, Path: "/b", Version: 7}, client.ErrBadVersion},
	} {
		_, err := zk.Do(expect.Context(t), c.op)
		if got := expect.Receive(t, seen); !reflect.DeepEqual(got, c.want) || !errors.Is(err, c.err) {
			t.Errorf("got %+v and %v, want %+v and %v", got, err, c.want, c.err)
		}
	}
	if list, _, err := zk.GetACL(expect.Context(t), "/c"); !slices.Equal(list, readOnly) {
		t.Errorf("got %v, %v", list, err)
	}
}

type sight struct {
	extend.Node
	Children []string
	Missing  bool
}

func see(tree extend.Tree, path string) (s sight) {
	var err error
	s.Node, err = tree.Node(path)
	s.Children, _ = tree.Children(path)
	s.Missing = errors.Is(err, extend.NoNode)
	return s
}

// Each write is followed at once by a marker, at which the processor looks ahead, and
// then by reads, which the server answers as of that write.
func TestTheTreeBeforeTheProposalIsTheTreeToCome(t *testing.T) {
	const steps = 300
	paths, sights := []string{"/a", "/a/x", "/a/y", "/b"}, make(chan []sight, steps)
	look := onRequests("look", extend.BeforeProposal, func(_ actor.Context, r *extend.Request) {
		if r.Ops[0].Path == "/marker" {
			var all []sight
			for _, path := range paths {
				all = append(all, see(r.Tree, path))
			}
			sights <- all
		}
		r.Pass()
	})
	// What a later processor still holds must be waited for.
	late := onRequests("late", extend.BeforeProposal, func(_ actor.Context, r *extend.Request) { go r.Pass() })
	_, zk := start(t, peer.Options{Processors: []extend.Processor{look, late}})
	ctx, random := expect.Context(t), rand.New(rand.NewPCG(1, 2))
	var reads []*client.Pending
	for step := range steps {
		path, value := paths[random.IntN(len(paths))], fmt.Append(nil, step)
		zk.Start(ctx, []client.Op{
			client.CreateOp(path, value), client.CreateOp(path, value, client.WithACL(client.WorldACL(client.PermAll&^client.PermAdmin))),
			client.CreateOp("/b", nil, client.Ephemeral), client.SetOp(path, value, client.AnyVersion), client.DeleteOp(path, client.AnyVersion),
		}[random.IntN(5)])
		zk.Start(ctx, client.DeleteOp("/marker", 0))
		for _, path := range paths {
			reads = append(reads, zk.Start(ctx, client.GetOp(path)), zk.Start(ctx, client.ChildrenOp(path)))
		}
	}
	for step := range steps {
		for i, got := range expect.Receive(t, sights) {
			node, err := reads[0].Wait()
			listing, _ := reads[1].Wait()
			slices.Sort(listing.Children)
			if reads = reads[2:]; got.Missing != errors.Is(err, client.ErrNoNode) ||
				!got.Missing && (got.Stat != node.Stat || string(got.Data) != string(node.Data) || !slices.Equal(got.Children, listing.Children)) {
				t.Fatalf("step %d, %s: foresaw %+v, and got %+v, %v, %v", step, paths[i], got, node, listing.Children, err)
			}
		}
	}
}

func TestALimitHoldsWhenAChildAnswers(t *testing.T) {
	judge := actor.PropsFromFunc(func(ctx actor.Context) {
		if r, ok := ctx.Message().(*extend.Request); ok {
			if root, err := r.Tree.Node("/"); err != nil || root.Stat.NumChildren > 20 {
				r.Refuse(err)
			} else {
				r.Pass()
			}
		}
	})
	var child *actor.PID
	p, zk := start(t, with(onRequests("limit", extend.BeforeProposal, func(ctx actor.Context, _ *extend.Request) {
		if child == nil {
			child = ctx.Spawn(judge)
		}
		ctx.Forward(child)
	})))
	clients := []*client.Client{zk, connect(t, p.Addr()), connect(t, p.Addr()), connect(t, p.Addr())}
	var calls []*client.Pending
	for i := range 200 {
		calls = append(calls, clients[i%len(clients)].Start(expect.Context(t), client.CreateOp("/n", nil, client.Sequential)))
	}
	made := 0
	for _, call := range calls {
		if _, err := call.Wait(); err == nil {
			made++
		}
	}
	expect.Equal(t, made, 20) // beside /zookeeper
}

func TestTheTreeAtTheEntryIgnoresACLs(t *testing.T) {
	sights := make(chan sight, 1)
	_, zk := start(t, with(extend.Processor{Name: "look", Kinds: []extend.Kind{extend.Exists}, OnRequest: func(r *extend.Request) error {
		sights <- see(r.Tree, r.Ops[0].Path)
		return nil
	}}))
	secret := client.DigestACL("ann", "secret", client.PermAll)
	_, err := zk.Create(expect.Context(t), "/a", []byte("value"), client.WithACL(secret))
	expect.OK(t, err)
	_, _, _ = zk.Exists(expect.Context(t), "/a") // which the ACL refuses
	if got := expect.Receive(t, sights); string(got.Data) != "value" || !slices.Equal(got.ACL, []client.ACL{secret}) || got.Stat.DataLength != 5 {
		t.Errorf("got %+v", got)
	}
}
