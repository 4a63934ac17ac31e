package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
)

const (
	voters, observers = 3, 2
	// patience bounds each wait for an application or a server.
	patience = 5 * time.Minute
	// pace is the rest after each attempt, and so part of every pause.
	pace = 100 * time.Millisecond
	// steady is how many pieces of work in a row show that an application is well.
	steady = 5
)

// trial is one application on one kind of server.
type trial struct {
	*cluster.Cluster
	app    application
	watch  time.Duration
	report func(fault string, c cost)
	// done counts the pieces of work that were acknowledged.
	done int
}

type cost struct {
	// pause is the longest time between two successes.
	pause    time.Duration
	failures int
}

// run leaves its files behind if it fails.
func (t *trial) run(ctx context.Context, kind cluster.Kind) (err error) {
	dir, err := os.MkdirTemp("", "troupe-apps")
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			err = fmt.Errorf("%w\nthe logs are in %s", err, dir)
		} else {
			err = os.RemoveAll(dir)
		}
	}()
	t.Cluster, err = cluster.New(cluster.Options{
		Kind: kind, Dir: dir, Voters: voters, Observers: observers,
		Settings: map[string]string{"tickTime": "2000", "initLimit": "10", "syncLimit": "5", "maxSessionTimeout": ""},
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, t.Close()) }()
	ctx, s := newSite(ctx, dir, t.Addrs()[voters:])
	defer s.close()
	if err := t.restore(ctx); err != nil {
		return err
	}
	if err := t.app.start(ctx, s); err != nil {
		return err
	}
	if err := retry(ctx, t.app.prepare); err != nil {
		return err
	}
	if err := t.inflictFaults(ctx); err != nil {
		return err
	}
	return retry(ctx, func(ctx context.Context) error {
		kept, err := t.app.count(ctx)
		if err == nil && kept != t.done {
			return fmt.Errorf("%d pieces of work were acknowledged, and %d are there", t.done, kept)
		}
		return err
	})
}

func (t *trial) inflictFaults(ctx context.Context) error {
	for _, f := range []struct {
		name   string
		victim func(context.Context) (*cluster.Member, error)
		cause  func(*cluster.Member) error
	}{
		{"None", t.Leader, func(*cluster.Member) error { return nil }},
		{"The leader is stopped", t.Leader, (*cluster.Member).Stop},
		{"The leader is killed", t.Leader, (*cluster.Member).Kill},
		{"The leader is frozen", t.Leader, (*cluster.Member).Pause},
		{"Its own member is frozen", t.ownMember, (*cluster.Member).Pause},
	} {
		if _, err := t.measure(ctx, 0); err != nil {
			return err
		}
		victim, err := f.victim(ctx)
		if err != nil {
			return err
		}
		caused := make(chan error, 1)
		time.AfterFunc(pace, func() { caused <- f.cause(victim) })
		c, err := t.measure(ctx, t.watch)
		if err = cmp.Or(<-caused, err); err != nil {
			return fmt.Errorf("%s: %w", f.name, err)
		}
		t.report(f.name, c)
		if err := t.restore(ctx); err != nil {
			return err
		}
	}
	return nil
}

// measure works for at least d, and then until the application is steady.
func (t *trial) measure(ctx context.Context, d time.Duration) (c cost, _ error) {
	ctx, cancel := context.WithTimeout(ctx, d+patience)
	defer cancel()
	began := time.Now()
	for last, inARow := began, 0; inARow < steady || time.Since(began) < d; time.Sleep(pace) {
		switch err := t.app.work(ctx, t.done); {
		case ctx.Err() != nil:
			return c, errors.Join(context.Cause(ctx), err)
		case err != nil:
			c.failures, inARow = c.failures+1, 0
		default:
			c.pause, last = max(c.pause, time.Since(last)), time.Now()
			t.done, inARow = t.done+1, inARow+1
		}
	}
	return c, nil
}

// ownMember is the observer that has the application's session.
func (t *trial) ownMember(ctx context.Context) (*cluster.Member, error) {
	for _, m := range t.Members[voters:] {
		if connections, err := m.Word(ctx, "cons"); err != nil || strings.Contains(connections, "sid=") {
			return m, err
		}
	}
	return nil, errors.New("the application has no session")
}

func (t *trial) restore(ctx context.Context) error {
	for _, m := range t.Members {
		if err := errors.Join(m.Crashed(), m.Start(), m.Resume()); err != nil {
			return err
		}
	}
	return retry(ctx, func(ctx context.Context) error {
		_, err := t.Leader(ctx)
		return cmp.Or(err, t.AwaitServing(ctx))
	})
}

func retry(ctx context.Context, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for last := error(nil); ; time.Sleep(5 * pace) {
		err := try(ctx)
		if err == nil {
			return nil
		} else if ctx.Err() != nil {
			return errors.Join(context.Cause(ctx), cmp.Or(last, err))
		}
		last = err
	}
}
