//go:build unix

package report

import (
	"os"
	"syscall"
)

func descriptors() []Field {
	var fields []Field
	if dir, err := os.Open("/dev/fd"); err == nil {
		defer dir.Close()
		if names, err := dir.Readdirnames(0); err == nil {
			// The listing holds one descriptor itself.
			fields = append(fields, Field{"open_file_descriptor_count", len(names) - 1})
		}
	}
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) == nil {
		fields = append(fields, Field{"max_file_descriptor_count", limit.Cur})
	}
	return fields
}
