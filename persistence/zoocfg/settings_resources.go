package zoocfg

import "time"

// Resources say when a server is short of something.
type Resources struct {
	// MemoryMiB is 0 for the cgroup's limit, and -1 for none.
	MemoryMiB int64
	SlowSync  time.Duration
}

func resourceSettings(r *Resources) []setting {
	return []setting{
		{"memoryLimitInMb", "0", number(&r.MemoryMiB, -1), "Troupe only. MiB of memory to keep within, by [refusing to grow the tree](reliability.md#running-out); 0 for the cgroup's limit, -1 for none"},
		{"fsync.warningthresholdms", "1000", millis(&r.SlowSync, 0), "Ms above which an fsync gets a warning"},
	}
}
