package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
)

const (
	sessionTimeout = 30 * time.Second
	bystanderPause = 10 * time.Millisecond
	counterPath    = "/bystander"
	// The counter has one width, so that writing it never grows the tree.
	counterFormat = "%012d"
)

// bystander is the modest client. It reads a counter and writes it, by turns.
type bystander struct {
	zk           *client.Client
	acknowledged int
	fault        error

	mu     sync.Mutex
	times  []time.Duration
	failed int
}

func newBystander(ctx context.Context, servers string) (*bystander, error) {
	zk, err := client.Connect(ctx, servers, client.WithSessionTimeout(sessionTimeout))
	if err != nil {
		return nil, err
	}
	if _, err := zk.Create(ctx, counterPath, fmt.Appendf(nil, counterFormat, 0), client.Ephemeral); err != nil {
		_ = zk.Close()
		return nil, err
	}
	return &bystander{zk: zk}, nil
}

func (b *bystander) run(ctx context.Context) {
	for n := 1; ctx.Err() == nil; n++ {
		b.timed(ctx, func() error {
			_, err := b.zk.Set(ctx, counterPath, fmt.Appendf(nil, counterFormat, n), client.AnyVersion)
			if err == nil {
				b.acknowledged = n
			}
			return err
		})
		b.timed(ctx, func() error { return b.read(ctx) })
	}
}

func (b *bystander) read(ctx context.Context) error {
	data, _, err := b.zk.Get(ctx, counterPath)
	if n, _ := strconv.Atoi(string(data)); err == nil && n < b.acknowledged {
		b.fault = fmt.Errorf("the bystander read %d after it had written %d", n, b.acknowledged)
	}
	return err
}

func (b *bystander) timed(ctx context.Context, call func() error) {
	began := time.Now()
	err := call()
	b.mu.Lock()
	if b.times = append(b.times, time.Since(began)); err != nil {
		b.failed++
	}
	b.mu.Unlock()
	pause(ctx, bystanderPause)
}

// take sums up the calls since the last time, those that failed included.
func (b *bystander) take() (calls, failed int, p99 time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if calls, failed = len(b.times), b.failed; calls > 0 {
		slices.Sort(b.times)
		p99 = b.times[calls*99/100]
	}
	b.times, b.failed = nil, 0
	return calls, failed, p99
}

// check is for after run. The counter is ephemeral, so it goes with the session.
func (b *bystander) check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, sessionTimeout)
	defer cancel()
	err := b.read(ctx)
	for ; err != nil && ctx.Err() == nil; pause(ctx, time.Second) {
		err = b.read(ctx)
	}
	if err != nil {
		return fmt.Errorf("the bystander cannot read its ephemeral node: %w", err)
	}
	return b.fault
}
