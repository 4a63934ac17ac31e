package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/go-zookeeper/zk"
)

var registerPaths = []string{"/register-a", "/register-b", "/register-c"}

// registers reads, writes and compare-and-sets a few nodes, and keeps the history.
type registers struct {
	dir   string
	begun time.Time

	mu       sync.Mutex
	history  map[string][]porcupine.Operation
	answered int
}

func newRegisters(dir string) *registers {
	return &registers{dir: dir, begun: time.Now(), history: map[string][]porcupine.Operation{}}
}

// register is the state of one node. Each value is written only once.
type register struct {
	value   string
	version int32
}

// call is a write if it has a value, and else a sync and a read.
type call struct {
	value string
	// ifVersion is -1 for any.
	ifVersion int32
}

type outcome struct {
	register
	refused, unknown bool
}

func (r *registers) work(ctx context.Context, servers []string, worker int) error {
	seen, calls := map[string]int32{}, 0
	return repeat(ctx, servers, func(conn *zk.Conn) error {
		calls++
		path, value := registerPaths[rand.IntN(len(registerPaths))], fmt.Sprintf("%d-%d", worker, calls)
		in := []call{{}, {value, -1}, {value, seen[path]}}[rand.IntN(3)]
		began := time.Since(r.begun)
		out, err := perform(conn, path, in)
		op := porcupine.Operation{ClientId: worker, Input: in, Output: out, Call: int64(began), Return: int64(time.Since(r.begun))}
		r.mu.Lock()
		defer r.mu.Unlock()
		switch {
		case err == nil:
			r.answered++
			seen[path] = max(seen[path], out.version)
		case in.value == "": // a read that failed says nothing
			return err
		default:
			op.Output, op.Return = outcome{unknown: true}, math.MaxInt64
		}
		r.history[path] = append(r.history[path], op)
		return err
	})
}

func perform(conn *zk.Conn, path string, in call) (outcome, error) {
	if in.value == "" {
		if _, err := conn.Sync(path); err != nil {
			return outcome{}, err
		}
		data, stat, err := conn.Get(path)
		if err != nil {
			return outcome{}, err
		}
		return outcome{register: register{string(data), stat.Version}}, nil
	}
	stat, err := conn.Set(path, []byte(in.value), in.ifVersion)
	if errors.Is(err, zk.ErrBadVersion) {
		return outcome{refused: true}, nil
	} else if err != nil {
		return outcome{}, err
	}
	return outcome{register: register{in.value, stat.Version}}, nil
}

var registerModel = porcupine.Model{
	Init: func() any { return register{} },
	Step: func(state, input, output any) (bool, any) {
		now, in, out := state.(register), input.(call), output.(outcome)
		if in.value == "" {
			return out.register == now, now
		}
		if in.ifVersion != -1 && in.ifVersion != now.version {
			return out.refused || out.unknown, now
		}
		next := register{in.value, now.version + 1}
		return out.unknown || !out.refused && out.register == next, next
	},
}

func (r *registers) progress() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.answered
}

func (r *registers) check(final replica) (string, error) {
	now := int64(time.Since(r.begun))
	for _, path := range registerPaths {
		last := outcome{register: register{final[path].data, final[path].stat.Version}}
		history := settle(append(r.history[path], porcupine.Operation{Input: call{}, Output: last, Call: now, Return: now + 1}))
		switch porcupine.CheckOperationsTimeout(registerModel, history, patience) {
		case porcupine.Unknown:
			return "", fmt.Errorf("the history of %s is too long to check in %v", path, patience)
		case porcupine.Illegal:
			_, info := porcupine.CheckOperationsVerbose(registerModel, history, patience)
			page := filepath.Join(r.dir, "history.html")
			return "", errors.Join(fmt.Errorf("the history of %s is not linearizable: see %s", path, page), porcupine.VisualizePath(registerModel, info, page))
		}
	}
	return fmt.Sprintf("registers: %d reads, writes and compare-and-sets are linearizable", r.answered), nil
}

// settle decides the writes whose outcome is unknown, since each one left open
// doubles Porcupine's search. One whose value was read took effect as that
// version. The others matter only for the versions that nobody saw. Each of
// those goes to the earliest write that could have made it, which leaves the
// most room for the rest; the writes that are left over never took effect.
func settle(history []porcupine.Operation) (settled []porcupine.Operation) {
	versionOf, explained, last := map[string]int32{}, map[int32]bool{}, int32(0)
	for _, op := range history {
		if out := op.Output.(outcome); !out.unknown && !out.refused {
			versionOf[out.value], explained[out.version], last = out.version, true, max(last, out.version)
		}
	}
	var open []porcupine.Operation
	for _, op := range history {
		value := op.Input.(call).value
		if version, read := versionOf[value]; !op.Output.(outcome).unknown {
			settled = append(settled, op)
		} else if read {
			settled = append(settled, tookEffect(op, version))
		} else {
			open = append(open, op)
		}
	}
	for version := int32(1); version <= last; version++ {
		if explained[version] {
			continue
		}
		if i := likeliest(open, version, deadline(history, version)); i >= 0 {
			settled = append(settled, tookEffect(open[i], version))
			open = slices.Delete(open, i, i+1)
		}
	}
	return settled
}

func tookEffect(op porcupine.Operation, version int32) porcupine.Operation {
	op.Output = outcome{register: register{op.Input.(call).value, version}}
	return op
}

// deadline is when a version, or a later one, was first reported.
func deadline(history []porcupine.Operation, version int32) int64 {
	first := int64(math.MaxInt64)
	for _, op := range history {
		if op.Output.(outcome).version >= version {
			first = min(first, op.Return)
		}
	}
	return first
}

// likeliest finds the write that began first, of those that could have made a
// version in time. Porcupine still judges the choice, so a wrong one cannot hide a fault.
func likeliest(open []porcupine.Operation, version int32, deadline int64) int {
	best := -1
	for i, op := range open {
		switch wanted := op.Input.(call).ifVersion; {
		case op.Call > deadline:
		case wanted == version-1: // it can explain no other version
			return i
		case wanted == -1 && (best < 0 || op.Call < open[best].Call):
			best = i
		}
	}
	return best
}
