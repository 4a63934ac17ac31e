package store

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/troupe-zk/troupe/persistence/txnlog"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Mend makes up for files that were deleted from outside, while memory still holds
// what they did. Where that takes a snapshot, Needs asks for one. The writer calls
// it every so often.
func (s *Store) Mend() error {
	log, damage := s.soundLog()
	if damage != nil {
		return nil //nolint:nilerr // a damaged store changes none of its files
	}
	err := s.attempt(func() error { return s.mend(log) })
	if errors.Is(err, ErrPostponed) {
		return nil
	}
	return err
}

func (s *Store) mend(log *txnlog.Log) error {
	// A snapshot is listed here only after it is on the disk, so this comes first.
	s.mu.Lock()
	known := slices.Clone(s.snapshots)
	s.mu.Unlock()
	var present []string
	for i, dir := range s.dirs() {
		names, err := s.opts.FS.List(dir)
		if errors.Is(err, fs.ErrNotExist) {
			err = s.opts.FS.MakeDir(dir)
		}
		if err == nil {
			err = s.keepLock(i, dir, slices.Contains(names, vfs.LockName))
		}
		if err == nil && !slices.Contains(names, reserveName) {
			err = s.makeReserve(dir)
		}
		if err != nil {
			return err
		}
		if i == 0 {
			present = names
		}
	}
	for _, file := range known {
		if _, there := slices.BinarySearch(present, filepath.Base(file.path)); !there && s.forgetSnapshot(file.path) {
			s.opts.Log.Warn().Str("file", file.path).
				Msg("a snapshot was deleted from outside; going on without it. Leave purging to the server: see autopurge.snapRetainCount")
		}
	}
	if err := log.Mend(); err != nil || slices.Contains(present, metaName) {
		return err
	}
	s.opts.Log.Warn().Str("file", s.metaPath()).Msg("the meta file was deleted from outside, and is being written anew. Never delete it")
	return s.SetMeta(s.Meta())
}

// keepLock locks a directory again whose lock file is gone, or a second server could.
func (s *Store) keepLock(i int, dir string, listed bool) error {
	if listed {
		return nil
	}
	_ = s.locks[i].Close() // it locks nothing that has a name
	lock, err := s.opts.FS.Lock(dir)
	if err == nil {
		s.locks[i] = lock
	}
	return err
}

// forgetSnapshot reports false if Purge has been there first.
func (s *Store) forgetSnapshot(path string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := len(s.snapshots)
	s.snapshots = slices.DeleteFunc(s.snapshots, func(file snapshotFile) bool { return file.path == path })
	return len(s.snapshots) < before
}
