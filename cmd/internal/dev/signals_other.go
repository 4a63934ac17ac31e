//go:build !unix

package dev

import (
	"errors"
	"os"
)

// HangUpSignals is empty here: a closed console arrives as SIGTERM.
func HangUpSignals() []os.Signal { return nil }

func freeze(*os.Process, bool) error {
	return errors.New("this system cannot freeze a process; try cut N")
}

func surviveBackgroundRead() {}
