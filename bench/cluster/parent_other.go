//go:build !linux

package cluster

import "syscall"

// dieWithParent has no means outside Linux. Ctrl-C reaches the whole group there.
func dieWithParent() *syscall.SysProcAttr { return nil }
