package main

import (
	"errors"
	"testing"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/extend"
	"github.com/troupe-zk/troupe/actors/peer"
)

func TestTheLimitHoldsWhenEveryMembersClientsWriteAtOnce(t *testing.T) {
	ensemble, err := peer.StartEnsemble(peer.EnsembleOptions{
		Processors: []extend.Processor{childLimit}, Settings: map[string]string{"processor.child-limit.children": "3"},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = ensemble.Stop() }()
	ctx := t.Context()
	var zk *client.Client
	var calls []*client.Pending
	var clients []*client.Client
	for _, addr := range ensemble.Addrs() {
		if zk, err = client.Connect(ctx, addr); err != nil {
			t.Fatal(err)
		}
		defer zk.Close()
		clients = append(clients, zk)
	}
	if err := zk.EnsurePath(ctx, "/queues/jobs"); err != nil {
		t.Fatal(err)
	}

	for i := range 30 {
		calls = append(calls, clients[i%3].Start(ctx, client.CreateOp("/queues/jobs/job-", nil, client.Sequential)))
	}
	var made []string
	for _, call := range calls {
		if result, err := call.Wait(); err == nil {
			made = append(made, result.Path)
		} else if !errors.Is(err, client.ErrQuotaExceeded) {
			t.Error(err)
		}
	}
	if len(made) != 3 {
		t.Fatalf("made %v, want three", made)
	}

	one, two := client.CreateOp("/queues/jobs/one", nil), client.CreateOp("/queues/jobs/two", nil)
	if _, err := zk.Multi(ctx, client.DeleteOp(made[0], client.AnyVersion), one, two); !errors.Is(err, client.ErrQuotaExceeded) {
		t.Errorf("replacing one child with two got %v", err)
	}
	if _, err := zk.Multi(ctx, client.DeleteOp(made[0], client.AnyVersion), one); err != nil {
		t.Errorf("replacing one child with another got %v", err)
	}
	for range 4 {
		if _, err := zk.Create(ctx, "/elsewhere-", nil, client.Sequential); err != nil {
			t.Error(err)
		}
	}
}
