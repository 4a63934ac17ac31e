package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
)

// path is something rare that runs should keep reaching.
type path string

const (
	pathDiff        path = "DIFF"
	pathTrunc       path = "TRUNC"
	pathSnap        path = "SNAP"
	pathCrashInSync path = "crash inside sync"
	pathCrashOnDisk path = "crash between disk operations"
	pathRollover    path = "rollover"
	pathHandover    path = "hand-over"
	pathReconfig    path = "reconfig"
	pathReadOnly    path = "read-only session"
	pathUpgrade     path = "local session upgraded"
	pathExpiry      path = "session expired"
	pathMoved       path = "session moved"
	pathReaped      path = "node reaped"
	pathDamaged     path = "damaged member"
	pathWiped       path = "wiped member"
	pathDiskFailure path = "failed write or fsync"
	pathPanic       path = "panic"
	pathCommit      path = "transaction committed"
)

var allPaths = []path{
	pathDiff, pathTrunc, pathSnap, pathCrashInSync, pathCrashOnDisk, pathRollover, pathHandover, pathReconfig, pathReadOnly,
	pathUpgrade, pathExpiry, pathMoved, pathReaped, pathDamaged, pathWiped, pathDiskFailure, pathPanic, pathCommit,
}

// tally counts how often each path was taken.
type tally map[path]int

func (t tally) add(p path) { t[p]++ }

func (t tally) merge(other tally) {
	for p, n := range other {
		t[p] += n
	}
}

// print lists every path, so that one which was never reached shows.
func (t tally) print(out io.Writer) {
	for _, p := range allPaths {
		fmt.Fprintf(out, "%10d  %s\n", t[p], p)
	}
}

func sortedKeys[K cmp.Ordered, V any](m map[K]V) []K { return slices.Sorted(maps.Keys(m)) }
