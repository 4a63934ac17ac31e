package main

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troupe-zk/troupe/bench/load"
	"github.com/troupe-zk/troupe/messages/jute"
)

// These rows have requests that package load does not make. They have rates, and
// no percentiles.

const multiSize = 7

// repeated is a row in which each session sends one request over and over.
type repeated struct {
	row
	sessions, inFlight int
	op                 jute.OpCode
	request            func(node string) jute.Message
	// writes is how many times one request raises its node's version.
	writes int
}

var repeatedLoads = []repeated{
	{row{"3-multis", "3 servers, 32 × 4 in flight, multis of 7 writes"}, 32, 4, jute.OpMulti, func(node string) jute.Message {
		var multi jute.MultiRequest
		for range multiSize {
			multi.Ops = append(multi.Ops, jute.Op{Type: jute.OpSetData, Path: node, Data: value, Version: jute.AnyVersion})
		}
		return &multi
	}, multiSize},
	{row{"3-watched-reads", "3 servers, 32 × 64 in flight, reads with a watch"}, 32, 64, jute.OpGetData, func(node string) jute.Message {
		return &jute.ReadRequest{Path: node, Watch: true}
	}, 0},
}

var watchersRow = row{"watchers", "A write to the last of its events, with 10,000 watchers"}

func (b *bench) compareRequests(ctx context.Context, t *table, sides []*servers) error {
	for _, r := range repeatedLoads {
		if !b.wants(r.row) {
			continue
		}
		rate := t.add(line{label: r.about, unit: perSecond, charted: true})
		err := inTurns(ctx, 1, sides, func(s *servers) error { _, err := r.measure(s, min(b.duration, b.warmup)); return err })
		err = cmp.Or(err, inTurns(ctx, b.rounds, sides, func(s *servers) error {
			figure, err := r.measure(s, b.duration)
			if err == nil {
				b.note(s, rate, figure)
			}
			return err
		}))
		if err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
	}
	if !b.wants(watchersRow) {
		return nil
	}
	n := b.scaled(10_000)
	l := t.add(line{label: fmt.Sprintf("A write to the last of its events, with %s watchers", load.Count(int64(n))), unit: nanoseconds})
	return inTurns(ctx, 1, sides, func(s *servers) error {
		return b.withWatchers(s, n, func(watch, notify func() error) error {
			if err := watch(); err != nil {
				return err
			}
			began := time.Now()
			err := notify()
			if err == nil {
				b.note(s, l, float64(time.Since(began)))
			}
			return err
		})
	})
}

// measure returns requests a second, and checks that each write took effect once.
func (r repeated) measure(s *servers, d time.Duration) (float64, error) {
	conns, err := load.DialAll(s.Addrs(), r.sessions)
	if err != nil {
		return 0, err
	}
	var answered atomic.Int64
	var sessions errgroup.Group
	began, burst := time.Now(), 16*r.inFlight
	for _, c := range conns {
		sessions.Go(func() error {
			// An ephemeral node would fire its own watch as its session closes.
			node, err := c.Create("/repeated-", value, jute.ModeSequential)
			request, sent := r.request(node), 0
			for ; err == nil && (sent == 0 || time.Since(began) < d); sent += burst {
				err = c.Repeat(r.op, burst, r.inFlight, func(int) jute.Message { return request })
			}
			answered.Add(int64(sent))
			var stat jute.Stat
			if err == nil {
				err = c.Call(jute.OpExists, &jute.ReadRequest{Path: node}, &stat)
			}
			if err == nil && int(stat.Version) != sent*r.writes {
				return fmt.Errorf("%s has version %d after %d requests", node, stat.Version, sent)
			}
			return err
		})
	}
	err = sessions.Wait()
	rate := float64(answered.Load()) / time.Since(began).Seconds()
	return rate, cmp.Or(err, load.CloseAll(conns))
}
