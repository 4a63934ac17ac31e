//go:build unix

package report

import (
	"os"
	"syscall"
)

func (f *figures) descriptors() {
	if dir, err := os.Open("/dev/fd"); err == nil {
		defer dir.Close()
		if names, err := dir.Readdirnames(0); err == nil {
			// The listing holds one descriptor itself.
			f.gauge("open_file_descriptor_count", "Open files and sockets.", float64(len(names)-1))
		}
	}
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) == nil {
		f.gauge("max_file_descriptor_count", "The limit on open files and sockets.", float64(limit.Cur))
	}
}
