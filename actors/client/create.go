package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/troupe-zk/troupe/messages/jute"
)

// CreateOption picks the kind of node to create. Without any, a node stays until
// it is deleted.
type CreateOption interface{ apply(*creation) }

type creation struct {
	flags CreateFlag
	ttl   *time.Duration
	acl   []jute.ACL
}

// CreateFlag is a [CreateOption] without a value.
type CreateFlag uint8

const (
	// Ephemeral nodes are deleted when the session ends, and have no children.
	Ephemeral CreateFlag = 1 << iota
	// Sequential appends ten digits to the name, from a counter of the parent's.
	Sequential
	// Container nodes are deleted some time after their last child is.
	Container
)

func (f CreateFlag) apply(c *creation) { c.flags |= f }

type createFunc func(*creation)

func (f createFunc) apply(c *creation) { f(c) }

// WithTTL has the node deleted once it has no children and has not been set for
// ttl. The server needs extendedTypesEnabled=true.
func WithTTL(ttl time.Duration) CreateOption { return createFunc(func(c *creation) { c.ttl = &ttl }) }

// WithACL sets the node's ACL. See also [WithDefaultACL].
func WithACL(acl ...ACL) CreateOption { return createFunc(func(c *creation) { c.acl = wireACL(acl) }) }

// CreateOp is [Client.Create]. Its result has a Path and a Stat. In a
// [Client.Multi], Apache before 3.8.2 leaves the Stat out.
func CreateOp(path string, data []byte, options ...CreateOption) Op {
	var c creation
	for _, option := range options {
		option.apply(&c)
	}
	op := Op{wire: jute.Op{Type: jute.OpCreate2, Path: path, Data: data, ACL: c.acl}}
	switch {
	case c.ttl != nil && c.flags&^Sequential == 0:
		op.wire.Type, op.wire.Mode, op.wire.TTL = jute.OpCreateTTL, jute.ModeTTL, c.ttl.Milliseconds()
		if c.flags == Sequential {
			op.wire.Mode = jute.ModeTTLSequential
		}
		if op.wire.TTL < 1 || op.wire.TTL > jute.MaxTTL {
			op.err = fmt.Errorf("%w: a TTL must be between 1ms and 34 years, not %v", ErrBadArguments, *c.ttl)
		}
	case c.ttl != nil:
		op.err = fmt.Errorf("%w: a node with a TTL cannot be ephemeral or a container", ErrBadArguments)
	case c.flags == Container:
		op.wire.Type, op.wire.Mode = jute.OpCreateContainer, jute.ModeContainer
	case c.flags&^(Ephemeral|Sequential) != 0:
		op.err = fmt.Errorf("%w: a container cannot be ephemeral or sequential", ErrBadArguments)
	default:
		op.wire.Mode = jute.CreateMode(c.flags) // the two flags have the values of their modes
	}
	return op
}

// Create makes a node and returns its path, which differs from the one asked
// for only if it is [Sequential]. The parent must exist: see [Client.EnsurePath].
func (c *Client) Create(ctx context.Context, path string, data []byte, options ...CreateOption) (string, error) {
	result, err := c.Do(ctx, CreateOp(path, data, options...))
	return result.Path, err
}

// EnsurePath creates whichever of a node and its ancestors are missing, with no
// data. It is safe to repeat. It does not create the chroot.
func (c *Client) EnsurePath(ctx context.Context, path string) error {
	if found, _, err := c.Exists(ctx, path); found || err != nil && !errors.Is(err, ErrNoAuth) {
		return err
	}
	for end := 2; end <= len(path); end++ {
		if end < len(path) && path[end] != '/' {
			continue
		}
		// Asking first spares the need for a right to create what is there.
		found, _, err := c.Exists(ctx, path[:end])
		if !found && err == nil {
			_, err = c.Create(ctx, path[:end], nil)
			found = errors.Is(err, ErrNodeExists)
		} else {
			found = found || errors.Is(err, ErrNoAuth) // only a node that is there can be unreadable
		}
		if err != nil && !found {
			return err
		}
	}
	return nil
}
