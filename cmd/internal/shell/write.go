package shell

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strconv"
	"time"

	"github.com/troupe-zk/troupe/actors/client"
)

// takeValue reads the value that -f names, or else the argument after the path,
// and returns the arguments that are left. Without either the value is nil.
func (s *Shell) takeValue(in input) (data []byte, rest []string, err error) {
	rest = in.args[1:]
	switch {
	case in.has("-f"):
		data, err = s.readFile(in.value("-f"))
	case len(rest) > 0:
		data, rest = []byte(rest[0]), rest[1:]
	}
	if err == nil && in.has("-b") {
		if data, err = base64.StdEncoding.DecodeString(string(data)); err != nil {
			err = fmt.Errorf("the value is not base64: %w", err)
		}
	}
	if err != nil {
		return nil, nil, &client.Error{Op: in.cmd.name, Path: in.path(), Err: err}
	}
	return data, rest, nil
}

func (s *Shell) readFile(name string) ([]byte, error) {
	source := s.opts.In
	if name != "-" {
		file, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		source = file
	} else if s.mode != single {
		return nil, errors.New("standard input carries the commands, so it cannot carry a value too")
	}
	data, err := io.ReadAll(io.LimitReader(source, maxInput+1))
	if len(data) > maxInput {
		return nil, fmt.Errorf("%s is larger than %d MiB", name, maxInput>>20)
	}
	return data, err
}

func (s *Shell) create(ctx context.Context, in input) error {
	data, rest, err := s.takeValue(in)
	if err != nil {
		return err
	}
	options, err := createOptions(in, rest)
	if err != nil {
		return err
	}
	op := client.CreateOp(in.path(), data, options...)
	created, err := s.zk.Do(ctx, op)
	if parent := path.Dir(in.path()); errors.Is(err, client.ErrNoNode) {
		if !in.has("-p") {
			return fmt.Errorf("create %s: parent %s: %w (-p creates it)", in.path(), parent, client.ErrNoNode)
		}
		if err = s.zk.EnsurePath(ctx, parent); err == nil {
			created, err = s.zk.Do(ctx, op)
		}
	}
	if errors.Is(err, client.ErrUnimplemented) && in.has("-t") {
		return fmt.Errorf("%w (TTL nodes need extendedTypesEnabled=true)", err)
	} else if err != nil {
		return err
	}
	s.print("Created "+created.Path, nodeJSON{Path: created.Path, Stat: newStatJSON(created.Stat)})
	if in.has("-e") && s.mode == single {
		s.notice("An ephemeral node goes with its session, which ends now. Run `troupe cli` alone to keep one.")
	}
	return nil
}

func createOptions(in input, rest []string) (options []client.CreateOption, err error) {
	for flag, option := range map[string]client.CreateFlag{"-s": client.Sequential, "-e": client.Ephemeral, "-c": client.Container} {
		if in.has(flag) {
			options = append(options, option)
		}
	}
	if in.has("-t") {
		text := in.value("-t")
		if _, err := strconv.Atoi(text); err == nil {
			text += "ms"
		}
		ttl, err := time.ParseDuration(text)
		if err != nil {
			return nil, in.misuse("-t needs milliseconds or a duration such as 5m, not %q", in.value("-t"))
		}
		options = append(options, client.WithTTL(ttl))
	}
	if len(rest) > 1 {
		return nil, in.misuse("give either a VALUE or -f")
	} else if len(rest) == 1 {
		acl, err := parseACL(rest[0])
		if err != nil {
			return nil, in.misuse("%v (quote a value that has spaces)", err)
		}
		options = append(options, client.WithACL(acl...))
	}
	return options, nil
}

func (s *Shell) set(ctx context.Context, in input) error {
	if in.has("-f") == (len(in.args) > 1) {
		return in.misuse("give either a VALUE or -f")
	}
	version, err := in.version()
	if err != nil {
		return err
	}
	data, _, err := s.takeValue(in)
	if err != nil {
		return err
	}
	stat, err := s.zk.Set(ctx, in.path(), data, version)
	if err == nil {
		s.printNode(in, "", nodeJSON{Path: in.path()}, stat)
	}
	return err
}

func (s *Shell) delete(ctx context.Context, in input) error {
	version, err := in.version()
	if err != nil {
		return err
	}
	if err = s.zk.Delete(ctx, in.path(), version); errors.Is(err, client.ErrNotEmpty) {
		return fmt.Errorf("%w (deleteall removes them too)", err)
	}
	return s.done(in.path(), err)
}

func (s *Shell) deleteAll(ctx context.Context, in input) error {
	return s.done(in.path(), s.zk.DeleteAll(ctx, in.path()))
}
