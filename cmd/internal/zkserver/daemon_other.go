//go:build !unix

package zkserver

import (
	"errors"
)

var errNoDaemons = errors.New("this system cannot run a server in the background; use start-foreground")

func (*script) start() error { return errNoDaemons }
func (*script) stop() error  { return errNoDaemons }

// AnnounceStart has nobody to tell here.
func AnnounceStart() {}
