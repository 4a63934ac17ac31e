//go:build !(linux || darwin || freebsd)

package vfs

// Space implements FS, and cannot tell on this system.
func (OS) Space(string) (free, total int64) { return 0, 0 }

type owner struct{ uid, gid int }

func ownerFor(string) *owner { return nil }

const noFollow = 0
