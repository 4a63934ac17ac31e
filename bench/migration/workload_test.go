//go:build interop

package migration

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/bench/expect"
)

func create(t *testing.T, zk *client.Client, path string, data []byte, options ...client.CreateOption) string {
	t.Helper()
	created, err := zk.Create(expect.Context(t), path, data, options...)
	expect.OK(t, err)
	return created
}

// populate makes one of everything below root.
func populate(t *testing.T, zk *client.Client, servers, root string) {
	t.Helper()
	ctx := expect.Context(t)
	create(t, zk, root, nil)
	create(t, zk, root+"/empty", []byte{})
	create(t, zk, root+"/größe", bytes.Repeat([]byte{0, 0x42, 0xff}, 100_000))
	create(t, zk, root+"/mine", []byte("x"), client.WithACL(client.CreatorACL(client.PermAll), client.WorldACL(client.PermRead)))
	create(t, zk, root+"/lock", []byte("held"), client.Ephemeral)
	create(t, zk, root+"/lease", nil, client.WithTTL(time.Hour))
	create(t, zk, root+"/box", nil, client.Container)
	create(t, zk, root+"/queue", nil)
	for range 3 {
		expect.OK(t, zk.Delete(ctx, create(t, zk, root+"/queue/item-", nil, client.Sequential), -1))
	}
	_, err := zk.SetACL(ctx, root+"/empty", []client.ACL{{Scheme: "ip", ID: "127.0.0.0/8", Perms: client.PermAll}}, 0)
	expect.OK(t, err)

	create(t, zk, "/zookeeper/quota"+root, nil)
	create(t, zk, "/zookeeper/quota"+root+"/zookeeper_limits", []byte("count=100,bytes=-1"))
	create(t, zk, "/zookeeper/quota"+root+"/zookeeper_stats", []byte("count=0,bytes=0"))

	_, err = zk.Multi(ctx, client.CheckOp(root, 0), client.CreateOp(root+"/multi", nil), client.SetOp(root+"/multi", []byte("set"), 0))
	expect.OK(t, err)
	_, err = zk.Multi(ctx, client.CreateOp(root+"/never", nil), client.CheckOp(root, 7))
	expect.Is(t, err, client.ErrBadVersion)

	gone := connect(t, servers)
	create(t, gone, root+"/gone", nil, client.Ephemeral)
	expect.OK(t, gone.Close())
}

// churn pipelines writes that collide on a few hundred paths, so that every
// snapshot is taken while they change. Many fail, as they are meant to.
func churn(ctx context.Context, zk *client.Client, seed uint64, writes int) error {
	random := rand.New(rand.NewPCG(seed, 0))
	step := func() client.Op {
		path := fmt.Sprintf("/churn%d", random.IntN(40))
		if random.IntN(3) > 0 {
			path += fmt.Sprintf("/%d", random.IntN(4))
		}
		switch value := fmt.Append(nil, random.Uint64()); random.IntN(8) {
		case 0, 1:
			return client.CreateOp(path, value)
		case 2:
			return client.CreateOp(path, value, client.WithACL(client.WorldACL(client.PermAll), client.DigestACL(string(value), "", client.PermRead)))
		case 3:
			return client.CreateOp(path, nil, client.Ephemeral)
		case 4:
			return client.SetOp(path, value, -1)
		default:
			return client.DeleteOp(path, -1)
		}
	}
	for done := 0; done < writes; {
		pending := make([]*client.Pending, 200)
		for i := range pending {
			pending[i] = zk.Start(ctx, step())
		}
		_, err := zk.Multi(ctx, step(), step())
		errs := []error{err}
		for _, p := range pending {
			_, err := p.Wait()
			errs = append(errs, err)
		}
		for _, err := range errs {
			if unexpected(err) {
				return err
			}
		}
		done += len(errs)
	}
	return nil
}

func unexpected(err error) bool {
	for _, refusal := range []error{nil, client.ErrNoNode, client.ErrNodeExists, client.ErrNotEmpty, client.ErrEphemeralParent} {
		if errors.Is(err, refusal) {
			return false
		}
	}
	return true
}
