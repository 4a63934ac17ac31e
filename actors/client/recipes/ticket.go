package recipes

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/troupe-zk/troupe/actors/client"
)

// ErrRemoved says that another client deleted the node of a lock, candidate or
// registration.
var ErrRemoved = errors.New("the node was deleted by another client")

// ticket is a place in a line: an ephemeral node named ID-SEQUENCE under dir.
// The random id lets it find itself when the reply to its create was lost.
type ticket struct {
	zk   *client.Client
	dir  string
	id   string
	name string // empty until it is known
	// unsure says that a create went unanswered, so the id may be on a node
	// whose name is not known.
	unsure bool

	leaving sync.Once
	left    chan struct{}
	leftErr error
}

func newTicket(zk *client.Client, dir string) *ticket {
	return &ticket{zk: zk, dir: dir, id: rand.Text(), left: make(chan struct{})}
}

func (t *ticket) path() string { return path.Join(t.dir, t.name) }

// take joins the line.
func (t *ticket) take(ctx context.Context, data []byte) error {
	err := retry(ctx, func() error {
		if t.unsure {
			own, err := t.find(ctx)
			if len(own) > 0 {
				t.name = own[0]
			}
			if len(own) > 0 || err != nil {
				return err
			}
		}
		return t.create(ctx, data)
	})
	if _, ok := sequence(t.name); err == nil && !ok {
		return fmt.Errorf("the sequence numbers under %s are used up: delete that node", t.dir)
	}
	return err
}

func (t *ticket) create(ctx context.Context, data []byte) error {
	for {
		created, err := t.zk.Create(ctx, strings.TrimSuffix(t.dir, "/")+"/"+t.id+"-", data, client.Ephemeral, client.Sequential)
		if err == nil {
			t.name = path.Base(created)
		}
		t.unsure = t.unsure || errors.Is(err, client.ErrOutcomeUnknown)
		if !errors.Is(err, client.ErrNoNode) {
			return err
		}
		if err := t.zk.EnsurePath(ctx, path.Dir(t.dir)); err != nil {
			return err
		}
		// As a container, the line goes away when nobody uses it.
		if _, err := t.zk.Create(ctx, t.dir, nil, client.Container); err != nil && !errors.Is(err, client.ErrNodeExists) {
			return err
		}
	}
}

// find returns the nodes with the ticket's id.
func (t *ticket) find(ctx context.Context) ([]string, error) {
	// The new server may not yet have a create that the old one passed on.
	if err := t.zk.Sync(ctx, t.dir); err != nil {
		return nil, err
	}
	names, _, err := t.zk.Children(ctx, t.dir)
	if errors.Is(err, client.ErrNoNode) {
		return nil, nil
	}
	return slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, t.id) }), err
}

// leave deletes the ticket's node. If ctx ends first the work carries on, until
// it is done or the session is over: a forgotten node would block the line.
func (t *ticket) leave(ctx context.Context) error {
	t.leaving.Do(func() {
		go func() {
			defer close(t.left)
			ctx := context.WithoutCancel(ctx)
			if err := retry(ctx, func() error { return t.remove(ctx) }); t.zk.Err() == nil && !errors.Is(err, client.ErrSessionExpired) {
				t.leftErr = err
			}
		}()
	})
	select {
	case <-t.left:
		return t.leftErr
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t *ticket) remove(ctx context.Context) (err error) {
	var own []string
	if t.unsure {
		if own, err = t.find(ctx); err != nil {
			return err
		}
	} else if t.name != "" {
		own = []string{t.name}
	}
	for _, name := range own {
		if err := t.zk.Delete(ctx, path.Join(t.dir, name), client.AnyVersion); err != nil && !errors.Is(err, client.ErrNoNode) {
			return err
		}
	}
	return nil
}

// watch returns the node's Stat and a watch on it.
func (t *ticket) watch(ctx context.Context) (stat client.Stat, w *client.Watch, err error) {
	err = retry(ctx, func() (err error) {
		_, stat, w, err = t.zk.GetW(ctx, t.path())
		return err
	})
	if errors.Is(err, client.ErrNoNode) {
		err = ErrRemoved
	}
	return stat, w, err
}

// whileThere derives a context that is also cancelled when the node goes. w is
// a watch on the node.
func (t *ticket) whileThere(parent context.Context, w *client.Watch) (context.Context, context.CancelCauseFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	go func() {
		var err error
		for err == nil {
			if err = await(ctx, w); err == nil {
				_, w, err = t.watch(ctx)
			}
		}
		cancel(err)
	}()
	return ctx, cancel
}

func sequence(name string) (n uint64, ok bool) {
	_, digits, _ := strings.Cut(name, "-")
	n, err := strconv.ParseUint(digits, 10, 31)
	return n, err == nil && len(digits) == len("0000000000")
}

// inLine puts tickets in the order they were taken, and drops other nodes.
func inLine(names []string) []string {
	names = slices.DeleteFunc(names, func(name string) bool {
		_, ok := sequence(name)
		return !ok
	})
	slices.SortFunc(names, func(a, b string) int {
		first, _ := sequence(a)
		second, _ := sequence(b)
		return cmp.Compare(first, second)
	})
	return names
}
