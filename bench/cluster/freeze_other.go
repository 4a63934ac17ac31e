//go:build !unix

package cluster

import (
	"errors"
	"os"
)

func freeze(*os.Process, bool) error { return errors.New("this system cannot pause a process") }
