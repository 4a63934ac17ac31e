package cluster

import "syscall"

// dieWithParent also gives the server its own process group, so that Ctrl-C
// reaches only the program that manages it.
func dieWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}
