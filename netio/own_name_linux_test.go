package netio

import (
	"context"
	"net"
	"net/netip"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/bench/expect"
)

// Only Linux has all of 127.0.0.0/8 on its loopback interface.
func TestAPortFollowsItsName(t *testing.T) {
	tcp := NewTCP(zerolog.Nop())
	defer tcp.Close()
	var answer atomic.Value
	answer.Store("")
	var lookups atomic.Int64
	network := &nameFollower{Network: tcp, tcp: tcp, eager: time.Millisecond, idle: time.Millisecond,
		lookup: func(_ context.Context, host string) ([]netip.Addr, error) {
			defer lookups.Add(1)
			if addr, err := netip.ParseAddr(answer.Load().(string)); err == nil {
				return []netip.Addr{addr}, nil
			}
			return nil, &net.DNSError{Name: host, IsNotFound: true}
		}}
	ports, err := FreePorts(1)
	expect.OK(t, err)
	port := strconv.Itoa(ports[0])
	listener, err := network.Listen("member.test:" + port)
	expect.OK(t, err)
	accepted := make(chan Conn)
	listener.Accept(func(conn Conn) { accepted <- conn })

	// 192.0.2.1 is a stale record. It is only ever bound, and no machine has it.
	for _, step := range []struct{ answer, bound string }{
		{"192.0.2.1", ""}, {"127.0.0.1", "127.0.0.1"}, {"127.0.0.2", "127.0.0.2"}, {"", "127.0.0.2"}, {"192.0.2.1", "127.0.0.2"},
	} {
		answer.Store(step.answer)
		seen := lookups.Load()
		expect.Eventually(t, "the name is looked up again", func() bool { return lookups.Load() > seen+2 })
		if step.bound == "" {
			expect.Equal(t, listener.Addr(), netip.AddrPort{})
			continue
		}
		expect.Equal(t, listener.Addr().String(), step.bound+":"+port)
		conn, err := net.Dial("tcp", listener.Addr().String())
		expect.OK(t, err)
		expect.Receive(t, accepted).Abort()
		_ = conn.Close()
	}

	answer.Store("127.0.0.2")
	if _, err := network.Listen("member.test:" + port); err == nil {
		t.Error("a port that is in use is no fault of the name's, and should be an error at once")
	}
	listener.Close()
	expect.Equal(t, listener.Addr(), netip.AddrPort{})
}
