package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/troupe-zk/troupe/messages/jute"
)

// path is something rare that runs should keep reaching.
type path string

const (
	pathDiff          path = "DIFF"
	pathTrunc         path = "TRUNC"
	pathSnap          path = "SNAP"
	pathCrashInSync   path = "crash inside sync"
	pathCrashOnDisk   path = "crash between disk operations"
	pathRollover      path = "rollover"
	pathHandover      path = "hand-over"
	pathReconfig      path = "membership changed"
	pathReadOnly      path = "read-only session"
	pathUpgrade       path = "local session upgraded"
	pathExpiry        path = "session expired"
	pathMoved         path = "session moved"
	pathReaped        path = "node reaped"
	pathDamaged       path = "damaged member"
	pathWiped         path = "wiped member"
	pathStranded      path = "stranded member"
	pathDiskFailure   path = "failed write or fsync"
	pathPanic         path = "panic"
	pathCaughtUp      path = "event for a replayed watch"
	pathOverQuota     path = "write over a quota"
	pathLateAnswer    path = "late answer of a processor"
	pathChangeInSnap  path = "tree changed under a SNAP"
	pathStruckInPhase path = "fault aimed at a phase"
	pathLogHung       path = "log output hung"
	pathMinority      path = "faults on a minority alone"
	pathCalm          path = "check in calm"
	pathCommit        path = "transaction committed"
)

var allPaths = []path{
	pathDiff, pathTrunc, pathSnap, pathCrashInSync, pathCrashOnDisk, pathRollover, pathHandover, pathReconfig, pathReadOnly,
	pathUpgrade, pathExpiry, pathMoved, pathReaped, pathDamaged, pathWiped, pathStranded, pathDiskFailure, pathPanic,
	pathCaughtUp, pathOverQuota, pathLateAnswer, pathChangeInSnap, pathStruckInPhase, pathLogHung, pathMinority, pathCalm, pathCommit,
}

// allAnswers are the replies and events that clients must get. Each is a path by its name.
var allAnswers = []fmt.Stringer{
	jute.OpCreate, jute.OpCreate2, jute.OpCreateContainer, jute.OpCreateTTL, jute.OpDelete, jute.OpSetData, jute.OpSetACL, jute.OpMulti,
	jute.OpReconfig, jute.OpCloseSession, jute.OpSync, jute.OpExists, jute.OpGetData, jute.OpGetACL, jute.OpGetChildren, jute.OpGetChildren2,
	jute.OpGetAllChildrenNumber, jute.OpGetEphemerals, jute.OpMultiRead, jute.OpWhoAmI, jute.OpAuth, jute.OpPing, jute.OpAddWatch,
	jute.OpCheckWatches, jute.OpRemoveWatches, jute.OpSetWatches, jute.OpSetWatches2,
	jute.EventCreated, jute.EventDeleted, jute.EventDataChanged, jute.EventChildrenChanged,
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
	for _, answer := range allAnswers {
		fmt.Fprintf(out, "%v %d, ", answer, t[path(answer.String())])
	}
	fmt.Fprintln(out, "all as the model has them")
}

func sortedKeys[K cmp.Ordered, V any](m map[K]V) []K { return slices.Sorted(maps.Keys(m)) }
