package load

import (
	"context"
	"io"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
)

const (
	pingEvery   = 4 * time.Millisecond
	redialEvery = 20 * time.Millisecond
)

// Ping keeps a session pinging each server every few milliseconds, until stop is
// called. A member of an Apache 3.8.0 ensemble can sit on a request until the next
// one arrives (ZOOKEEPER-4537), which would count against it.
func Ping(servers []string) (stop func()) { return Access{}.Ping(servers) }

// Ping is as the function of that name.
func (a Access) Ping(servers []string) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var pingers sync.WaitGroup
	for _, addr := range servers {
		pingers.Go(func() {
			for ctx.Err() == nil {
				if c, err := a.Dial(addr); err == nil {
					c.ping(ctx)
				}
				select {
				case <-ctx.Done():
				case <-time.After(redialEvery):
				}
			}
		})
	}
	return func() {
		cancel()
		pingers.Wait()
	}
}

// ping waits for no reply, since a ping can be the request that is sat on.
func (c *Conn) ping(ctx context.Context) {
	defer c.Drop()
	_ = c.tcp.SetDeadline(time.Time{}) // a broken socket shows below
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_, _ = io.Copy(io.Discard, c.tcp)
	}()
	ping := encode(jute.XidPing, jute.OpPing, nil)
	ticker := time.NewTicker(pingEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			_, _ = c.tcp.Write(ping)
		case <-ended:
			return
		case <-ctx.Done():
			_, _ = c.tcp.Write(encode(1, jute.OpCloseSession, nil))
			_ = c.tcp.SetReadDeadline(time.Now().Add(time.Second))
			<-ended
			return
		}
	}
}
