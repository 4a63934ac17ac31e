package txnlog

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// BenchmarkLoneRecord shows the disk's share in a lone writer's slow requests, and
// how often, and at what cost, a batch brings zeros with it.
func BenchmarkLoneRecord(b *testing.B) {
	for _, size := range []int{100, 100 << 10} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			log, err := Create(Options{FS: vfs.OS{}, Dir: b.TempDir(), Prefix: "log-", SegmentBytes: 64 << 20, Salt: rand.Uint32}, 0)
			expect.OK(b, err)
			defer log.Close()
			var all, padding []time.Duration
			for body := make([]byte, size); b.Loop(); {
				began, padded := time.Now(), log.padded
				expect.OK(b, errors.Join(log.Append([]zab.Record{{Zxid: log.Last() + 1, Prev: log.Last(), Body: body}}), log.Sync(0)))
				if all = append(all, time.Since(began)); log.padded > padded {
					padding = append(padding, all[len(all)-1])
				}
			}
			slices.Sort(all)
			slices.Sort(padding)
			b.ReportMetric(all[len(all)/2].Seconds()*1000, "p50-ms")
			b.ReportMetric(all[len(all)*99/100].Seconds()*1000, "p99-ms")
			if b.ReportMetric(100*float64(len(padding))/float64(len(all)), "%zero-filling"); len(padding) > 0 {
				b.ReportMetric(padding[len(padding)/2].Seconds()*1000, "zero-filling-ms")
			}
		})
	}
}
