package shell

import (
	"context"
	"encoding/base64"
	hexdump "encoding/hex"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/actors/client"
)

func (s *Shell) ls(ctx context.Context, in input) error {
	if in.has("-R") {
		return s.walk(ctx, in.path(), walk{depth: unlimited, watch: in.has("-w"), visit: func(n *visited) error {
			s.printNode(in, n.path+"\n", nodeJSON{Path: n.path}, n.stat)
			return nil
		}})
	}
	names, stat, err := s.children(ctx, in.path(), in.has("-w"))
	if err == nil {
		s.printNode(in, s.childrenText(names), nodeJSON{Path: in.path(), Children: append([]string{}, names...)}, stat)
	}
	return err
}

func (s *Shell) children(ctx context.Context, path string, watched bool) ([]string, client.Stat, error) {
	if !watched {
		return s.zk.Children(ctx, path)
	}
	names, stat, w, err := s.zk.ChildrenW(ctx, path)
	return names, stat, s.keep(w, path, childWatch, err)
}

func (s *Shell) get(ctx context.Context, in input) (err error) {
	var data []byte
	var stat client.Stat
	if in.has("-w") {
		var w *client.Watch
		data, stat, w, err = s.zk.GetW(ctx, in.path())
		err = s.keep(w, in.path(), dataWatch, err)
	} else {
		data, stat, err = s.zk.Get(ctx, in.path())
	}
	if err != nil {
		return err
	}
	text := string(data)
	switch {
	case in.has("-x"):
		text = hexdump.Dump(data)
	case in.has("-b"):
		text = base64.StdEncoding.EncodeToString(data)
	case s.opts.ZkCli && data == nil:
		text = "null"
	case s.opts.ZkCli:
	case s.mode == single && !s.opts.Terminal && !s.json && !in.has("-s") && !in.has("-w"):
		// The value is all of the output, so it goes out byte for byte.
		s.write(text)
		return nil
	}
	s.printNode(in, strings.TrimSuffix(text, "\n")+"\n", nodeJSON{Path: in.path(), valueJSON: newValueJSON(data)}, stat)
	return nil
}

func (s *Shell) stat(ctx context.Context, in input) (err error) {
	var found bool
	var stat client.Stat
	if in.has("-w") {
		var w *client.Watch
		found, stat, w, err = s.zk.ExistsW(ctx, in.path())
		err = s.keep(w, in.path(), dataWatch, err)
	} else {
		found, stat, err = s.zk.Exists(ctx, in.path())
	}
	switch {
	case err != nil:
		return err
	case found:
		s.printNode(in, statText(stat), nodeJSON{Path: in.path()}, stat)
	case in.has("-w"):
		s.notice(in.path() + " does not exist yet. Watching for it.")
	default:
		return &client.Error{Op: "stat", Path: in.path(), Err: client.ErrNoNode}
	}
	return nil
}

func (s *Shell) sync(ctx context.Context, in input) error {
	return s.done(in.path(), s.zk.Sync(ctx, in.path()))
}

func (s *Shell) countDescendants(ctx context.Context, in input) error {
	count, err := s.zk.CountDescendants(ctx, in.path())
	if err == nil {
		s.print(strconv.Itoa(count), struct {
			Path  string `json:"path"`
			Count int    `json:"count"`
		}{in.path(), count})
	}
	return err
}

func (s *Shell) ephemerals(ctx context.Context, in input) error {
	paths, err := s.zk.Ephemerals(ctx, in.path())
	if err == nil {
		s.print(lines(paths), struct {
			Paths []string `json:"paths"`
		}{append([]string{}, paths...)})
	}
	return err
}

// done ends a command that has nothing to tell a person when it succeeds.
func (s *Shell) done(path string, err error) error {
	if err == nil {
		s.print("", nodeJSON{Path: path})
	}
	return err
}
