// Package client is a ZooKeeper client. It works with Troupe and with Apache
// ZooKeeper.
//
//	zk, err := client.Connect(ctx, "localhost:2181")
//	if err != nil { ... }
//	defer zk.Close()
//
//	_, err = zk.Create(ctx, "/app", []byte("123"))
//	data, stat, err := zk.Get(ctx, "/app")
//
// A [Client] is one session, and is safe for concurrent use. When its
// connection is lost it moves to another server with its credentials and
// watches, and calls wait meanwhile. Two things it cannot hide:
//
//   - A write whose reply was lost fails with [ErrOutcomeUnknown]. It is never
//     sent twice.
//   - A session that has expired is over. [Client.Done] is closed, every call
//     fails with [ErrSessionExpired], and the program connects afresh.
//
// Locks, elections and service discovery are in the recipes package.
package client

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/semaphore"

	"github.com/troupe-zk/troupe/actors/stage"
	"github.com/troupe-zk/troupe/messages/jute"
)

// closeWait bounds how long Close waits for the server to confirm.
const closeWait = 3 * time.Second

// Client is a session with an ensemble.
type Client struct {
	settings
	chroot chroot
	status *status
	// budget bounds the calls that are queued or in flight.
	budget *semaphore.Weighted

	stage   *stage.Stage
	root    *stage.Ref
	cast    cast
	running sync.WaitGroup // the actors, and the goroutines of every link
}

// cast is a client's actors. A reply or event passes through send, watches and
// events in turn, which is what keeps replies and events in the server's order.
type cast struct {
	hosts, send, watches, events *stage.Ref
}

// actorSystem is shared by all clients, since it is costly to make.
var actorSystem = sync.OnceValue(func() *stage.System { return stage.NewSystem(zerolog.Nop()) })

// Connect opens a session. servers is a connect string such as
// "zk1:2181,zk2:2181/app": the port defaults to 2181, and a trailing path is a
// chroot, which the client's paths are relative to.
//
// Connect goes round the servers until one answers, ctx is done or the session
// timeout has passed. Once it has returned, ctx has no effect on the Client.
func Connect(ctx context.Context, servers string, options ...Option) (*Client, error) {
	hosts, root, err := parseConnectString(servers)
	if err != nil {
		return nil, err
	}
	s, err := newSettings(options)
	if err != nil {
		return nil, err
	}
	c := &Client{settings: s, chroot: root, status: newStatus()}
	c.budget = semaphore.NewWeighted(max(queueBytes, int64(s.maxRequest)+callOverhead))
	c.start(hosts)

	ctx, cancel := context.WithTimeoutCause(ctx, s.timeout, fmt.Errorf("no session after %v", s.timeout))
	defer cancel()
	for state := range c.States(ctx) {
		if state == Connected || state == ReadOnly {
			return c, nil
		}
	}
	if err = c.Err(); err == nil {
		err = c.status.unreachable(context.Cause(ctx))
	}
	c.stop()
	return nil, fmt.Errorf("connect to %s: %w", servers, err)
}

func (c *Client) start(hosts []string) {
	spawn := func(ctx *stage.Context, name string, actor stage.Actor, blocking bool) *stage.Ref {
		return ctx.Spawn(stage.Spec{Name: name, New: stage.Instance(actor), OnFailure: stage.Escalate, Blocking: blocking})
	}
	root := stage.Func(func(ctx *stage.Context, msg stage.Message) error {
		if _, ok := msg.(stage.Started); ok {
			c.cast = cast{
				hosts:   spawn(ctx, "host-provider", newHostProvider(c, hosts), true),
				send:    spawn(ctx, "send", &sender{client: c}, false),
				watches: spawn(ctx, "watch-manager", newWatchManager(c), false),
				events:  spawn(ctx, "event", stage.Func(deliver), false),
			}
			ctx.Send(c.cast.send, begin{})
		}
		return nil
	})
	c.stage = stage.New(stage.Env{System: actorSystem()})
	c.running.Add(1)
	c.root = c.stage.Spawn(stage.Spec{Name: "client", New: stage.Instance(root), OnFailure: stage.Stop}, func(err error) {
		if err != nil {
			c.log.Error("the client failed", "error", err)
		}
		c.running.Done()
	})
}

func (c *Client) stop() {
	_ = c.status.end(ErrClosed) // an earlier cause stands
	c.stage.Stop(c.root)
	c.running.Wait()
}

// Close ends the session, which deletes its ephemeral nodes. Calls that began
// earlier are sent first. If no server confirms within three seconds Close
// returns an error, and the session is left to expire. Closing twice is fine.
func (c *Client) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	err := c.roundTrip(c.newCall(ctx, jute.OpCloseSession, nil), nil)
	over := c.Err() != nil
	c.stop()
	if err == nil || over || errors.Is(err, ErrClosed) {
		return nil
	}
	return &Error{Op: "close", Err: err}
}

// SetServers replaces the list of servers, as after a reconfig. It takes effect
// when the client next needs a connection. The chroot cannot change.
func (c *Client) SetServers(servers string) error {
	hosts, root, err := parseConnectString(servers)
	if err != nil {
		return err
	}
	if root != "" && root != c.chroot {
		return fmt.Errorf("connect string %q: the chroot cannot change", servers)
	}
	c.cast.hosts.Post(newHosts(hosts))
	return nil
}
