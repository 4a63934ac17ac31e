package netio

import (
	"context"
	"os/exec"
	"sync"
	"syscall"
	"testing"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/bench/expect"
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
	tcp := NewTCP(zerolog.Nop())
	defer tcp.Close()
	for range 300 {
		ports, err := FreePorts(1)
		expect.OK(t, err)
		for range 2 { // a server restarts
			expect.OK(t, CheckPort(ports[0]))
			listener, err := tcp.Listen(Loopback(ports[0]))
			expect.OK(t, err)
			expect.Is(t, CheckPort(ports[0]), syscall.EADDRINUSE)
			listener.Close()
		}
		_, err = reserve(ports[0])
		expect.Is(t, err, syscall.EADDRINUSE)
	}
}

func TestAClosedListenerFreesItsPortWhileAChildHoldsACopy(t *testing.T) {
	tcp := NewTCP(zerolog.Nop())
	defer tcp.Close()
	ports, err := FreePorts(1)
	expect.OK(t, err)
	first, err := tcp.Listen(Loopback(ports[0]))
	expect.OK(t, err)
	first.Accept(Conn.Abort)
	inherited, err := first.(*listener).tcp.File()
	expect.OK(t, err)
	defer inherited.Close()
	first.Close()
	_, err = tcp.Listen(Loopback(ports[0]))
	expect.OK(t, err)
}
