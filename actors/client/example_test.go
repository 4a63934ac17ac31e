package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/bench/clienttest"
)

// servers stands for a connect string such as "localhost:2181".
var servers = clienttest.Addr

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	ctx := context.Background()
	zk, err := client.Connect(ctx, servers())
	check(err)
	defer zk.Close()

	_, err = zk.Create(ctx, "/app", []byte("123"))
	check(err)
	data, stat, err := zk.Get(ctx, "/app")
	check(err)
	fmt.Printf("%s, version %d\n", data, stat.Version)

	check(zk.Delete(ctx, "/app", client.AnyVersion))
	if _, _, err = zk.Get(ctx, "/app"); errors.Is(err, client.ErrNoNode) {
		fmt.Println(err)
	}
	// Output:
	// 123, version 0
	// get /app: node does not exist
}

// Giving the version that was read makes read-modify-write safe.
func ExampleClient_Set() {
	ctx := context.Background()
	zk, err := client.Connect(ctx, servers())
	check(err)
	defer zk.Close()
	_, err = zk.Create(ctx, "/counter", []byte("41"), client.Ephemeral)
	check(err)

	for {
		data, stat, err := zk.Get(ctx, "/counter")
		check(err)
		n, err := strconv.Atoi(string(data))
		check(err)
		_, err = zk.Set(ctx, "/counter", []byte(strconv.Itoa(n+1)), stat.Version)
		if errors.Is(err, client.ErrBadVersion) {
			continue // another client was quicker
		}
		check(err)
		fmt.Println(n + 1)
		break
	}
	// Output: 42
}

func ExampleClient_WatchTree() {
	ctx := context.Background()
	zk, err := client.Connect(ctx, servers())
	check(err)
	defer zk.Close()

	watch, err := zk.WatchTree(ctx, "/jobs")
	check(err)
	check(zk.EnsurePath(ctx, "/jobs/backup"))
	check(zk.DeleteAll(ctx, "/jobs"))

	for event := range watch.Events() {
		fmt.Println(event.Type, event.Path)
		if event.Type == client.NodeDeleted && event.Path == "/jobs" {
			watch.Cancel()
		}
	}
	// Output:
	// NodeCreated /jobs
	// NodeCreated /jobs/backup
	// NodeDeleted /jobs/backup
	// NodeDeleted /jobs
}

func ExampleClient_Multi() {
	ctx := context.Background()
	zk, err := client.Connect(ctx, servers())
	check(err)
	defer zk.Close()

	_, err = zk.Multi(ctx,
		client.CreateOp("/done", nil),
		client.DeleteOp("/missing", client.AnyVersion))
	fmt.Println(err)
	found, _, err := zk.Exists(ctx, "/done")
	check(err)
	fmt.Println("created:", found)
	// Output:
	// multi, operation 1: delete /missing: node does not exist
	// created: false
}

func ExampleClient_Start() {
	ctx := context.Background()
	zk, err := client.Connect(ctx, servers())
	check(err)
	defer zk.Close()

	var creates []*client.Pending
	for _, path := range []string{"/red", "/green", "/blue"} {
		creates = append(creates, zk.Start(ctx, client.CreateOp(path, nil, client.Ephemeral)))
	}
	for _, pending := range creates {
		result, err := pending.Wait()
		check(err)
		fmt.Println(result.Path)
	}
	// Output:
	// /red
	// /green
	// /blue
}
