package netio

import (
	"context"
	"net"
	"os/exec"
	"sync"
	"testing"
)

func TestAFreePortIsReservedAndCanBeBoundBesideForks(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	var forking sync.WaitGroup
	defer forking.Wait()
	defer stop()
	forking.Go(func() {
		for ctx.Err() == nil {
			_ = exec.Command("/nonexistent").Run() // the fork is all that is wanted
		}
	})
	for range 300 {
		ports, err := FreePorts(1)
		if err != nil {
			t.Fatal(err)
		}
		listener, err := net.Listen("tcp", Loopback(ports[0]))
		if err != nil {
			t.Fatal(err)
		}
		if _ = listener.Close(); reserve(ports[0]) {
			t.Fatalf("port %d could be claimed again", ports[0])
		}
	}
}
