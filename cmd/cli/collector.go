package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	// leastHeadroom keeps a busy server with little data from collecting all the time.
	leastHeadroom = 24 << 20
	// smallestHeap is the size below which the runtime scales its own minimum instead.
	smallestHeap = 4 << 20
)

// paceCollector sets the garbage collector's headroom after each cycle, unless GOGC
// does. Go's default is the whole live heap. But the tree holds no pointers and costs
// nothing to collect, so that would double its memory for no gain.
func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}}
	metrics.Read(heap)
	debug.SetGCPercent(headroomPercent(heap[0].Value.Uint64(), heap[1].Value.Uint64()))
	runtime.AddCleanup(new(*byte), func(struct{}) { paceCollector() }, struct{}{})
}

// headroomPercent allows as much garbage as there is to scan, so that collecting
// takes no larger share of the time than by default.
func headroomPercent(live, scanned uint64) int {
	return int(100 * max(leastHeadroom, scanned, live/10) / max(live, smallestHeap))
}
