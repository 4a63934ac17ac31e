package client_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	gozk "github.com/go-zookeeper/zk"

	"github.com/troupe-zk/troupe/actors/client"
	ct "github.com/troupe-zk/troupe/bench/clienttest"
	"github.com/troupe-zk/troupe/bench/expect"
)

// BenchmarkClients puts this client and go-zookeeper/zk through the same calls,
// each on one connection to the same server.
func BenchmarkClients(b *testing.B) {
	ctx, path, value := context.Background(), ct.NewRoot(b), make([]byte, 100)
	ours := ct.Connect(b, ct.Addr())
	set(b, ours, path, string(value))
	theirs, _, err := gozk.Connect([]string{ct.Addr()}, 30*time.Second, gozk.WithLogger(quiet{}))
	expect.OK(b, err)
	defer theirs.Close()

	for _, callers := range []int{1, 64} {
		for _, c := range []struct {
			name string
			call func() error
		}{
			{"get/troupe", func() error { _, _, err := ours.Get(ctx, path); return err }},
			{"get/go-zookeeper", func() error { _, _, err := theirs.Get(path); return err }},
			{"set/troupe", func() error { _, err := ours.Set(ctx, path, value, client.AnyVersion); return err }},
			{"set/go-zookeeper", func() error { _, err := theirs.Set(path, value, -1); return err }},
		} {
			b.Run(fmt.Sprintf("callers=%d/%s", callers, c.name), func(b *testing.B) { drive(b, callers, c.call) })
		}
	}
}

func drive(b *testing.B, callers int, call func() error) {
	var begun atomic.Int64
	var running sync.WaitGroup
	for range callers {
		running.Go(func() {
			for begun.Add(1) <= int64(b.N) {
				if err := call(); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	running.Wait()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "calls/s")
}

type quiet struct{}

func (quiet) Printf(string, ...any) {}
