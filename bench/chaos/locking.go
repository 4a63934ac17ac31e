package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/actors/client/recipes"
)

const (
	lockPath    = "/lock"
	guardedPath = "/guarded"
	// lockSession is short enough for many faults to cost a holder its lock.
	lockSession   = 15 * tick
	writesPerTurn = 3
	// One holder in mutedOneIn falls silent until its session has expired.
	mutedOneIn = 150
)

// locking passes a lock round. Each holder writes its fencing token to a node
// that the lock guards, so the node's versions put all holders' writes in order.
type locking struct {
	mu       sync.Mutex
	writes   []guardedWrite
	turns    []turn
	sessions int
	muted    int
}

type guardedWrite struct {
	version int32
	token   int64
}

// turn runs from a grant to the last moment at which its hold was seen to be good.
type turn struct {
	token        int64
	since, until time.Time
}

func (l *locking) work(ctx context.Context, servers []string, _ int) error {
	var m muffler
	for ctx.Err() == nil {
		zk, err := client.Connect(ctx, strings.Join(servers, ","), client.WithSessionTimeout(lockSession), client.WithDialer(m.dial))
		if err != nil {
			continue // no server has a quorum
		}
		l.mu.Lock()
		l.sessions++
		l.mu.Unlock()
		for err == nil || ctx.Err() == nil && errors.Is(err, client.ErrConnectionLost) {
			err = l.takeTurn(ctx, zk, &m)
		}
		_ = zk.Close() // the session expires otherwise
		if ctx.Err() == nil && !errors.Is(err, client.ErrSessionExpired) {
			return fmt.Errorf("lock: %w", err)
		}
	}
	return nil
}

func (l *locking) takeTurn(ctx context.Context, zk *client.Client, m *muffler) error {
	hold, err := recipes.Lock(ctx, zk, lockPath)
	if err != nil {
		return err
	}
	t := turn{token: hold.Token(), since: time.Now()}
	if rand.IntN(mutedOneIn) == 0 {
		m.mute(2 * lockSession)
		l.mu.Lock()
		l.muted++
		l.mu.Unlock()
		t.until = lastSeenGood(hold)
	}
	var writes []guardedWrite
	// It writes on after losing the lock, as a holder that was paused would.
	for range writesPerTurn {
		value := strconv.AppendInt(nil, t.token, 10)
		if results, err := zk.Multi(ctx, hold.Guard(), client.SetOp(guardedPath, value, client.AnyVersion)); err == nil {
			writes = append(writes, guardedWrite{results[1].Stat.Version, t.token})
		}
		if now := time.Now(); hold.Context().Err() == nil {
			t.until = now
		}
		sleep(ctx, pace)
	}
	l.mu.Lock()
	if l.writes = append(l.writes, writes...); !t.until.IsZero() {
		l.turns = append(l.turns, t)
	}
	l.mu.Unlock()
	return hold.Release(ctx)
}

// lastSeenGood waits until a hold is lost, or has outlasted its silence.
func lastSeenGood(hold *recipes.Hold) (last time.Time) {
	for begun, now := time.Now(), time.Now(); hold.Context().Err() == nil && now.Sub(begun) < 2*lockSession; now = time.Now() {
		last = now
		time.Sleep(pace)
	}
	return last
}

func (l *locking) progress() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.writes)
}

func (l *locking) check(final replica) (string, error) {
	slices.SortFunc(l.writes, func(a, b guardedWrite) int { return cmp.Compare(a.version, b.version) })
	var before guardedWrite
	for _, w := range l.writes {
		if w.token < before.token || w.version == before.version {
			return "", fmt.Errorf("%s got version %d from the holder with token %d, and version %d from that with token %d",
				guardedPath, before.version, before.token, w.version, w.token)
		}
		before = w
	}
	if version := final[guardedPath].stat.Version; version < before.version {
		return "", fmt.Errorf("%s ended at version %d, but %d was acknowledged", guardedPath, version, before.version)
	}
	slices.SortFunc(l.turns, func(a, b turn) int { return cmp.Compare(a.token, b.token) })
	for i := 1; i < len(l.turns); i++ {
		if earlier, later := l.turns[i-1], l.turns[i]; earlier.token == later.token || later.since.Before(earlier.until) {
			return "", fmt.Errorf("the holders with tokens %d and %d overlap", earlier.token, later.token)
		}
	}
	return fmt.Sprintf("lock: %d turns in %d sessions never overlap, and their %d writes follow the tokens; %d holders fell silent",
		len(l.turns), l.sessions, len(l.writes), l.muted), nil
}
