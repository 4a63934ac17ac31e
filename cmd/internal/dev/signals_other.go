//go:build !unix

package dev

import "os"

// HangUpSignals is empty here: a closed console arrives as SIGTERM.
func HangUpSignals() []os.Signal { return nil }

func surviveBackgroundRead() {}
