//go:build root && linux

package vfs

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
)

// Run it with: sudo go test -tags root ./persistence/vfs
func TestWhatRootCreatesBelongsToTheDirectorysOwner(t *testing.T) {
	const service = 4321
	top := t.TempDir()
	dir := filepath.Join(top, "new", "folder")
	expect.OK(t, os.Chown(top, service, service))
	expect.OK(t, OS{}.MakeDir(dir))
	lock, err := OS{}.Lock(dir)
	expect.OK(t, err)
	defer lock.Close()
	expect.OK(t, Replace(OS{}, filepath.Join(dir, "meta"), []byte("x")))
	seen := 0
	expect.OK(t, filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
		if seen++; err == nil && info.Sys().(*syscall.Stat_t).Uid != service {
			t.Errorf("%s is not the service's", path)
		}
		return err
	}))
	expect.Equal(t, seen, 5)

	roots := filepath.Join(t.TempDir(), "roots")
	expect.OK(t, os.WriteFile(roots, []byte("x"), 0o600))
	expect.OK(t, os.Symlink(roots, filepath.Join(dir, "link")))
	_, err = OS{}.Create(filepath.Join(dir, "link"))
	expect.Is(t, err, syscall.ELOOP)
}
