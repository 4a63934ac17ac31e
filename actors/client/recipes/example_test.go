package recipes_test

import (
	"context"
	"fmt"
	"log"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/client/recipes"
	"github.com/troupe-zk/troupe/bench/clienttest"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func connect(ctx context.Context) *client.Client {
	zk, err := client.Connect(ctx, clienttest.Addr()) // such as "localhost:2181"
	check(err)
	return zk
}

func ExampleLock() {
	ctx := context.Background()
	zk := connect(ctx)
	defer zk.Close()

	hold, err := recipes.Lock(ctx, zk, "/locks/report")
	check(err)
	defer hold.Release(ctx) //nolint:errcheck // closing the session releases it too

	// The context stops the work if the lock is lost, and the guard makes the
	// server refuse a write that comes too late. Send hold.Token() to others.
	_, err = zk.Multi(hold.Context(), hold.Guard(), client.CreateOp("/report", []byte("done"), client.Ephemeral))
	check(err)

	_, err = recipes.TryLock(ctx, zk, "/locks/report")
	fmt.Println(err)
	// Output: lock /locks/report: the lock is taken
}

func ExampleCampaign() {
	ctx := context.Background()
	zk := connect(ctx)
	defer zk.Close()

	term, err := recipes.Campaign(ctx, zk, "/elections/scheduler", []byte("host-a:9000"))
	check(err)
	// Lead until term.Context() is done. Meanwhile anyone can see who does:
	for leader, err := range recipes.Leaders(ctx, zk, "/elections/scheduler") {
		check(err)
		if leader == nil {
			fmt.Println("nobody leads")
			break
		}
		fmt.Printf("%s leads\n", leader.Value)
		check(term.Release(ctx))
	}
	// Output:
	// host-a:9000 leads
	// nobody leads
}

func ExampleDiscover() {
	ctx := context.Background()
	zk := connect(ctx)
	defer zk.Close()

	registration, err := recipes.Register(ctx, zk, "/services/web", []byte("host-a:8080"))
	check(err)
	for instances, err := range recipes.Discover(ctx, zk, "/services/web") {
		check(err)
		if len(instances) == 0 {
			fmt.Println("none left")
			break
		}
		fmt.Printf("%s\n", instances[0].Value)
		check(registration.Release(ctx))
	}
	// Output:
	// host-a:8080
	// none left
}

func ExampleValues() {
	ctx := context.Background()
	zk := connect(ctx)
	defer zk.Close()

	for value, err := range recipes.Values(ctx, zk, "/log-level") {
		check(err)
		if value.Exists {
			fmt.Printf("the level is %s\n", value.Data)
			break
		}
		fmt.Println("no level is set")
		_, err = zk.Create(ctx, "/log-level", []byte("debug"), client.Ephemeral)
		check(err)
	}
	// Output:
	// no level is set
	// the level is debug
}
