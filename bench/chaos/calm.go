package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/load"
	"github.com/troupe-zk/troupe/bench/proxy"
	"github.com/troupe-zk/troupe/messages/zab"
)

// longestSpell outlasts syncLimit under the usual settings. Most spells of a
// follower's trouble are far shorter, and near the time for which it waits
// before it suspects its leader.
const longestSpell = 12 * time.Second

// A hardship is trouble that a healthy leader should outlast.
type hardship struct {
	name, about string
	proxied     bool
	// onFollower says that the load keeps away from the follower that suffers.
	onFollower bool
	// inflict goes on until ctx is done.
	inflict func(ctx context.Context, s scene) error
}

type scene struct {
	*cluster.Cluster
	*rand.Rand
	leader, follower *cluster.Member
}

var hardships = []hardship{
	{name: "hog", about: "a CPU hog on every core", inflict: hogCores},
	{name: "far", about: "80 ms round trips with 1% loss", proxied: true, inflict: func(ctx context.Context, s scene) error {
		err := s.SetPath(proxy.Path{RoundTrip: 80 * time.Millisecond, Loss: 0.01})
		<-ctx.Done()
		return err
	}},
	{name: "link", about: "a follower's link to the leader fails again and again", proxied: true, onFollower: true, inflict: func(ctx context.Context, s scene) error {
		return s.inSpells(ctx, func() error { return s.Sever(s.leader, s.follower) })
	}},
	{name: "pause", about: "a follower is paused again and again", onFollower: true, inflict: func(ctx context.Context, s scene) error {
		return s.inSpells(ctx, s.follower.Pause)
	}},
}

// hogCores uses processes, since goroutines would starve the load and not the servers.
func hogCores(ctx context.Context, _ scene) error {
	var hogs sync.WaitGroup
	failures := make([]error, runtime.NumCPU())
	for i := range failures {
		hogs.Go(func() {
			// The loop also ends if this program is killed.
			if err := exec.CommandContext(ctx, "sh", "-c", "while kill -0 $PPID; do :; done").Run(); ctx.Err() == nil {
				failures[i] = fmt.Errorf("a CPU hog ended early: %w", err)
			}
		})
	}
	hogs.Wait()
	return errors.Join(failures...)
}

func (s scene) inSpells(ctx context.Context, cause func() error) error {
	for ctx.Err() == nil {
		if err := cause(); err != nil {
			return err
		}
		sleep(ctx, longestSpell>>s.IntN(7))
		if err := restore(context.WithoutCancel(ctx), s.Cluster); err != nil {
			return err
		}
		sleep(ctx, time.Second>>s.IntN(3))
	}
	return nil
}

// checkCalm gives each hardship an ensemble of its own.
func (r round) checkCalm(ctx context.Context, chosen ...hardship) (err error) {
	for _, h := range chosen {
		if failure := r.endure(ctx, h); failure != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", h.about, failure))
		}
	}
	return err
}

func (r round) endure(ctx context.Context, h hardship) (err error) {
	c, err := r.start(ctx, cluster.Options{Dir: filepath.Join(r.dir, h.name), Proxied: h.proxied, Settings: usualSettings})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	s := scene{Cluster: c, Rand: rand.New(rand.NewPCG(r.seed, 0))}
	if s.leader, s.follower, err = roles(ctx, c); err != nil {
		return err
	}
	before, err := epoch(ctx, c)
	if err != nil {
		return err
	}
	servers := slices.DeleteFunc(c.Addrs(), func(addr string) bool { return h.onFollower && addr == s.follower.Addr })
	run, err := load.Start(load.Options{Servers: servers, Sessions: 32, InFlight: 64, ReadPercent: 50, ValueSize: 100, Prefix: load.DefaultPrefix})
	if err != nil {
		return err
	}
	during, cancel := context.WithTimeout(ctx, r.duration)
	defer cancel()
	hardshipErr := h.inflict(during, s)
	sample, takeErr := run.Take(ctx, 0)
	loadErr := cmp.Or(takeErr, run.Stop())
	after, err := epoch(ctx, c)
	switch {
	case err != nil || hardshipErr != nil:
		return errors.Join(hardshipErr, err)
	case after != before:
		return fmt.Errorf("there were %d elections", after-before)
	case loadErr != nil:
		return fmt.Errorf("there was no election, but a client suffered: %w", loadErr)
	}
	fmt.Fprintf(r.out, "%s: no election in %v, at %s requests a second\n", h.about, r.duration, load.Figure(sample.Rate()))
	return nil
}

// epoch counts the leaders that there have been.
func epoch(ctx context.Context, c *cluster.Cluster) (zab.Epoch, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		leader, err := c.Leader(ctx)
		if err != nil {
			return 0, err
		}
		if status, err := leader.Status(ctx); err == nil && status.Mode == cluster.Leader {
			return zab.Zxid(status.Zxid).Epoch(), nil
		}
	}
}
