package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-zookeeper/zk"
	"golang.org/x/sync/errgroup"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/load"
	"github.com/troupe-zk/troupe/messages/jute"
)

// These rows say what the loss of a leader, or of a link, costs the clients.
var (
	frozenRow    = row{"frozen", "Leader's freeze to the next write"}
	disturbedRow = row{"disturbed", "Leader stopped or killed: other members' clients that lose their connection"}
	twoOwnersRow = row{"two-owners", "Time that two clients hold one lock, whose owner's member is cut off"}
)

const (
	// bystanders is how many clients write while the leader goes. As many are idle.
	bystanders = 32
	// lockSession is the shortest session that tickTime=2000 allows.
	lockSession = 4 * time.Second
)

func (b *bench) compareOutages(ctx context.Context, t *table, sides []*servers) error {
	if b.wants(failoverRow) {
		l := t.add(line{label: failoverRow.about, unit: nanoseconds, charted: true})
		// It takes more rounds than other rows, since elections vary more.
		if err := b.failovers(ctx, 2*b.rounds+1, sides, l, (*cluster.Member).Kill); err != nil {
			return err
		}
	}
	if b.wants(frozenRow) {
		l := t.add(line{label: frozenRow.about, unit: nanoseconds, charted: true})
		if err := b.failovers(ctx, b.rounds, sides, l, (*cluster.Member).Pause); err != nil {
			return err
		}
	}
	if !b.wants(disturbedRow) {
		return nil
	}
	dropped := t.add(line{label: disturbedRow.about, unit: percent})
	unknown := t.add(line{label: "their writes in flight whose outcome is unknown", unit: percent, detail: true})
	return inTurns(ctx, b.rounds, sides, func(s *servers) error {
		// A round has both faults, so that the median hides neither.
		var idle, writing int
		for _, end := range []func(*cluster.Member) error{(*cluster.Member).Stop, (*cluster.Member).Kill} {
			i, w, err := s.countDropped(ctx, end)
			if err != nil {
				return err
			}
			idle, writing = idle+i, writing+w
		}
		b.note(s, dropped, 100*float64(idle+writing)/(4*bystanders))
		b.note(s, unknown, 100*float64(writing)/(2*bystanders))
		return nil
	})
}

// countDropped ends the leader, and counts the other members' clients that then
// lose their connection. Each writer always has one write in flight, which names
// the version that it expects, so one that is applied twice or never is an error.
func (s *servers) countDropped(ctx context.Context, end func(*cluster.Member) error) (idle, writing int, err error) {
	leader, others, err := s.roles(ctx)
	if err != nil {
		return 0, 0, err
	}
	conns, err := load.DialAll(others, 2*bystanders)
	if err != nil {
		return 0, 0, err
	}
	defer func() { _ = load.CloseAll(conns) }() // it fails for those that were dropped
	writes := make([]jute.SetDataRequest, bystanders)
	for i := range writes {
		if writes[i].Path, err = conns[i].Create("/bystander-", value, jute.ModeEphemeralSequential); err != nil {
			return 0, 0, err
		}
	}
	var writers errgroup.Group
	var over atomic.Bool
	var dropped atomic.Int32
	for i, write := range writes {
		writers.Go(func() error {
			for last := false; !last; write.Version++ {
				last = over.Load()
				err := conns[i].Call(jute.OpSetData, &write, nil)
				if code, refused := errors.AsType[jute.Code](err); refused && code != jute.ConnectionLoss {
					return fmt.Errorf("write %d of a session: %w", write.Version, err)
				} else if err != nil {
					dropped.Add(1)
					break
				}
			}
			return nil
		})
	}
	if err = end(leader); err == nil {
		_, _, err = s.roles(ctx)
	}
	over.Store(true)
	if err = cmp.Or(err, writers.Wait()); err != nil {
		return 0, 0, err
	}
	for _, c := range conns[bystanders:] {
		if c.Call(jute.OpExists, &jute.ReadRequest{Path: "/"}, nil) != nil {
			idle++
		}
	}
	return idle, int(dropped.Load()), s.startAll(ctx)
}

func (b *bench) compareLocks(ctx context.Context, t *table) error {
	l := t.add(line{label: twoOwnersRow.about, unit: nanoseconds})
	return b.onEachSide(ctx, cluster.Options{Voters: 3, Proxied: true}, func(sides []*servers) error {
		return inTurns(ctx, b.rounds, sides, func(s *servers) error {
			overlap, err := s.timeTwoOwners(ctx)
			if err == nil {
				b.note(s, l, float64(overlap))
			}
			return err
		})
	})
}

// timeTwoOwners cuts a follower off from the others. It returns the time from when
// a rival took the lock until its owner, on that follower, learnt of any trouble.
func (s *servers) timeTwoOwners(ctx context.Context) (time.Duration, error) {
	leader, others, err := s.roles(ctx)
	if err != nil {
		return 0, err
	}
	warned := make(chan time.Time, 1)
	owner, _, err := zk.Connect(others[:1], lockSession, zk.WithLogger(log.New(io.Discard, "", 0)), zk.WithEventCallback(func(event zk.Event) {
		if event.State == zk.StateDisconnected && len(warned) == 0 {
			warned <- time.Now()
		}
	}))
	if err != nil {
		return 0, err
	}
	defer owner.Close()
	lock, err := owner.Create("/lock-", nil, zk.FlagEphemeral|zk.FlagSequence, zk.WorldACL(zk.PermAll))
	if err != nil {
		return 0, err
	}
	rival, err := load.Dial(leader.Addr)
	if err != nil {
		return 0, err
	}
	defer rival.Close()
	began := time.Now()
	if err := s.Partition(s.Members[slices.Index(s.Addrs(), others[0])]); err != nil {
		return 0, err
	}
	taken, err := s.retry(ctx, began, func() error { _, err := rival.Create(lock, nil, jute.ModeEphemeral); return err })
	if err != nil {
		return 0, err
	}
	select {
	case at := <-warned:
		s.Heal()
		return max(0, at.Sub(began)-taken), s.startAll(ctx)
	case <-ctx.Done():
		return 0, ctx.Err()
	case <-time.After(longestWait):
		return 0, errors.New("the lock's owner never learnt that its member was cut off")
	}
}
