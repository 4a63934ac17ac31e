package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/load"
)

// work is a shape of load. One session alone goes to a follower, if there is any.
type work struct {
	sessions, inFlight int
	readPercent        float64
	// size is that of the values, if not valueSize.
	size int
}

var (
	pipelinedReads  = work{sessions: 32, inFlight: 64, readPercent: 100}
	pipelinedWrites = work{sessions: 32, inFlight: 64}
)

// under runs f while the servers are under load.
func (s *servers) under(ctx context.Context, w work, f func(*load.Run) error) error {
	addrs := s.Addrs()
	if w.sessions == 1 && len(addrs) > 1 {
		var err error
		if _, addrs, err = s.roles(ctx); err != nil {
			return err
		}
	}
	if s.tls != nil {
		for i, addr := range addrs {
			addrs[i] = s.Members[slices.Index(s.Addrs(), addr)].SecureAddr
		}
	}
	run, err := load.Start(load.Options{
		Servers: addrs, Sessions: w.sessions, InFlight: w.inFlight, ReadPercent: w.readPercent,
		ValueSize: cmp.Or(w.size, valueSize), Prefix: load.DefaultPrefix, Access: load.Access{TLS: s.tls},
	})
	if err != nil {
		return err
	}
	return cmp.Or(f(run), run.Stop(), ctx.Err())
}

// exercise runs a load and measures nothing.
func (s *servers) exercise(ctx context.Context, w work, d time.Duration) error {
	return s.under(ctx, w, func(run *load.Run) error {
		_, err := run.Take(ctx, d)
		return err
	})
}

// warm has the JIT compile both paths. Each further JVM shares the same cores, so
// an ensemble gets twice as long.
func (b *bench) warm(ctx context.Context, s *servers) error {
	d := b.warmup * time.Duration(min(len(s.Members), 2))
	if s.kind == cluster.Troupe {
		d /= 10
	}
	fmt.Fprintf(b.progress, "warming %v for %v\n", s.kind, d)
	if err := s.exercise(ctx, work{sessions: 32, inFlight: 64, readPercent: 50}, d*2/3); err != nil {
		return err
	}
	return s.exercise(ctx, work{sessions: 32, inFlight: 1, readPercent: 50}, d/3)
}

// round measures one round of load, after a lead-in that fills the queues.
func (b *bench) round(ctx context.Context, s *servers, w work, rate, p99 *line) error {
	var sample *load.Sample
	var serverCPU time.Duration
	err := s.under(ctx, w, func(run *load.Run) error {
		if _, err := run.Take(ctx, b.duration/6); err != nil {
			return err
		}
		before, errBefore := s.cpu()
		var err error
		sample, err = run.Take(ctx, b.duration)
		after, errAfter := s.cpu()
		serverCPU = after - before
		return cmp.Or(err, errBefore, errAfter)
	})
	if err != nil {
		return err
	}
	// A round with no reply has a rate, of zero, but no latency.
	if sample.Requests == 0 {
		b.note(s, rate, 0)
		return nil
	}
	rate.add(s.column, sample.Rate())
	p99.add(s.column, float64(sample.Latency(99)))
	each := time.Duration(sample.Requests)
	fmt.Fprintf(b.progress, "%v: %s: %s, p99 %s; CPU per request: servers %s, load %s\n", s.kind, rate.label,
		rate.unit.format(sample.Rate()), load.Span(sample.Latency(99)), load.Span(serverCPU/each), load.Span(sample.CPU/each))
	return nil
}

// note records a figure, and shows it as progress.
func (b *bench) note(s *servers, l *line, value float64) {
	l.add(s.column, value)
	fmt.Fprintf(b.progress, "%v: %s: %s\n", s.kind, l.label, l.unit.format(value))
}

// measureLoad measures a load on each side, then profiles it if that is asked for.
func (b *bench) measureLoad(ctx context.Context, sides []*servers, name string, w work, rate, p99 *line) error {
	err := inTurns(ctx, 1, sides, func(s *servers) error { return s.exercise(ctx, w, min(b.duration/2, b.warmup)) })
	if err != nil {
		return err
	}
	if err := inTurns(ctx, b.rounds, sides, func(s *servers) error { return b.round(ctx, s, w, rate, p99) }); err != nil {
		return err
	}
	return b.profile(ctx, sides, name, w)
}

// profile saves NAME-ROLE-ID.pprof for each of Troupe's members. Profiling slows
// a server, so this round does not count.
func (b *bench) profile(ctx context.Context, sides []*servers, name string, w work) error {
	if b.profiles == "" {
		return nil
	}
	return inTurns(ctx, 1, sides, func(s *servers) error {
		if s.kind != cluster.Troupe {
			return nil
		}
		return s.under(ctx, w, func(*load.Run) error {
			var members errgroup.Group
			for _, m := range s.Members {
				members.Go(func() error { return b.saveProfile(ctx, m, name) })
			}
			return members.Wait()
		})
	})
}

func (b *bench) saveProfile(ctx context.Context, m *cluster.Member, name string) error {
	ctx, cancel := context.WithTimeout(ctx, b.duration+longestWait)
	defer cancel()
	status, err := m.Status(ctx)
	if err != nil {
		return err
	}
	url := fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%d", m.AdminAddr, max(1, b.duration/time.Second))
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	profile, err := io.ReadAll(response.Body)
	if err != nil {
		return err
	}
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answers %s: %.200q", url, response.Status, profile)
	}
	return os.WriteFile(filepath.Join(b.profiles, fmt.Sprintf("%s-%s-%d.pprof", name, status.Mode, m.ID)), profile, 0o600)
}

// duringSnapshots writes to a standalone server, which brings snapshots on, and
// keeps the replies that come while one is being written or just after. It goes
// on for a round and to the end of the snapshot in hand, or for five rounds if
// they follow each other without a break.
func (b *bench) duringSnapshots(ctx context.Context, s *servers, p99, worst *line) error {
	const look = 10 * time.Millisecond
	during, began := load.NewSample(), time.Now()
	err := s.under(ctx, pipelinedWrites, func(run *load.Run) error {
		for was := false; ctx.Err() == nil; {
			sample, err := run.Take(ctx, look)
			if err != nil {
				return err
			}
			is, err := snapshotting(s.Members[0].Pid())
			if err != nil {
				return err
			}
			if is || was {
				during.Add(sample)
			}
			// Writes that a snapshot has held up count, however late they are answered.
			was = is || was && sample.Requests == 0
			switch elapsed := time.Since(began); {
			case during.Requests > 0 && (elapsed > b.duration && !was || elapsed > 5*b.duration):
				return nil
			case elapsed > b.duration+time.Minute:
				return errors.New("saw no snapshot being written in a minute of writes")
			}
		}
		return ctx.Err()
	})
	if err != nil {
		return err
	}
	b.note(s, p99, float64(during.Latency(99)))
	b.note(s, worst, float64(during.Latency(100)))
	return nil
}
