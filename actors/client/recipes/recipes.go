// Package recipes builds the usual tools of coordination on a client's session:
// a lock with a fencing token, leader election, service registration and
// discovery, and a watched value.
//
// Each of them rides out a lost connection, and returns the client's error once
// the session has expired. They create the parent nodes that they need.
package recipes

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
)

// retryPause keeps a retry from spinning. The real wait for a server is inside
// the client.
const retryPause = 20 * time.Millisecond

// retry repeats step, which must be safe to repeat, while connections are lost.
func retry(ctx context.Context, step func() error) error {
	for {
		if err := step(); !errors.Is(err, client.ErrConnectionLost) && !errors.Is(err, client.ErrReadOnly) {
			return err
		}
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// await waits for a one-shot watch, and leaves nothing behind if ctx ends first.
func await(ctx context.Context, w *client.Watch) error {
	defer w.Cancel()
	_, err := w.Next(ctx)
	return err
}

// follow yields what read returns, and again whenever read's watch has fired and
// the value differs. An error is the last thing it yields.
func follow[T any](ctx context.Context, read func() (T, *client.Watch, error), same func(a, b T) bool) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var last *T
		for {
			var value, none T
			var w *client.Watch
			err := retry(ctx, func() (err error) {
				value, w, err = read()
				return err
			})
			if err == nil {
				if (last == nil || !same(*last, value)) && !yield(value, nil) {
					w.Cancel()
					return
				}
				last, err = &value, await(ctx, w)
			}
			if err != nil {
				yield(none, err)
				return
			}
		}
	}
}

// watchOrAwait runs read, which sets a watch on path. If the node is missing, it
// returns a watch for its creation instead.
func watchOrAwait(ctx context.Context, zk *client.Client, path string, read func() (*client.Watch, error)) (*client.Watch, error) {
	for {
		w, err := read()
		if !errors.Is(err, client.ErrNoNode) {
			return w, err
		}
		found, _, w, err := zk.ExistsW(ctx, path)
		if !found {
			return w, err
		}
		w.Cancel()
	}
}
