package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

const (
	sampleEvery = 200 * time.Millisecond
	// Peaks have levelled off if those of the last third of the periods are at most
	// allowedRise percent above those of the middle third. That takes leastPeriods.
	allowedRise  = 25
	leastPeriods = 2 * 3 * voters
)

// peaks are the highest figures of any one member.
type peaks struct{ memory, descriptors, disk int64 }

func (p *peaks) raise(other peaks) {
	*p = peaks{max(p.memory, other.memory), max(p.descriptors, other.descriptors), max(p.disk, other.disk)}
}

// watch samples the members for a time, and fails if one exits.
func (p *peaks) watch(ctx context.Context, c *cluster.Cluster, span time.Duration) error {
	for end := time.Now().Add(span); time.Now().Before(end); pause(ctx, sampleEvery) {
		for _, m := range c.Members {
			if err := errors.Join(ctx.Err(), m.Crashed()); err != nil {
				return err
			}
			p.raise(sample(m))
		}
	}
	return nil
}

// sample gives zeros for what a member that is down does not have.
func sample(m *cluster.Member) (p peaks) {
	process := fmt.Sprint("/proc/", m.Pid())
	status, _ := os.ReadFile(process + "/status")
	if _, rest, found := strings.Cut(string(status), "VmHWM:"); found {
		kib, _ := strconv.ParseInt(strings.Fields(rest)[0], 10, 64)
		p.memory = kib << 10
	}
	open, _ := os.ReadDir(process + "/fd")
	p.descriptors = int64(len(open))
	_ = filepath.Walk(m.DataDir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			p.disk += info.Size()
		}
		return nil
	})
	return p
}

func highest(periods []peaks) (p peaks) {
	for _, period := range periods {
		p.raise(period)
	}
	return p
}

func judge(periods []peaks, memoryCap int64) error {
	all := highest(periods)
	fmt.Printf("peak: %d MiB of memory, %d descriptors, %d MiB of disk\n", all.memory>>20, all.descriptors, all.disk>>20)
	switch {
	case all.memory == 0:
		return errors.New("no server's memory could be read from /proc")
	case all.memory > memoryCap:
		return fmt.Errorf("a server took %d MiB, and its cap is %d", all.memory>>20, memoryCap>>20)
	case len(periods) < leastPeriods:
		fmt.Printf("it takes %d periods to tell whether they level off\n", leastPeriods)
		return nil
	}
	third := len(periods) / 3
	before, after := highest(periods[third:2*third]), highest(periods[2*third:])
	rose := func(a, b int64) bool { return 100*b > (100+allowedRise)*a }
	if rose(before.memory, after.memory) || rose(before.descriptors, after.descriptors) || rose(before.disk, after.disk) {
		return fmt.Errorf("the peaks do not level off: %+v became %+v", before, after)
	}
	return nil
}

// confine puts the limits on a member that has just started.
func (o options) confine(m *cluster.Member) error {
	pid := strconv.Itoa(m.Pid())
	if out, err := exec.Command("prlimit", "--pid", pid, fmt.Sprint("--nofile=", o.descriptors)).CombinedOutput(); err != nil {
		return fmt.Errorf("prlimit, from util-linux: %w: %s", err, out)
	}
	if o.cgroup == "" {
		return nil
	}
	dir := o.cgroupOf(m.ID)
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return err
	}
	limit := filepath.Join(dir, "memory.max")
	if _, err := os.Stat(limit); err != nil {
		limit = filepath.Join(dir, "memory.limit_in_bytes") // version 1
	}
	return errors.Join(os.WriteFile(limit, []byte(strconv.Itoa(o.memoryMiB<<20)), 0), os.WriteFile(filepath.Join(dir, "cgroup.procs"), []byte(pid), 0))
}

func (o options) cgroupOf(id int) string {
	return filepath.Join(o.cgroup, fmt.Sprintf("troupe-soak-%d-%d", os.Getpid(), id))
}

func (o options) removeCgroups() (err error) {
	for id := 1; id <= voters && o.cgroup != ""; id++ {
		err = errors.Join(err, os.Remove(o.cgroupOf(id)))
	}
	return err
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
