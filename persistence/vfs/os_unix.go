//go:build linux || darwin || freebsd

package vfs

import (
	"os"
	"path/filepath"
	"syscall"
)

// Space implements FS. It leaves out what is reserved for root.
func (OS) Space(dir string) (free, total int64) {
	var stat syscall.Statfs_t
	if syscall.Statfs(dir, &stat) != nil {
		return 0, 0
	}
	block := int64(stat.Bsize) //nolint:unconvert // the types differ between systems
	return int64(stat.Bavail) * block, int64(stat.Blocks) * block
}

// owner is whom a file that root creates belongs to: the owner of its directory.
// Else one command run with sudo would lock the service out of its own data.
type owner struct{ uid, gid int }

// ownerFor returns nil if a new file at path is to stay its creator's.
func ownerFor(path string) *owner {
	if os.Geteuid() != 0 {
		return nil
	}
	var dir syscall.Stat_t
	if syscall.Stat(filepath.Dir(path), &dir) != nil || dir.Uid == 0 {
		return nil
	}
	return &owner{int(dir.Uid), int(dir.Gid)}
}

// noFollow keeps a directory's owner from being given another file through a link.
const noFollow = syscall.O_NOFOLLOW
