//go:build !linux

package main

import (
	"errors"
	"runtime"
	"time"
)

var errNotLinux = errors.New("measuring the servers' processes needs Linux; `troupe bench load` runs anywhere")

func resident(int) (float64, error)      { return 0, errNotLinux }
func snapshotting(int) (bool, error)     { return false, errNotLinux }
func cpuTime(int) (time.Duration, error) { return 0, errNotLinux }
func processorName() string              { return runtime.GOARCH }
