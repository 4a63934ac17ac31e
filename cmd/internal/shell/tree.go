package shell

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path"
	"slices"

	"github.com/troupe-zk/troupe/actors/client"
)

const (
	unlimited = math.MaxInt64
	// walkWindow is how many siblings are listed at once.
	walkWindow = 256
	// previewLength is how many characters of a value `tree -d` shows.
	previewLength = 60
)

// walk visits a node and all below it, parents first.
type walk struct {
	depth int64
	watch bool
	visit func(*visited) error
	// denied is the first node that could not be listed. The walk goes on
	// around it, and fails at the end.
	denied error
}

type visited struct {
	path     string
	stat     client.Stat
	children []string
	denied   bool
	// branch and trunk draw the tree in front of this node and of those below it.
	branch, trunk string
}

func (s *Shell) walk(ctx context.Context, root string, w walk) error {
	names, stat, err := s.zk.Children(ctx, root)
	if err == nil {
		err = s.descend(ctx, &w, &visited{path: root, stat: stat, children: names}, 0)
	}
	if err != nil {
		return err
	}
	return w.denied
}

func (s *Shell) descend(ctx context.Context, w *walk, n *visited, level int64) (err error) {
	if w.watch && !n.denied {
		if n.children, n.stat, err = s.children(ctx, n.path, true); err != nil {
			return err
		}
	}
	if err := errors.Join(w.visit(n), s.writeErr); err != nil || level == w.depth {
		return err
	}
	for window := range slices.Chunk(n.children, walkWindow) {
		listings := make([]*client.Pending, len(window))
		for i, name := range window {
			listings[i] = s.zk.Start(ctx, client.ChildrenOp(path.Join(n.path, name)))
		}
		for i, name := range window {
			listing, err := listings[i].Wait()
			child := n.child(name, listing)
			if child.denied = errors.Is(err, client.ErrNoAuth); child.denied && w.denied == nil {
				w.denied = err
			}
			if err == nil || child.denied {
				err = s.descend(ctx, w, child, level+1)
			}
			if err != nil && !errors.Is(err, client.ErrNoNode) { // deleted since its parent was listed
				return err
			}
		}
	}
	return nil
}

func (n *visited) child(name string, listing client.Result) *visited {
	branch, trunk := "├── ", "│   "
	if name == n.children[len(n.children)-1] {
		branch, trunk = "└── ", "    "
	}
	return &visited{
		path: path.Join(n.path, name), stat: listing.Stat, children: listing.Children,
		branch: n.trunk + branch, trunk: n.trunk + trunk,
	}
}

func (s *Shell) tree(ctx context.Context, in input) error {
	depth, err := in.count("-L", unlimited)
	if err != nil {
		return err
	}
	return s.walk(ctx, in.path(), walk{depth: depth, visit: func(n *visited) error {
		text, node := n.path, nodeJSON{Path: n.path}
		if n.branch != "" {
			text = n.branch + path.Base(n.path)
		}
		if n.denied {
			s.print(text+" (permission denied)", node)
			return nil
		}
		if in.has("-d") && n.stat.DataLength > 0 {
			data, _, err := s.zk.Get(ctx, n.path)
			if err != nil {
				return err
			}
			text, node.valueJSON = text+" = "+preview(data), newValueJSON(data)
		}
		if n.stat.EphemeralOwner != 0 {
			text += " (ephemeral)"
		}
		s.printNode(in, text, node, n.stat)
		return nil
	}})
}

func preview(data []byte) string {
	start := fmt.Sprintf("%.*q", previewLength, data)
	if start != fmt.Sprintf("%.*q", previewLength+1, data) {
		return fmt.Sprintf("%s... (%d bytes)", start, len(data))
	}
	return start
}
