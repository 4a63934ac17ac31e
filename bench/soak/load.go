package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
	"github.com/troupe-zk/troupe/bench/wire"
	"github.com/troupe-zk/troupe/messages/jute"
)

const (
	largeValue   = 500_000
	manyChildren = 20_000
	batch        = 500
	// holdFor is how long sockets that do nothing stay open.
	holdFor = 8 * time.Second
)

// habit is one way of being heavy. Each round has sessions and sockets of its own.
type habit struct {
	name  string
	round func(context.Context) error
	rest  time.Duration
	// A round can fail, since members are killed. But some must not.
	done, failed atomic.Int64
}

// load is all the heavy clients.
type load struct {
	servers     []string
	descriptors int
	habits      []*habit
}

func (l *load) start(ctx context.Context, running *sync.WaitGroup) error {
	if err := l.withSession(prepare)(ctx); err != nil {
		return fmt.Errorf("preparing the tree: %w", err)
	}
	l.habits = []*habit{
		{name: "fill memory, and empty it", round: l.withSession(fillAndEmpty), rest: time.Second},
		{name: "rewrite a large value", round: l.withSession(rewrite), rest: time.Second},
		{name: "close a session with many nodes", round: l.withSession(manyEphemerals), rest: 5 * time.Second},
		{name: "never read", round: l.neverRead, rest: time.Second},
		{name: "list in a herd", round: l.herd, rest: time.Second},
		{name: "send too much at once", round: l.oversized, rest: time.Second},
		{name: "take every descriptor", round: l.crowd, rest: holdFor},
	}
	for _, h := range l.habits {
		running.Go(func() {
			for ; ctx.Err() == nil; pause(ctx, h.rest) {
				if h.round(ctx) == nil {
					h.done.Add(1)
				} else {
					h.failed.Add(1)
				}
			}
		})
	}
	return nil
}

func (l *load) summary() string {
	lines := []string{"heavy clients, with their rounds done and cut short:"}
	for _, h := range l.habits {
		lines = append(lines, fmt.Sprintf("  %-32s %5d %5d", h.name, h.done.Load(), h.failed.Load()))
	}
	return strings.Join(lines, "\n")
}

func (l *load) check() (err error) {
	for _, h := range l.habits {
		if h.done.Load() == 0 {
			err = errors.Join(err, fmt.Errorf("no round of %q was done, so that limit was not driven", h.name))
		}
	}
	return err
}

func (l *load) withSession(use func(context.Context, *client.Client) error) func(context.Context) error {
	return func(ctx context.Context) error {
		zk, err := client.Connect(ctx, strings.Join(l.servers, ","), client.WithSessionTimeout(sessionTimeout))
		if err != nil {
			return err
		}
		defer zk.Close()
		return use(ctx, zk)
	}
}

func prepare(ctx context.Context, zk *client.Client) error {
	_, err := zk.Multi(ctx, client.CreateOp("/large", make([]byte, largeValue)), client.CreateOp("/rewritten", make([]byte, largeValue)),
		client.CreateOp("/wide", nil), client.CreateOp("/fill", nil), client.CreateOp("/owned", nil))
	return errors.Join(err, createMany(ctx, zk, "/wide/child-", client.Sequential))
}

func createMany(ctx context.Context, zk *client.Client, prefix string, options ...client.CreateOption) (err error) {
	ops := make([]client.Op, batch)
	for i := range ops {
		ops[i] = client.CreateOp(prefix, nil, options...)
	}
	for made := 0; made < manyChildren && err == nil; made += batch {
		_, err = zk.Multi(ctx, ops...)
	}
	return err
}

func manyEphemerals(ctx context.Context, zk *client.Client) error {
	return createMany(ctx, zk, "/owned/"+strings.Repeat("n", 200), client.Sequential, client.Ephemeral)
}

// fillAndEmpty grows the tree until the leader refuses.
func fillAndEmpty(ctx context.Context, zk *client.Client) (err error) {
	for value := make([]byte, largeValue); err == nil; {
		_, err = zk.Create(ctx, "/fill/n", value, client.Sequential)
	}
	if !errors.Is(err, client.ErrQuotaExceeded) {
		return err
	}
	pause(ctx, holdFor/2)
	names, _, err := zk.Children(ctx, "/fill")
	for i := 0; i < len(names) && err == nil; i++ {
		err = zk.Delete(ctx, "/fill/"+names[i], client.AnyVersion)
	}
	return err
}

func rewrite(ctx context.Context, zk *client.Client) (err error) {
	for i, value := 0, make([]byte, largeValue); i < 20 && err == nil; i++ {
		_, err = zk.Set(ctx, "/rewritten", value, client.AnyVersion)
	}
	return err
}

func (l *load) neverRead(ctx context.Context) error {
	return l.hold(ctx, 12, requests(jute.OpGetData, "/large", 2000))
}

func (l *load) herd(ctx context.Context) error {
	return l.hold(ctx, 100, requests(jute.OpGetChildren, "/wide", 3))
}

func (l *load) oversized(ctx context.Context) error {
	return l.hold(ctx, 1, requests(jute.OpExists, "/"+strings.Repeat("n", 2<<20), 1))
}

func (l *load) crowd(ctx context.Context) error { return l.hold(ctx, l.descriptors, nil) }

// requests is a handshake, and behind it reads that set watches.
func requests(op jute.OpCode, path string, count int) []byte {
	hello := wire.Hello()
	frames := wire.Frame(hello.Encode)
	var c wire.Conn
	for range count {
		frames = append(frames, c.Request(op, &jute.ReadRequest{Path: path, Watch: true})...)
	}
	return frames
}

// hold sends the same bytes on many sockets to one member, and reads nothing. The
// server may hang up on any of them.
func (l *load) hold(ctx context.Context, sockets int, bytes []byte) error {
	addr := l.servers[rand.IntN(len(l.servers))]
	for range sockets {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			return err
		}
		defer conn.Close()
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
		_, _ = conn.Write(bytes)
	}
	pause(ctx, holdFor)
	return nil
}
