package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/procfs"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/bench/cluster"
)

const (
	bystanderPath  = "/bystander"
	bystanderPause = 10 * time.Millisecond
)

// bystander writes and reads one small node, and times each pair.
type bystander struct {
	zk *client.Client

	mu     sync.Mutex
	took   []time.Duration
	failed int
}

func newBystander(ctx context.Context, servers string) (*bystander, error) {
	zk, err := client.Connect(ctx, servers)
	if err != nil {
		return nil, err
	}
	_, err = zk.Create(ctx, bystanderPath, nil, client.Ephemeral)
	return &bystander{zk: zk}, err
}

func (b *bystander) run(ctx context.Context) {
	defer b.zk.Close()
	for pause(ctx, bystanderPause) {
		began := time.Now()
		_, err := b.zk.Set(ctx, bystanderPath, []byte("value"), client.AnyVersion)
		if err == nil {
			_, _, err = b.zk.Get(ctx, bystanderPath)
		}
		b.mu.Lock()
		if b.took = append(b.took, time.Since(began)); err != nil {
			b.failed++
		}
		b.mu.Unlock()
	}
}

// take returns the times since the last call, sorted.
func (b *bystander) take() (took []time.Duration, failed int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	took, failed, b.took, b.failed = b.took, b.failed, nil, 0
	slices.Sort(took)
	return took, failed
}

// usage is the most that any one member uses. peak is since that member started.
type usage struct {
	peak, resident uint64
	descriptors    int
	disk           int64
}

func (u *usage) include(m *cluster.Member) error {
	if err := m.Crashed(); err != nil {
		return err
	}
	process, err := procfs.NewProc(m.Pid())
	if err != nil {
		return err
	}
	status, statusErr := process.NewStatus()
	descriptors, descriptorsErr := process.FileDescriptorsLen()
	var disk int64
	// A file may be purged during the walk, and then no longer counts.
	_ = filepath.WalkDir(m.DataDir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil {
			if info, err := entry.Info(); err == nil {
				disk += info.Size()
			}
		}
		return nil
	})
	*u = usage{max(u.peak, status.VmHWM), max(u.resident, status.VmRSS), max(u.descriptors, descriptors), max(u.disk, disk)}
	return errors.Join(statusErr, descriptorsErr)
}

const heading = "round  peak MiB  resident MiB  descriptors  disk MiB  bystander: p50 ms    p99 ms  failed"

// report prints a round's line. It fails if a member has passed its limit or exited,
// or if the bystander has lost its session.
func report(out io.Writer, round int, o options, servers *cluster.Cluster, b *bystander) error {
	var u usage
	for _, m := range servers.Members {
		if err := u.include(m); err != nil {
			return err
		}
	}
	took, failed := b.take()
	if len(took) == failed {
		return errors.New("the bystander was not served for a whole round")
	}
	millis := func(percent int) float64 { return took[len(took)*percent/100].Seconds() * 1000 }
	fmt.Fprintf(out, "%5d  %8d  %12d  %11d  %8d  %17.1f  %8.1f  %6d\n",
		round, u.peak>>20, u.resident>>20, u.descriptors, u.disk>>20, millis(50), millis(99), failed)
	select {
	case <-b.zk.Done():
		return errors.New("the bystander lost its session")
	default:
	}
	if int(u.peak>>20) > o.memoryMiB {
		return fmt.Errorf("a member took %d MiB, over its limit of %d", u.peak>>20, o.memoryMiB)
	}
	return nil
}
