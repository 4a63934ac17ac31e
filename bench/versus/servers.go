package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

const (
	valueSize = 100
	// longestWait bounds a start, an election or a snapshot.
	longestWait = 5 * time.Minute
)

// servers is one standalone server or ensemble, which fills one column of a table.
type servers struct {
	*cluster.Cluster
	kind    cluster.Kind
	column  int
	dir     string
	proxied bool
	// tls, if set, sends the load to the TLS ports.
	tls *tls.Config
}

// configure starts nothing. The caller must call remove.
func (b *bench) configure(kind cluster.Kind, column int, options cluster.Options) (*servers, error) {
	dir, err := os.MkdirTemp(b.parent, "troupe-versus-")
	if err != nil {
		return nil, err
	}
	// Those of Apache's sample zoo.cfg, and the heap that its start script gives.
	settings := map[string]string{"tickTime": "2000", "initLimit": "10", "syncLimit": "5"}
	maps.Copy(settings, options.Settings)
	options.Kind, options.Dir, options.Settings, options.JVMFlags = kind, dir, settings, []string{"-Xmx1000m"}
	if kind == cluster.Troupe && b.profiles != "" {
		options.Settings["admin.enableServer"], options.Settings["admin.pprof"] = "true", "true"
	}
	c, err := cluster.New(options)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	return &servers{Cluster: c, kind: kind, column: column, dir: dir, proxied: options.Proxied}, nil
}

// start returns servers that serve. The caller must call remove.
func (b *bench) start(ctx context.Context, kind cluster.Kind, column int, options cluster.Options) (*servers, error) {
	s, err := b.configure(kind, column, options)
	if err != nil {
		return nil, err
	}
	if err := s.startAll(ctx); err != nil {
		s.remove()
		return nil, s.explain(err)
	}
	return s, nil
}

func (s *servers) startAll(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	if err := s.StartAll(); err != nil {
		return err
	}
	return s.AwaitServing(ctx)
}

func (s *servers) remove() {
	if err := errors.Join(s.Close(), os.RemoveAll(s.dir)); err != nil {
		fmt.Fprintln(os.Stderr, "versus: cleaning up:", err)
	}
}

// explain adds the side to an error, and the log of any server that has died.
func (s *servers) explain(err error) error {
	if err == nil {
		return nil
	}
	for _, m := range s.Members {
		err = errors.Join(err, m.Crashed())
	}
	return fmt.Errorf("%v: %w", s.kind, err)
}

// roles finds the leader, and the client addresses of the rest.
func (s *servers) roles(ctx context.Context) (leader *cluster.Member, others []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	if leader, err = s.Leader(ctx); err != nil {
		return nil, nil, err
	}
	return leader, slices.DeleteFunc(s.Addrs(), func(addr string) bool { return addr == leader.Addr }), nil
}

// cpu is the time that the running members have used.
func (s *servers) cpu() (total time.Duration, err error) {
	for _, m := range s.Members {
		if pid := m.Pid(); pid != 0 {
			used, err := cpuTime(pid)
			if err != nil {
				return 0, err
			}
			total += used
		}
	}
	return total, nil
}

// busy waits for d, and returns the percentage of one core used meanwhile.
func (s *servers) busy(ctx context.Context, d time.Duration) (float64, error) {
	before, errBefore := s.cpu()
	errSleep := sleep(ctx, d)
	after, errAfter := s.cpu()
	return 100 * float64(after-before) / float64(d), cmp.Or(errBefore, errSleep, errAfter)
}

// settle lets a snapshot, a collection or a compiler finish, so that it does not
// run in the other side's time. It gives up on servers that never go quiet.
func (s *servers) settle(ctx context.Context) error {
	const look, looks, quietPercent = 50 * time.Millisecond, 300, 10
	for range looks {
		if percent, err := s.busy(ctx, look); err != nil || percent < quietPercent {
			return err
		}
	}
	return nil
}

// inTurns measures each side once per round, and swaps who goes first.
func inTurns(ctx context.Context, rounds int, sides []*servers, measure func(*servers) error) error {
	order := slices.Clone(sides)
	for range rounds {
		for _, s := range order {
			if err := measure(s); err != nil {
				return s.explain(err)
			}
			if err := s.settle(ctx); err != nil {
				return s.explain(err)
			}
		}
		slices.Reverse(order)
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
