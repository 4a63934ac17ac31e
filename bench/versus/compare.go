package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/load"
)

// loadTarget is a row of load, and how many times Apache's throughput Troupe aims for.
type loadTarget struct {
	row
	work   work
	target float64
}

var standaloneLoads = []loadTarget{
	{row{"1-reads", "1 server, 32 × 64 in flight, reads"}, pipelinedReads, 12},
	{row{"1-writes", "1 server, 32 × 64 in flight, writes"}, pipelinedWrites, 6},
}

var ensembleLoads = []loadTarget{
	{row{"3-reads", "3 servers, 32 × 64 in flight, reads"}, pipelinedReads, 12},
	{row{"3-mixed", "3 servers, 32 × 64 in flight, 90% reads"}, work{32, 64, 90}, 8},
	{row{"3-writes", "3 servers, 32 × 64 in flight, writes"}, pipelinedWrites, 5},
	{row{"256-reads", "3 servers, 256 × 1 in flight, reads"}, work{256, 1, 100}, 1.5},
	{row{"256-writes", "3 servers, 256 × 1 in flight, writes"}, work{256, 1, 0}, 2},
	{row{"blocking-reads", "3 servers, 1 × 1 on a follower, reads"}, work{1, 1, 100}, 2.2},
	{row{"blocking-writes", "3 servers, 1 × 1 on a follower, writes"}, work{1, 1, 0}, 1.3},
}

var (
	ensembleIdleRow = row{"3-idle", "Idle CPU, 3 servers"}
	failoverRow     = row{"failover", "Leader's kill -9 to the next write"}
	startRow        = row{"start", "Cold start to the first session"}
	idleRow         = row{"idle", "Idle memory and CPU"}
	memoryRow       = row{"memory", "Memory with a million nodes"}
	snapshotRow     = row{"snapshot", "Latency during a snapshot of a million nodes"}
	restartRow      = row{"restart", "Restart with a million nodes"}
)

const (
	failoverTarget   = 5
	startTarget      = 10
	idleMemoryTarget = 2.5
	fullMemoryTarget = 2.2
	restartTarget    = 5
	// noWorse is the target of every p99.
	noWorse = 1
)

// The columns of the comparison. A ratio says how many times better the second is.
var columnOf = map[cluster.Kind]int{cluster.Apache: 0, cluster.Troupe: 1}

func (b *bench) comparisons() []trial {
	t := &table{columns: [2]string{"Apache", "Troupe"}, targets: true}
	return []trial{
		{rowsOf(standaloneLoads), b.compareStandalone, t},
		{append(rowsOf(ensembleLoads), ensembleIdleRow, failoverRow), b.compareEnsembles, t},
		{[]row{startRow, idleRow}, b.compareStarts, t},
		{[]row{memoryRow, snapshotRow, restartRow}, b.compareFull, t},
	}
}

func rowsOf(loads []loadTarget) (rows []row) {
	for _, l := range loads {
		rows = append(rows, l.row)
	}
	return rows
}

// onEachSide keeps both sides up while f runs, so that the JVMs stay warm from
// round to round. The side that waits is idle.
func (b *bench) onEachSide(ctx context.Context, voters int, f func(sides []*servers) error) error {
	var sides []*servers
	for _, kind := range b.kinds {
		s, err := b.start(ctx, kind, columnOf[kind], voters, 0)
		if err != nil {
			return err
		}
		defer s.remove()
		sides = append(sides, s)
	}
	return f(sides)
}

func (b *bench) compareLoads(ctx context.Context, t *table, sides []*servers, loads []loadTarget) error {
	if err := inTurns(ctx, 1, sides, func(s *servers) error { return b.warm(ctx, s) }); err != nil {
		return err
	}
	for _, l := range loads {
		if !b.wants(l.row) {
			continue
		}
		rate := t.add(line{label: l.about, unit: perSecond, target: l.target, charted: true})
		p99 := t.add(line{label: "p99", unit: nanoseconds, target: noWorse, detail: true})
		if err := b.loadRow(ctx, sides, l.name, l.work, rate, p99); err != nil {
			return fmt.Errorf("%s: %w", l.name, err)
		}
	}
	return nil
}

func (b *bench) compareStandalone(ctx context.Context, t *table) error {
	return b.onEachSide(ctx, 1, func(sides []*servers) error { return b.compareLoads(ctx, t, sides, standaloneLoads) })
}

func (b *bench) compareEnsembles(ctx context.Context, t *table) error {
	return b.onEachSide(ctx, 3, func(sides []*servers) error {
		if err := b.compareLoads(ctx, t, sides, ensembleLoads); err != nil {
			return err
		}
		if b.wants(ensembleIdleRow) {
			idle := t.add(line{label: ensembleIdleRow.about, unit: percentOfCore})
			if err := inTurns(ctx, b.rounds, sides, func(s *servers) error { return b.noteIdleCPU(ctx, s, idle) }); err != nil {
				return err
			}
		}
		if !b.wants(failoverRow) {
			return nil
		}
		return b.failovers(ctx, sides, t.add(line{label: failoverRow.about, unit: nanoseconds, target: failoverTarget, charted: true}))
	})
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
	start := t.add(line{label: startRow.about, unit: nanoseconds, target: startTarget, charted: true})
	memory := t.add(line{label: "Idle memory", unit: byteCount, target: idleMemoryTarget, charted: true})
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
		s, err := b.configure(kind, columnOf[kind], 1, 0)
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
	memory := t.add(line{label: "Memory with " + with, unit: byteCount, target: fullMemoryTarget, charted: true})
	p99 := t.add(line{label: "p99 of writes during a snapshot of " + with, unit: nanoseconds, target: noWorse})
	worst := t.add(line{label: "slowest", unit: nanoseconds, detail: true})
	restart := t.add(line{label: "Restart with " + with, unit: nanoseconds, target: restartTarget, charted: true})
	reloaded := t.add(line{label: "memory after it", unit: byteCount, detail: true})
	return b.onEachSide(ctx, 1, func(sides []*servers) error {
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
