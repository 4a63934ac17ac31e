package main

import (
	"slices"
	"time"

	"github.com/troupe-zk/troupe/actors/quorum/contract"
	"github.com/troupe-zk/troupe/messages/zab"
)

// shape is an ensemble, its settings and its surroundings.
type shape struct {
	// spares start outside the membership, and need reconfig.
	voters, observers, spares int
	// weights, if set, has an entry for each voter.
	weights []weight

	reconfig, readOnly, localSessions, diskless       bool
	skipACL, enforceQuota, processors, separateLogDir bool
	// holdProtocol keeps the ensemble on the released protocol. A run may lift it, for the
	// servers that start from then on.
	holdProtocol bool

	limits                          contract.Limits
	segmentBytes                    int64
	retain                          int
	maxBuffer, maxReaped            int
	syncTicks, dialTicks, suspicion time.Duration
	// sessionTicks are the timeouts that clients pick from.
	sessionTicks []time.Duration
	// bulkNodes are created before the faults begin.
	bulkNodes int

	// latency is the usual one-way delay, and buffer what a socket takes before the writer
	// has a backlog. diskTime is about how long an actor that uses the disk waits for its turn.
	latency, diskTime time.Duration
	buffer            int
}

type weight struct {
	group  zab.GroupID
	weight uint32
}

// weightings holds hierarchical quorums, by the number of voters.
var weightings = map[int][][]weight{
	3: {{{1, 2}, {1, 1}, {1, 1}}, {{1, 1}, {1, 1}, {1, 0}}, {{1, 1}, {2, 5}, {3, 1}}},
	5: {
		{{1, 1}, {1, 1}, {1, 1}, {2, 1}, {3, 1}}, {{1, 3}, {1, 1}, {2, 1}, {2, 1}, {3, 1}},
		{{1, 1}, {1, 1}, {1, 1}, {2, 0}, {2, 0}}, {{1, 2}, {1, 2}, {1, 1}, {1, 1}, {1, 1}},
	},
}

// randomShape keeps every limit tiny, so that each path is taken often.
func randomShape(w *world) shape {
	s := shape{
		voters: pick(w, 1, 3, 3, 3, 3, 3, 5, 5), segmentBytes: pick[int64](w, 300, 1500, 8000), retain: pick(w, 1, 2, 3),
		limits: contract.Limits{
			SnapCount: pick(w, 8, 40, 200), ChunkBytes: pick(w, 100, 1000, 10_000), WindowBytes: pick(w, 200, 2000, 100_000),
			Credit:       zab.Credit{Requests: pick(w, 3, 20, 1000), Bytes: pick(w, 2000, 100_000)},
			BacklogBytes: pick(w, 8000, 40_000, 1<<20), MaxCounter: pick[uint32](w, 0, 0, 0, 0, 0, 30, 120),
		},
		syncTicks: pick[time.Duration](w, 4, 4, 4, 15), suspicion: pick[time.Duration](w, 300, 600, 600) * time.Millisecond,
		sessionTicks: []time.Duration{3, 6, 12},
		skipACL:      w.chance(0.1), enforceQuota: w.chance(0.7), processors: w.chance(0.2), separateLogDir: w.chance(0.4),
	}
	// As in the shipped limits, one chunk is no backlog. Or no sync could ever end.
	s.limits.ChunkBytes = min(s.limits.ChunkBytes, s.limits.BacklogBytes/2)
	if s.voters > 1 {
		s.observers, s.diskless, s.holdProtocol = pick(w, 0, 0, 1), w.chance(0.3), w.chance(0.2)
		s.reconfig, s.readOnly, s.localSessions = w.chance(0.3), w.chance(0.25), w.chance(0.25)
	}
	if s.reconfig {
		s.spares = pick(w, 0, 1, 2)
	} else if s.voters > 1 && w.chance(0.2) {
		s.weights = pick(w, weightings[s.voters]...)
	}
	if s.quicken(w); w.chance(0.4) {
		s.latency, s.buffer = pick(w, time.Millisecond, 5*time.Millisecond), pick(w, 300, 300, 4000)
		s.diskTime = pick(w, 100*time.Microsecond, 2*time.Millisecond, 10*time.Millisecond)
	}
	if w.chance(0.1) {
		s.enlarge()
	}
	return s
}

// quicken picks a network and disks that are brisk.
func (s *shape) quicken(w *world) {
	s.latency, s.buffer = pick(w, 100*time.Microsecond, time.Millisecond), pick(w, 4000, 64_000)
	s.diskTime = pick(w, 100*time.Microsecond, 2*time.Millisecond)
}

// enlarge asks for a tree whose image has several blocks, and takes a while to read.
func (s *shape) enlarge() {
	s.bulkNodes, s.limits.ChunkBytes, s.limits.BacklogBytes, s.buffer = 300, 2000, 1<<20, max(s.buffer, 4000)
	s.limits.SnapBytes = 20_000
}

func (c *cluster) timing() contract.Timing {
	return contract.Timing{Tick: c.tick, Init: max(8, c.syncTicks) * c.tick, Sync: c.syncTicks * c.tick, Dial: max(5, c.dialTicks) * c.tick, Suspicion: c.suspicion}
}

func (s *shape) logDir() string {
	if s.separateLogDir {
		return "/log"
	}
	return dataDir
}

// three is three voters, whose logs reach back far enough for a DIFF.
func three(w *world) shape {
	r := randomShape(w)
	s := shape{
		voters: 3, limits: r.limits, segmentBytes: r.segmentBytes, retain: 2, syncTicks: 4, sessionTicks: []time.Duration{12, 20},
		suspicion: 300 * time.Millisecond, skipACL: true, separateLogDir: r.separateLogDir,
	}
	s.limits.SnapCount, s.limits.SnapBytes, s.limits.MaxCounter, s.limits.BacklogBytes = 10_000, 0, 0, 1<<20
	s.quicken(w)
	return s
}

// threeForgetful purge so soon that one who was away needs a SNAP.
func threeForgetful(w *world) shape {
	s := three(w)
	s.limits.SnapCount, s.limits.ChunkBytes, s.segmentBytes = 6, 100, 300
	return s
}

// with derives a shape from another.
func with(base func(*world) shape, change func(*shape)) func(*world) shape {
	return func(w *world) shape {
		s := base(w)
		change(&s)
		return s
	}
}

// isQuorum counts for itself, since the shipped count is under test.
func isQuorum(config *zab.Membership, has func(zab.ServerID) bool) bool {
	type count struct {
		id           zab.GroupID
		all, present uint32
	}
	groups := make([]count, 0, 8)
	for _, m := range config.Members {
		if !config.Grouped {
			m.Group, m.Weight = 0, 1
		}
		if m.Observer || m.Weight == 0 {
			continue
		}
		i := slices.IndexFunc(groups, func(g count) bool { return g.id == m.Group })
		if i < 0 {
			i, groups = len(groups), append(groups, count{id: m.Group})
		}
		if groups[i].all += m.Weight; has(m.ID) {
			groups[i].present += m.Weight
		}
	}
	won := 0
	for _, g := range groups {
		if 2*g.present > g.all {
			won++
		}
	}
	return 2*won > len(groups)
}
