package recipes

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"path"
	"slices"

	"github.com/troupe-zk/troupe/actors/client"
)

// Member is a registered instance of a service, or the leader of an election.
type Member struct {
	// Name is that of its node, and is never used again.
	Name string
	// Value is what it gave to [Register] or [Campaign]. Do not change it.
	Value []byte
	// Token is greater for later members. A leader's is its [Hold.Token].
	Token int64
}

// Registration is an instance's entry in a service's list.
type Registration struct {
	ticket *ticket
	ctx    context.Context
	cancel context.CancelCauseFunc
}

// Register lists an instance of the service at path, with a value such as its
// address, until it is released or the session ends.
func Register(ctx context.Context, zk *client.Client, path string, value []byte) (*Registration, error) {
	t := newTicket(zk, path)
	var w *client.Watch
	err := t.take(ctx, value)
	if err == nil {
		_, w, err = t.watch(ctx)
	}
	if err != nil {
		_ = t.leave(ctx) // it carries on by itself, and err says more
		return nil, fmt.Errorf("register in %s: %w", path, err)
	}
	r := &Registration{ticket: t}
	r.ctx, r.cancel = t.whileThere(context.Background(), w)
	return r, nil
}

// Name is the instance's [Member.Name].
func (r *Registration) Name() string { return r.ticket.name }

// Context is cancelled once the instance is known to be listed no more, which is
// the time to register again. [context.Cause] tells why.
func (r *Registration) Context() context.Context { return r.ctx }

// Release takes the instance off the list. If ctx ends first, that carries on in
// the background. Releasing twice is fine.
func (r *Registration) Release(ctx context.Context) error {
	r.cancel(ErrReleased)
	return r.ticket.leave(ctx)
}

// Discover yields the instances of the service at path, oldest first, and again
// whenever one comes or goes. A slow consumer skips to the latest list. It ends
// with an error, when ctx is done or the session is over.
func Discover(ctx context.Context, zk *client.Client, path string) iter.Seq2[[]Member, error] {
	return func(yield func([]Member, error) bool) {
		list := roster{zk: zk, dir: path}
		read := func() ([]Member, *client.Watch, error) { return list.read(ctx) }
		same := func(a, b []Member) bool {
			return slices.EqualFunc(a, b, func(a, b Member) bool { return a.Name == b.Name })
		}
		for members, err := range follow(ctx, read, same) {
			if !yield(slices.Clone(members), err) {
				return
			}
		}
	}
}

// roster reads each member's value once, since it never changes.
type roster struct {
	zk    *client.Client
	dir   string
	known map[string]*Member
}

func (r *roster) read(ctx context.Context) ([]Member, *client.Watch, error) {
	line, w, err := watchLine(ctx, r.zk, r.dir)
	if err != nil {
		return nil, nil, err
	}
	reads := map[string]*client.Pending{}
	for _, name := range line {
		if r.known[name] == nil {
			reads[name] = r.zk.Start(ctx, memberOp(r.dir, name))
		}
	}
	var members []Member
	known := make(map[string]*Member, len(line))
	for _, name := range line {
		member := r.known[name]
		if member == nil {
			if member, err = readMember(reads[name], name); errors.Is(err, client.ErrNoNode) {
				continue
			} else if err != nil {
				w.Cancel()
				return nil, nil, err
			}
		}
		known[name], members = member, append(members, *member)
	}
	r.known = known
	return members, w, nil
}

// watchLine lists the tickets under dir, which need not exist, and watches for a change.
func watchLine(ctx context.Context, zk *client.Client, dir string) ([]string, *client.Watch, error) {
	var names []string
	w, err := watchOrAwait(ctx, zk, dir, func() (w *client.Watch, err error) {
		names, _, w, err = zk.ChildrenW(ctx, dir)
		return w, err
	})
	return inLine(names), w, err
}

func memberOp(dir, name string) client.Op { return client.GetOp(path.Join(dir, name)) }

func readMember(read *client.Pending, name string) (*Member, error) {
	result, err := read.Wait()
	if err != nil {
		return nil, err
	}
	return &Member{Name: name, Value: result.Data, Token: result.Stat.Czxid}, nil
}
