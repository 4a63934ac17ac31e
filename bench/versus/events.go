package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/troupe-zk/troupe/bench/cluster"
	"github.com/troupe-zk/troupe/bench/load"
	"github.com/troupe-zk/troupe/messages/jute"
)

// window is how many requests a session has under way while it fills a tree.
const window = 256

var value = make([]byte, valueSize)

// retry returns the time from began until try succeeds. Its pauses are a small
// share of the time so far, so they neither blur the figure nor slow the servers.
func (s *servers) retry(ctx context.Context, began time.Time, try func() error) (time.Duration, error) {
	for {
		err := try()
		elapsed := time.Since(began)
		if err == nil {
			return elapsed, nil
		}
		// After a timeout the figure would be the client's patience, and not the server's time.
		if elapsed > longestWait || errors.Is(err, os.ErrDeadlineExceeded) {
			return 0, err
		}
		for _, m := range s.Members {
			if m.Crashed() != nil {
				return 0, err
			}
		}
		if err := sleep(ctx, max(time.Millisecond, elapsed/50)); err != nil {
			return 0, err
		}
	}
}

// timeStart starts a standalone server, and times it up to its first session.
func (s *servers) timeStart(ctx context.Context) (time.Duration, error) {
	began := time.Now()
	if err := s.StartAll(); err != nil {
		return 0, err
	}
	return s.firstSession(ctx, began, s.Members[0].Addr)
}

// firstSession lets its attempts overlap. While it starts, Apache can accept a
// connection and never answer it, and waiting that out would count against it.
func (s *servers) firstSession(ctx context.Context, began time.Time, addr string) (time.Duration, error) {
	opened := make(chan struct{})
	open := sync.OnceFunc(func() { close(opened) })
	return s.retry(ctx, began, func() error {
		failed := make(chan error, 1)
		go func() {
			conn, err := load.Dial(addr)
			if err != nil {
				failed <- err
				return
			}
			open()
			_ = conn.Close() // the server may be gone by now
		}()
		select {
		case <-opened:
			return nil
		case err := <-failed:
			return err
		case <-time.After(max(20*time.Millisecond, time.Since(began)/20)):
			return fmt.Errorf("%s does not answer", addr)
		}
	})
}

// timeRestart kills a standalone server, times its start, and checks that no
// node was lost.
func (s *servers) timeRestart(ctx context.Context) (time.Duration, error) {
	before, err := s.Members[0].Status(ctx)
	if err = cmp.Or(err, s.KillAll()); err != nil {
		return 0, err
	}
	took, err := s.timeStart(ctx)
	if err != nil {
		return 0, err
	}
	after, err := s.Members[0].Status(ctx)
	if err == nil && after.Nodes != before.Nodes {
		err = fmt.Errorf("%d nodes came back of %d", after.Nodes, before.Nodes)
	}
	return took, err
}

// timeFailover takes the leader away, and times a follower's session up to its next
// acknowledged write. It then makes the ensemble whole again.
func (s *servers) timeFailover(ctx context.Context, fault func(*cluster.Member) error) (time.Duration, error) {
	leader, others, err := s.roles(ctx)
	if err != nil {
		return 0, err
	}
	conn, err := load.Dial(others[0])
	if err != nil {
		return 0, err
	}
	defer func() { conn.Drop() }()
	node, err := conn.Create("/failover-", value, jute.ModeEphemeralSequential)
	if err != nil {
		return 0, err
	}
	write := &jute.SetDataRequest{Path: node, Data: value, Version: jute.AnyVersion}

	began := time.Now()
	if err := fault(leader); err != nil {
		return 0, err
	}
	tries := 0
	took, err := s.retry(ctx, began, func() error {
		if tries++; tries > 1 {
			next, err := conn.Resume(others[tries%len(others)])
			if err != nil {
				return err
			}
			conn = next
		}
		return conn.Call(jute.OpSetData, write, nil)
	})
	if err != nil {
		return 0, err
	}
	return took, cmp.Or(conn.Close(), leader.Kill(), s.startAll(ctx))
}

func (b *bench) failovers(ctx context.Context, rounds int, sides []*servers, l *line, fault func(*cluster.Member) error) error {
	return inTurns(ctx, rounds, sides, func(s *servers) error {
		took, err := s.timeFailover(ctx, fault)
		if err == nil {
			b.note(s, l, float64(took))
		}
		return err
	})
}

// fill creates n nodes, a thousand to a parent, and returns how long that took.
func (b *bench) fill(ctx context.Context, s *servers, n int) (time.Duration, error) {
	const perParent, sessions = 1000, 8
	fmt.Fprintf(b.progress, "%v: creating %s nodes\n", s.kind, load.Count(int64(n)))
	conns, err := load.DialAll(s.Addrs(), sessions)
	if err != nil {
		return 0, err
	}
	began := time.Now()
	err = load.Each(conns, func(i int, c *load.Conn) error {
		for first := i * perParent; first < n && ctx.Err() == nil; first += sessions * perParent {
			if err := createFamily(c, "/fill-"+strconv.Itoa(first/perParent), min(perParent, n-first)-1, jute.ModePersistent); err != nil {
				return err
			}
		}
		return ctx.Err()
	})
	took := time.Since(began)
	return took, cmp.Or(err, load.CloseAll(conns))
}

// createFamily creates a parent and n children.
func createFamily(c *load.Conn, parent string, n int, mode jute.CreateMode) error {
	if _, err := c.Create(parent, value, jute.ModePersistent); err != nil {
		return err
	}
	request := &jute.CreateRequest{Data: value, ACL: jute.OpenACL(), Mode: mode}
	return c.Repeat(jute.OpCreate, n, window, func(i int) jute.Message {
		request.Path = child(parent, i)
		return request
	})
}

func child(parent string, i int) string { return parent + "/node-" + strconv.Itoa(i) }

// noteMemory records a standalone server's resident memory, divided by n.
func (b *bench) noteMemory(ctx context.Context, s *servers, l *line, n int) error {
	if err := s.settle(ctx); err != nil {
		return err
	}
	size, err := resident(s.Members[0].Pid())
	if err == nil {
		b.note(s, l, size/float64(n))
	}
	return err
}
