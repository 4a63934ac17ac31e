package shell

import (
	"errors"
	"fmt"
	"strings"

	"github.com/troupe-zk/troupe/actors/client"
)

// This file has the forms that scripts look for in zkCli's output. They are used
// under Options.ZkCli.

func (s *Shell) childrenText(names []string) string {
	if s.opts.ZkCli {
		return "[" + strings.Join(names, ", ") + "]\n"
	}
	return lines(names)
}

func (s *Shell) aclText(a client.ACL) string {
	if s.opts.ZkCli {
		return fmt.Sprintf("'%s,'%s\n: %s", a.Scheme, a.ID, a.Perms)
	}
	return a.String()
}

func (s *Shell) errorText(err error) string {
	if failed, ok := errors.AsType[*client.Error](err); ok && s.opts.ZkCli {
		switch {
		case errors.Is(err, client.ErrNoNode):
			return "Node does not exist: " + failed.Path
		case errors.Is(err, client.ErrNodeExists):
			return "Node already exists: " + failed.Path
		case errors.Is(err, client.ErrNotEmpty):
			return "Node not empty: " + failed.Path
		case errors.Is(err, client.ErrNoAuth):
			return "Insufficient permission : " + failed.Path
		}
	}
	return "error: " + err.Error()
}
