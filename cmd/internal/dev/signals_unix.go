//go:build unix

package dev

import (
	"os"
	"os/signal"
	"syscall"
)

// HangUpSignals say that the terminal is gone. They
// too should end Run, so that it cleans up.
func HangUpSignals() []os.Signal {
	if signal.Ignored(syscall.SIGHUP) { // under nohup
		return nil
	}
	return []os.Signal{syscall.SIGHUP}
}

func freeze(p *os.Process, frozen bool) error {
	if frozen {
		return p.Signal(syscall.SIGSTOP)
	}
	return p.Signal(syscall.SIGCONT)
}

// surviveBackgroundRead makes a read of the terminal fail after "troupe dev &",
// which would otherwise suspend the whole ensemble.
func surviveBackgroundRead() { signal.Ignore(syscall.SIGTTIN) }
