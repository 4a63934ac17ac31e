package main

import (
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// resident is a process's memory in bytes.
func resident(pid int) (float64, error) {
	proc, err := procfs.NewProc(pid)
	if err != nil {
		return 0, err
	}
	status, err := proc.NewStatus()
	return float64(status.VmRSS), err
}

// snapshotting reports whether a server has a snapshot open. Both kinds name
// theirs alike, and a standalone one reads them only when it starts.
func snapshotting(pid int) (bool, error) {
	proc, err := procfs.NewProc(pid)
	if err != nil {
		return false, err
	}
	files, err := proc.FileDescriptorTargets()
	return slices.ContainsFunc(files, func(file string) bool { return strings.HasPrefix(filepath.Base(file), "snapshot") }), err
}

// cpuTime reads a process's CPU clock, which is finer than the ticks in /proc.
func cpuTime(pid int) (time.Duration, error) {
	const schedulerClock = 2 // the id is built as clock_getcpuclockid(3) builds it
	var used unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &used)
	return time.Duration(used.Nano()), err
}

func processorName() string {
	if fs, err := procfs.NewDefaultFS(); err == nil {
		if cpus, err := fs.CPUInfo(); err == nil && len(cpus) > 0 && cpus[0].ModelName != "" {
			return cpus[0].ModelName
		}
	}
	return runtime.GOARCH
}
