package report

import (
	"time"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/netio/metrics"
)

// NotServing is Apache's answer to most questions while there is no quorum.
const NotServing = "This ZooKeeper instance is not currently serving requests"

// Source is a running server. Its methods may be called from any goroutine, and
// none waits for an actor that is stuck.
type Source interface {
	Settings() Settings
	Member() Member
	Stats() Stats
	// Samples are what the parts of the server have counted, and the quotas.
	Samples() []metrics.Sample
	// Connections, Sessions and Watches take time in proportion to their results.
	Connections() []Connection
	Sessions() []Session
	Watches() []Watch
	// WatchSummary takes no time, however many watches there are.
	WatchSummary() WatchSummary
	// Digest reads the whole tree. Members that are at one zxid have one digest.
	Digest() (zab.Zxid, uint64, error)
	// Disk reads the data directories.
	Disk() Disk

	ResetStats()
	ResetConnectionStats()
	// TraceMask is kept for the tools that set it. Nothing depends on it.
	TraceMask() int64
	SetTraceMask(mask int64)
}

// Disk describes the data directories.
type Disk struct {
	DataBytes, LogBytes int64
	// Snapshot is the newest one's zxid. Its time is zero if there is none.
	Snapshot     zab.Zxid
	SnapshotTime time.Time
}
