package client

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
)

// Get returns a node's data, which is nil if it was stored as nil.
func (c *Client) Get(ctx context.Context, path string) ([]byte, Stat, error) {
	result, err := c.Do(ctx, GetOp(path))
	return result.Data, result.Stat, err
}

// Set replaces a node's data if its Version is version, or that is [AnyVersion].
func (c *Client) Set(ctx context.Context, path string, data []byte, version int32) (Stat, error) {
	result, err := c.Do(ctx, SetOp(path, data, version))
	return result.Stat, err
}

// Delete removes a childless node if its Version is version, or that is [AnyVersion].
func (c *Client) Delete(ctx context.Context, path string, version int32) error {
	_, err := c.Do(ctx, DeleteOp(path, version))
	return err
}

// Exists reports whether a node exists, and its Stat if so.
func (c *Client) Exists(ctx context.Context, path string) (bool, Stat, error) {
	result, err := c.Do(ctx, existsOp(path))
	if errors.Is(err, ErrNoNode) {
		return false, Stat{}, nil
	}
	return err == nil, result.Stat, err
}

// Children returns the names of a node's children, sorted.
func (c *Client) Children(ctx context.Context, path string) ([]string, Stat, error) {
	result, err := c.Do(ctx, ChildrenOp(path))
	return result.Children, result.Stat, err
}

// CountDescendants returns the number of nodes below path.
func (c *Client) CountDescendants(ctx context.Context, path string) (int, error) {
	var reply jute.CountReply
	err := c.ask(ctx, jute.OpGetAllChildrenNumber, path, &reply)
	return int(reply.Count), err
}

// Sync brings the session's server up to date, so that the next read shows every
// write that any client had finished before.
func (c *Client) Sync(ctx context.Context, path string) error {
	return c.ask(ctx, jute.OpSync, path, nil)
}

// Ephemerals returns the paths of this session's ephemeral nodes that start
// with prefix, sorted.
func (c *Client) Ephemerals(ctx context.Context, prefix string) ([]string, error) {
	var reply jute.NamesReply
	request := &jute.GetEphemeralsRequest{Prefix: string(c.chroot) + strings.TrimSuffix(prefix, "/")}
	if err := c.roundTrip(c.newCall(ctx, jute.OpGetEphemerals, request), &reply); err != nil {
		return nil, failure("ephemerals", prefix, err)
	}
	var paths []string
	for _, full := range reply.Names {
		if own := c.chroot.strip(full); c.chroot.contains(full) && strings.HasPrefix(own, prefix) {
			paths = append(paths, own)
		}
	}
	slices.Sort(paths)
	return paths, nil
}

// deleteWindow is how many calls DeleteAll keeps in flight.
const deleteWindow = 512

// DeleteAll removes a node and all below it. It is not atomic: it stops at the
// first failure, such as [ErrNotEmpty] if another client adds a node meanwhile.
// It refuses the root, and ZooKeeper's own /zookeeper.
func (c *Client) DeleteAll(ctx context.Context, path string) error {
	if path == "/" || string(c.chroot)+path == "/zookeeper" {
		return failure("delete", path, fmt.Errorf("%w: this node cannot be deleted", ErrBadArguments))
	}
	names, _, err := c.Children(ctx, path)
	if err != nil {
		return err
	}
	if err := c.deleteChildren(ctx, path, names); err != nil {
		return err
	}
	return c.Delete(ctx, path, AnyVersion)
}

// deleteChildren takes every child for a leaf, as most are, and descends into
// those that turn out not to be.
func (c *Client) deleteChildren(ctx context.Context, parent string, names []string) error {
	for window := range slices.Chunk(names, deleteWindow) {
		deletes := make([]*Pending, len(window))
		for i, name := range window {
			deletes[i] = c.Start(ctx, DeleteOp(path.Join(parent, name), AnyVersion))
		}
		for _, pending := range deletes {
			_, err := pending.Wait()
			if errors.Is(err, ErrNotEmpty) {
				err = c.DeleteAll(ctx, pending.path)
			}
			if err != nil && !errors.Is(err, ErrNoNode) {
				return err
			}
		}
	}
	return nil
}
