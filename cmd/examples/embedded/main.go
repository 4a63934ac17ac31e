// Command embedded runs a whole ensemble inside its own process, kills the
// leader, and shows that a session and its ephemeral node carry on.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/peer"
)

func main() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	err := run(ctx, os.Stdout)
	if cancel(); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) (err error) {
	ensemble, err := peer.StartEnsemble(peer.EnsembleOptions{Voters: 3})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, ensemble.Stop()) }()

	// Any ZooKeeper client would do here.
	session, err := client.Connect(ctx, strings.Join(ensemble.Addrs(), ","))
	if err != nil {
		return err
	}
	defer session.Close()
	if _, err := session.Create(ctx, "/greeting", []byte("hello"), client.Ephemeral); err != nil {
		return err
	}

	first, err := ensemble.AwaitLeader(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "killing server %d, the leader\n", first.ID())
	if err := first.Kill(); err != nil {
		return err
	}
	second, err := ensemble.AwaitLeader(ctx)
	if err != nil {
		return err
	}

	data, _, err := session.Get(ctx, "/greeting")
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "server %d leads, and /greeting holds %q\n", second.ID(), data)
	return nil
}
