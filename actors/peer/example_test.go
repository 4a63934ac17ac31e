package peer_test

import (
	"context"
	"fmt"
	"log"

	"github.com/troupe-zk/troupe/actors/peer"
)

func ExampleStart() {
	server, err := peer.Start(peer.Options{Settings: map[string]string{"extendedTypesEnabled": "true"}})
	if err != nil {
		log.Fatal(err)
	}
	// Any ZooKeeper client can now connect to server.Addr().
	fmt.Println(server.Role(), server.Stop())
	// Output: standalone <nil>
}

func ExampleStartEnsemble() {
	ensemble, err := peer.StartEnsemble(peer.EnsembleOptions{Voters: 3})
	if err != nil {
		log.Fatal(err)
	}
	// Any ZooKeeper client can now connect to ensemble.Addrs().
	first, err := ensemble.AwaitLeader(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	_ = first.Kill()
	second, err := ensemble.AwaitLeader(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(first.Role(), second.Role(), ensemble.Stop())
	// Output: stopped leader <nil>
}
