package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/load"
	"github.com/troupe-zk/troupe/bench/proxy"
)

// loadRow is a row of load.
type loadRow struct {
	row
	work work
}

var standaloneLoads = []loadRow{
	{row{"1-reads", "1 server, 32 × 64 in flight, reads"}, pipelinedReads},
	{row{"1-writes", "1 server, 32 × 64 in flight, writes"}, pipelinedWrites},
}

var ensembleLoads = []loadRow{
	{row{"3-reads", "3 servers, 32 × 64 in flight, reads"}, pipelinedReads},
	{row{"3-mixed", "3 servers, 32 × 64 in flight, 90% reads"}, work{sessions: 32, inFlight: 64, readPercent: 90}},
	{row{"3-writes", "3 servers, 32 × 64 in flight, writes"}, pipelinedWrites},
	{row{"3-large", "3 servers, 8 × 4 in flight, writes of 100 KiB"}, work{sessions: 8, inFlight: 4, size: 100 << 10}},
	{row{"16-mixed", "3 servers, 16 × 1 in flight, 90% reads"}, work{sessions: 16, inFlight: 1, readPercent: 90}},
	{row{"256-reads", "3 servers, 256 × 1 in flight, reads"}, work{sessions: 256, inFlight: 1, readPercent: 100}},
	{row{"256-writes", "3 servers, 256 × 1 in flight, writes"}, work{sessions: 256, inFlight: 1}},
	{row{"blocking-reads", "3 servers, 1 × 1 on a follower, reads"}, work{sessions: 1, inFlight: 1, readPercent: 100}},
	{row{"blocking-writes", "3 servers, 1 × 1 on a follower, writes"}, work{sessions: 1, inFlight: 1}},
}

// Members that are apart talk through a proxy, which delays by a timer and also costs CPU.
var (
	nearLoads = []loadRow{
		{row{"1ms-writes", "3 servers 1 ms apart, 32 × 64 in flight, writes"}, pipelinedWrites},
		{row{"1ms-blocking", "3 servers 1 ms apart, 1 × 1 on a follower, writes"}, work{sessions: 1, inFlight: 1}},
	}
	farLoads = []loadRow{
		{row{"40ms-writes", "3 servers 40 ms apart, 32 × 64 in flight, writes"}, pipelinedWrites},
		{row{"40ms-blocking", "3 servers 40 ms apart, 1 × 1 on a follower, writes"}, work{sessions: 1, inFlight: 1}},
	}
)

var (
	ensembleIdleRow = row{"3-idle", "Idle CPU, 3 servers"}
	failoverRow     = row{"failover", "Leader's kill -9 to the next write"}
	startRow        = row{"start", "Cold start to the first session"}
	idleRow         = row{"idle", "Idle memory and CPU"}
	memoryRow       = row{"memory", "Memory with a million nodes"}
	snapshotRow     = row{"snapshot", "Latency during a snapshot of a million nodes"}
	restartRow      = row{"restart", "Restart with a million nodes"}
)

// The columns of the comparison. A ratio says how many times better the second is.
var columnOf = map[cluster.Kind]int{cluster.Apache: 0, cluster.Troupe: 1}

func (b *bench) comparisons() []trial {
	t := &table{columns: [2]string{"Apache", "Troupe"}, compares: true}
	ensembleRows := rowsOf(ensembleLoads)
	for _, r := range repeatedLoads {
		ensembleRows = append(ensembleRows, r.row)
	}
	ensembleRows = append(ensembleRows, watchersRow, ensembleIdleRow, failoverRow, frozenRow, disturbedRow)
	return []trial{
		{rowsOf(standaloneLoads), b.compareStandalone, t},
		{ensembleRows, b.compareEnsembles, t},
		{[]row{twoOwnersRow}, b.compareLocks, t},
		{rowsOf(tlsLoads), b.compareTLS, t},
		{rowsOf(nearLoads), b.compareApart(time.Millisecond, nearLoads), t},
		{rowsOf(farLoads), b.compareApart(40*time.Millisecond, farLoads), t},
		{[]row{startRow, idleRow}, b.compareStarts, t},
		{[]row{memoryRow, snapshotRow, restartRow}, b.compareFull, t},
	}
}

func rowsOf(loads []loadRow) (rows []row) {
	for _, l := range loads {
		rows = append(rows, l.row)
	}
	return rows
}

// onEachSide keeps both sides up while f runs, so that the JVMs stay warm from
// round to round. The side that waits is idle.
func (b *bench) onEachSide(ctx context.Context, shape cluster.Options, f func(sides []*servers) error) error {
	var sides []*servers
	for _, kind := range b.kinds {
		s, err := b.start(ctx, kind, columnOf[kind], shape)
		if err != nil {
			return err
		}
		defer s.remove()
		sides = append(sides, s)
	}
	return f(sides)
}

func (b *bench) compareLoads(ctx context.Context, t *table, sides []*servers, loads []loadRow) error {
	if err := inTurns(ctx, 1, sides, func(s *servers) error { return b.warm(ctx, s) }); err != nil {
		return err
	}
	return b.measureLoads(ctx, t, sides, loads)
}

func (b *bench) measureLoads(ctx context.Context, t *table, sides []*servers, loads []loadRow) error {
	for _, l := range loads {
		if !b.wants(l.row) {
			continue
		}
		rate := t.add(line{label: l.about, unit: perSecond, charted: !sides[0].proxied && sides[0].tls == nil})
		p99 := t.add(line{label: "p99", unit: nanoseconds, detail: true})
		if err := b.measureLoad(ctx, sides, l.name, l.work, rate, p99); err != nil {
			return fmt.Errorf("%s: %w", l.name, err)
		}
	}
	return nil
}

func (b *bench) compareStandalone(ctx context.Context, t *table) error {
	return b.onEachSide(ctx, cluster.Options{}, func(sides []*servers) error { return b.compareLoads(ctx, t, sides, standaloneLoads) })
}

func (b *bench) compareEnsembles(ctx context.Context, t *table) error {
	return b.onEachSide(ctx, cluster.Options{Voters: 3}, func(sides []*servers) error {
		if err := b.compareLoads(ctx, t, sides, ensembleLoads); err != nil {
			return err
		}
		if err := b.compareRequests(ctx, t, sides); err != nil {
			return err
		}
		if b.wants(ensembleIdleRow) {
			idle := t.add(line{label: ensembleIdleRow.about, unit: percentOfCore})
			if err := inTurns(ctx, b.rounds, sides, func(s *servers) error { return b.noteIdleCPU(ctx, s, idle) }); err != nil {
				return err
			}
		}
		return b.compareOutages(ctx, t, sides)
	})
}

// compareApart puts a round trip between every two members. Clients stay near theirs.
func (b *bench) compareApart(roundTrip time.Duration, loads []loadRow) func(context.Context, *table) error {
	return func(ctx context.Context, t *table) error {
		return b.onEachSide(ctx, cluster.Options{Voters: 3, Proxied: true}, func(sides []*servers) error {
			// The JVMs warm up faster before the delay is there.
			err := inTurns(ctx, 1, sides, func(s *servers) error { return cmp.Or(b.warm(ctx, s), s.SetPath(proxy.Path{RoundTrip: roundTrip})) })
			if err != nil {
				return err
			}
			return b.measureLoads(ctx, t, sides, loads)
		})
	}
}

func (b *bench) noteIdleCPU(ctx context.Context, s *servers, l *line) error {
	percent, err := s.busy(ctx, b.duration)
	if err == nil {
		b.note(s, l, percent)
	}
	return err
}

// compareStarts gives every round an empty data directory.
func (b *bench) compareStarts(ctx context.Context, t *table) error {
	start := t.add(line{label: startRow.about, unit: nanoseconds, charted: true})
	memory := t.add(line{label: "Idle memory", unit: byteCount, charted: true})
	cpu := t.add(line{label: "Idle CPU, 1 server", unit: percentOfCore})
	measure := func(s *servers) error {
		took, err := s.timeStart(ctx)
		if err != nil {
			return err
		}
		if b.wants(startRow) {
			b.note(s, start, float64(took))
		}
		if !b.wants(idleRow) {
			return nil
		}
		if err := b.noteMemory(ctx, s, memory, 1); err != nil {
			return err
		}
		return b.noteIdleCPU(ctx, s, cpu)
	}
	for _, kind := range slices.Repeat(b.kinds, b.rounds) {
		s, err := b.configure(kind, columnOf[kind], cluster.Options{})
		if err != nil {
			return err
		}
		err = s.explain(measure(s))
		s.remove()
		if err != nil {
			return err
		}
	}
	return nil
}

// compareFull fills each side once, which also warms the JVM.
func (b *bench) compareFull(ctx context.Context, t *table) error {
	nodes := b.scaled(1_000_000)
	with := load.Count(int64(nodes)) + " nodes"
	memory := t.add(line{label: "Memory with " + with, unit: byteCount, charted: true})
	p99 := t.add(line{label: "p99 of writes during a snapshot of " + with, unit: nanoseconds})
	worst := t.add(line{label: "slowest", unit: nanoseconds, detail: true})
	restart := t.add(line{label: "Restart with " + with, unit: nanoseconds, charted: true})
	reloaded := t.add(line{label: "memory after it", unit: byteCount, detail: true})
	return b.onEachSide(ctx, cluster.Options{}, func(sides []*servers) error {
		err := inTurns(ctx, 1, sides, func(s *servers) error {
			if _, err := b.fill(ctx, s, nodes); err != nil || !b.wants(memoryRow) {
				return err
			}
			return b.noteMemory(ctx, s, memory, 1)
		})
		if err != nil {
			return err
		}
		if b.wants(snapshotRow) {
			if err := inTurns(ctx, b.rounds, sides, func(s *servers) error { return b.duringSnapshots(ctx, s, p99, worst) }); err != nil {
				return err
			}
			if err := b.profile(ctx, sides, snapshotRow.name, pipelinedWrites); err != nil {
				return err
			}
		}
		if !b.wants(restartRow) {
			return nil
		}
		return inTurns(ctx, b.rounds, sides, func(s *servers) error {
			took, err := s.timeRestart(ctx)
			if err != nil {
				return err
			}
			b.note(s, restart, float64(took))
			return b.noteMemory(ctx, s, reloaded, 1)
		})
	})
}
