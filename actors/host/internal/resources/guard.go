// Package resources watches what a server can run out of, or be starved of: memory,
// disk space, and time.
package resources

import (
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/netio/metrics"
)

// pressure is how near memory is to its limit.
type pressure int32

const (
	ample pressure = iota
	// When memory is tight the tree may not grow, except by small ephemeral nodes:
	// locks and elections are how applications get far enough to delete anything.
	tight
	exhausted
)

const (
	// The shares of the limit, in percent, at which each pressure begins. It ends
	// slack below that. The rest is for garbage, clients, and a snapshot's copies.
	tightAt     = 70
	exhaustedAt = 80
	slack       = 5
	// smallNode is the most that an ephemeral node may add while memory is tight.
	smallNode = 1024

	// warningGap is the time between warnings of one kind.
	warningGap = 10 * time.Second
)

var (
	refusals    = metrics.NewCounter("troupe_growth_refused_total", "Writes that were refused because memory or the disk was nearly full.")
	memoryLimit = metrics.NewGauge("troupe_memory_limit_bytes", "The memory that this server keeps within; 0 for no limit.")
	memoryInUse = metrics.NewGauge("troupe_memory_in_use_bytes", "The memory that counts against that limit.")
)

// Guard decides whether the tree may grow. Only the leader asks, before a write
// gets its place in the history, so members cannot diverge over the answer.
type Guard struct {
	limit         int64
	log, refusals zerolog.Logger
	figures       *metrics.Set

	pressure atomic.Int32
	diskFull atomic.Bool
}

// NewGuard keeps within limit bytes of memory, if that is above zero.
func NewGuard(limit int64, log zerolog.Logger, figures *metrics.Set) *Guard {
	memoryLimit.Set(figures, limit)
	return &Guard{limit: limit, log: thinned(log, 4), refusals: thinned(log, 1), figures: figures}
}

func thinned(log zerolog.Logger, lines uint32) zerolog.Logger {
	return log.Sample(&zerolog.BurstSampler{Burst: lines, Period: warningGap})
}

// SetDiskFull says whether the disk lacks the room for a larger tree.
func (g *Guard) SetDiskFull(full bool) { g.diskFull.Store(full) }

// MayGrow reports whether a write may add so many bytes to a node.
func (g *Guard) MayGrow(path string, bytes int, ephemeral bool) bool {
	level, small := pressure(g.pressure.Load()), ephemeral && bytes <= smallNode
	var advice string
	switch {
	case level == exhausted || level == tight && !small:
		advice = "memory is near its limit: delete nodes, or give every member more (memoryLimitInMb, or the container's limit)"
	case g.diskFull.Load() && !small:
		advice = "the disk has no room for a larger snapshot: delete nodes, or enlarge the volume"
	default:
		return true
	}
	refusals.Inc(g.figures)
	g.refusals.Warn().Str("path", path).Int64("refused", refusals.Value(g.figures)).Msg("refusing writes that would grow the tree, because " + advice)
	return false
}

// measure takes the memory in use, and reports whether it is near the limit.
func (g *Guard) measure(used int64) bool {
	memoryInUse.Set(g.figures, used)
	if g.limit <= 0 {
		return false
	}
	before, now, share := pressure(g.pressure.Load()), ample, 100*used/g.limit
	switch {
	case share >= exhaustedAt || before == exhausted && share >= exhaustedAt-slack:
		now = exhausted
	case share >= tightAt || before >= tight && share >= tightAt-slack:
		now = tight
	}
	g.pressure.Store(int32(now))
	if before == ample && now != ample {
		g.log.Warn().Int64("usedMiB", used>>20).Int64("limitMiB", g.limit>>20).
			Msg("memory is near its limit. A leader now refuses to grow the tree; any other member cannot, and needs as much memory as the leader")
	} else if before != ample && now == ample {
		g.log.Info().Int64("usedMiB", used>>20).Msg("there is enough memory again")
	}
	return now != ample
}
