//go:build unix

package shell

import (
	"io"
	"os"
	"syscall"
)

const eraseLine = "\r\x1b[K"

// redrawPrompt uses the one way to make liner draw the line again: it does so
// when the window changes size.
func redrawPrompt(io.Writer) { _ = syscall.Kill(os.Getpid(), syscall.SIGWINCH) }
