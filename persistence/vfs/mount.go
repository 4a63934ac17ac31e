package vfs

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

var errKilled = errors.New("the process is dead")

// mount is one process's view of a Disk. Every directory exists in it.
type mount struct{ disk *Disk }

func (m *mount) alive() error {
	if m.disk.mount != m {
		return errKilled
	}
	return nil
}

// change asks whether an operation may go ahead.
func (m *mount) change(op Op, path string) error {
	err := m.alive()
	if err == nil && m.disk.Before != nil {
		err = m.disk.Before(op, path)
		err = cmp.Or(m.alive(), err)
	}
	if err != nil {
		return &fs.PathError{Op: string(op), Path: path, Err: err}
	}
	return nil
}

// look is change for an operation that changes nothing.
func (m *mount) look(op Op, path string) error {
	if err := m.alive(); err != nil || m.disk.BeforeRead == nil {
		return err
	}
	return m.disk.BeforeRead(op, path)
}

func (m *mount) MakeDir(dir string) error { return m.look(OpMkdir, dir) }

func (m *mount) Space(string) (free, total int64) {
	if free = m.disk.Capacity; free > 0 {
		for _, node := range m.disk.names {
			free -= int64(len(node.cached))
		}
	}
	return free, m.disk.Capacity
}

type closer func()

func (c closer) Close() error {
	c()
	return nil
}

func (m *mount) Lock(dir string) (io.Closer, error) {
	locked := m.disk.locked
	if err := m.look(OpLock, dir); err != nil {
		return nil, err
	} else if locked[dir] {
		return nil, ErrLocked
	}
	locked[dir] = true
	return closer(func() { delete(locked, dir) }), nil
}

func (m *mount) List(dir string) ([]string, error) {
	if err := m.look(OpList, dir); err != nil {
		return nil, err
	}
	var names []string
	dir = strings.TrimSuffix(dir, string(filepath.Separator)) + string(filepath.Separator)
	for path := range m.disk.names {
		if in, name := filepath.Split(path); in == dir {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names, nil
}

func (m *mount) Create(path string) (File, error) {
	node := new(inode)
	if err := m.rename(OpCreate, rename{to: path, node: node}); err != nil {
		return nil, err
	}
	return m.open(path, node), nil
}

func (m *mount) Open(path string) (File, error) {
	node := m.disk.names[path]
	if node == nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist}
	}
	if err := m.look(OpOpen, path); err != nil {
		return nil, err
	}
	return m.open(path, node), nil
}

func (m *mount) open(path string, node *inode) File {
	m.disk.openFiles++
	return &memFile{m, path, node}
}

func (m *mount) OpenForWriting(path string) (File, error) { return m.Open(path) }

func (m *mount) Rename(from, to string) error {
	return m.rename(OpRename, rename{from, to, m.disk.names[from]})
}

func (m *mount) Remove(path string) error {
	return m.rename(OpRemove, rename{from: path, node: m.disk.names[path]})
}

func (m *mount) rename(op Op, change rename) error {
	if change.node == nil {
		return &fs.PathError{Op: string(op), Path: change.from, Err: fs.ErrNotExist}
	}
	if err := m.change(op, cmp.Or(change.to, change.from)); err != nil {
		return err
	}
	change.applyTo(m.disk.names)
	m.disk.pending = append(m.disk.pending, change)
	return nil
}

func (m *mount) SyncDir(dir string) error {
	if err := m.change(OpSyncDir, dir); err != nil {
		return err
	}
	m.disk.pending = slices.DeleteFunc(m.disk.pending, func(change rename) bool {
		inDir := filepath.Dir(cmp.Or(change.to, change.from)) == dir
		if inDir {
			change.applyTo(m.disk.durable)
		}
		return inDir
	})
	return nil
}

type memFile struct {
	mount *mount
	path  string
	node  *inode
}

func (f *memFile) ReadAt(p []byte, offset int64) (int, error) {
	if err := f.mount.look(OpRead, f.path); err != nil {
		return 0, err
	}
	n := copy(p, f.node.cached[min(int(offset), len(f.node.cached)):])
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f *memFile) WriteAt(p []byte, offset int64) (int, error) {
	if err := f.mount.change(OpWrite, f.path); err != nil {
		return 0, err
	}
	written := span{int(offset), int(offset) + len(p)}
	if free, total := f.mount.Space(""); total > 0 && int64(written.to-len(f.node.cached)) > free {
		return 0, &fs.PathError{Op: string(OpWrite), Path: f.path, Err: syscall.ENOSPC}
	}
	f.node.cached = resize(f.node.cached, max(len(f.node.cached), written.to))
	f.node.dirty = append(f.node.dirty, written)
	return copy(f.node.cached[offset:], p), nil
}

func (f *memFile) Truncate(size int64) error {
	if err := f.mount.change(OpTruncate, f.path); err != nil {
		return err
	}
	f.node.dirty = append(f.node.dirty, span{int(size), len(f.node.cached)})
	f.node.cached = resize(f.node.cached, int(size))
	return nil
}

// Sync fails as Linux does: the cache keeps the data but calls it clean, so a
// later Sync succeeds without storing it.
func (f *memFile) Sync() error {
	err := f.mount.change(OpSync, f.path)
	if !errors.Is(err, errKilled) {
		f.node.writeBack(func() bool { return err == nil })
	}
	return err
}

func (f *memFile) Size() (int64, error) {
	if err := f.mount.look(OpSize, f.path); err != nil {
		return 0, err
	}
	return int64(len(f.node.cached)), nil
}

// Close succeeds in a process that is dead, which has no files left to close.
func (f *memFile) Close() error {
	if f.mount.disk.openFiles--; f.mount.alive() != nil {
		return nil
	}
	return f.mount.look(OpClose, f.path)
}
