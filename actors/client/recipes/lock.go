package recipes

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"

	"github.com/troupe-zk/troupe/actors/client"
)

var (
	// ErrLocked is how [TryLock] says that another holds the lock or waits for it.
	ErrLocked = errors.New("the lock is taken")
	// ErrReleased is the cause of a context that ended because its [Hold] or
	// [Registration] was given up.
	ErrReleased = errors.New("released")
)

// Hold is a lock that was granted, or an election that was won. Always release
// it, even after it was lost: its session may have survived, and others wait.
type Hold struct {
	ticket *ticket
	token  int64
	ctx    context.Context
	cancel context.CancelCauseFunc
}

// Lock waits for the lock at path. Those who wait are served in order, and a
// release wakes only the next. It is not reentrant. ctx bounds only the wait.
func Lock(ctx context.Context, zk *client.Client, path string) (*Hold, error) {
	return acquire(ctx, newTicket(zk, path), nil, true)
}

// TryLock is [Lock], but returns [ErrLocked] rather than wait for another holder.
func TryLock(ctx context.Context, zk *client.Client, path string) (*Hold, error) {
	return acquire(ctx, newTicket(zk, path), nil, false)
}

// Token is the fencing token: greater than that of every earlier holder. No lock
// can stop a holder that was paused from waking up and carrying on, so send the
// token with each request to the guarded resource, and have that refuse a token
// lower than one it has seen.
func (h *Hold) Token() int64 { return h.token }

// Guard fences writes to ZooKeeper itself. A [client.Client.Multi] that
// includes it fails with [client.ErrNoNode] once the lock may have passed on.
func (h *Hold) Guard() client.Op { return client.CheckOp(h.ticket.path(), client.AnyVersion) }

// Context is cancelled as soon as the hold cannot be relied on: when
// [client.Client.Lease] runs out, the node is deleted, or Release is called.
// [context.Cause] tells which.
func (h *Hold) Context() context.Context { return h.ctx }

// Release passes the lock on. If ctx ends first, the release carries on in the
// background. Releasing twice is fine.
func (h *Hold) Release(ctx context.Context) error {
	h.cancel(ErrReleased)
	return h.ticket.leave(ctx)
}

func acquire(ctx context.Context, t *ticket, data []byte, wait bool) (hold *Hold, err error) {
	if err = t.take(ctx, data); err == nil {
		err = retry(ctx, func() (err error) {
			if err = t.reachFront(ctx, wait); err == nil {
				hold, err = t.hold(ctx)
			}
			return err
		})
	}
	if err != nil {
		_ = t.leave(ctx) // it carries on by itself, and err says more
		return nil, fmt.Errorf("lock %s: %w", t.dir, err)
	}
	return hold, nil
}

func (t *ticket) reachFront(ctx context.Context, wait bool) error {
	for {
		names, _, err := t.zk.Children(ctx, t.dir)
		if err != nil && !errors.Is(err, client.ErrNoNode) {
			return err
		}
		line := inLine(names)
		place := slices.Index(line, t.name)
		switch {
		case place < 0:
			return ErrRemoved
		case place == 0:
			return nil
		case !wait:
			return ErrLocked
		}
		_, _, w, err := t.zk.GetW(ctx, path.Join(t.dir, line[place-1]))
		if err == nil {
			err = await(ctx, w)
		}
		if err != nil && !errors.Is(err, client.ErrNoNode) {
			return err
		}
	}
}

func (t *ticket) hold(ctx context.Context) (*Hold, error) {
	stat, w, err := t.watch(ctx)
	if err != nil {
		return nil, err
	}
	lease := t.zk.Lease()
	if lease.Err() != nil {
		w.Cancel()
		return nil, context.Cause(lease)
	}
	// Tickets reach the front in the order they were created. Unlike the sequence
	// number, the zxid keeps growing when the line's node is made afresh.
	h := &Hold{ticket: t, token: stat.Czxid}
	h.ctx, h.cancel = t.whileThere(lease, w)
	return h, nil
}
