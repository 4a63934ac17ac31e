package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/txnlog"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

const defaultSegmentBytes = 64 << 20

func newStore(opts Options) *Store {
	if opts.FS == nil {
		opts.FS = vfs.OS{}
	}
	if opts.Salt == nil {
		opts.Salt = rand.Uint32
	}
	opts.SegmentBytes = cmp.Or(opts.SegmentBytes, defaultSegmentBytes)
	opts.DataDir, opts.LogDir = filepath.Join(opts.DataDir, Folder), filepath.Join(cmp.Or(opts.LogDir, opts.DataDir), Folder)
	return &Store{opts: opts, eagerness: 75 + int64(opts.Salt()%26), spaceLog: opts.Log.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute})}
}

// Open locks the directories, loads the newest sound snapshot through restore and
// makes the log after it durable, without applying it. Empty directories become a
// blank store. Damage is not an error here: ask Damage.
func Open(opts Options, restore Restore) (*Store, error) {
	s := newStore(opts)
	err := s.lock()
	if err == nil {
		err = s.recover(restore)
	}
	if format.IsDamage(err) {
		s.damage, s.snapshots = err, nil
		err = restore(0, nil)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) lock() error {
	if s.opts.ReadOnly {
		return nil
	}
	for _, dir := range s.dirs() {
		if err := s.opts.FS.MakeDir(dir); err != nil {
			return fmt.Errorf("cannot create the data directory: %w", err)
		}
		lock, err := s.opts.FS.Lock(dir)
		if err != nil {
			return fmt.Errorf("cannot lock %s: %w", dir, err)
		}
		s.locks = append(s.locks, lock)
		// A process that was killed may have left renames that are not durable.
		if err := s.write(func() error { return s.opts.FS.SyncDir(dir) }); err != nil {
			return err
		}
	}
	return s.spendReserve()
}

func (s *Store) recover(restore Restore) error {
	files, err := s.files()
	if err != nil {
		return err
	}
	for _, file := range files {
		s.newestGen = max(s.newestGen, file.gen)
	}
	metaFlaw, err := s.readMeta()
	if errors.Is(err, fs.ErrNotExist) && !s.opts.ReadOnly {
		if s.neverUsed(files) {
			return s.create(restore)
		}
		err = &DamageError{File: s.metaPath(), Reason: "it is missing, though there are snapshots or a log"}
	}
	if format.IsDamage(err) {
		// Its promises are gone too. A generation without files keeps it damaged.
		s.newestGen++
		s.meta, s.gen = Meta{Blank: true}, s.newestGen
	}
	if err != nil {
		return err
	}
	s.newestGen = max(s.newestGen, s.gen)
	if !s.opts.ReadOnly {
		if err := s.resumeAside(); err != nil {
			return err
		}
	}
	at, err := s.loadSnapshot(files, restore)
	if err != nil {
		return err
	}
	found, err := txnlog.Open(s.logOptions(s.gen), at)
	if err != nil {
		return s.blame(err, at)
	}
	if s.opts.ReadOnly {
		s.log = found.Log
		return nil
	}
	return s.repair(found, metaFlaw)
}

// neverUsed reports whether the files are at most the empty log that create makes
// ahead of the meta file.
func (s *Store) neverUsed(files []dataFile) bool {
	return !slices.ContainsFunc(files, func(file dataFile) bool {
		size, err := s.sizeOf(file.path)
		return err != nil || file.isSnapshot || file.zxid != 0 || size > format.HeaderSize
	})
}

func (s *Store) sizeOf(path string) (int64, error) {
	file, err := s.opts.FS.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	return file.Size()
}

func (s *Store) create(restore Restore) error {
	s.newestGen++
	err := s.write(func() (err error) {
		s.log, err = txnlog.Create(s.logOptions(s.newestGen), 0)
		return err
	})
	if err != nil {
		return err
	}
	if err := s.writeMeta(Meta{Blank: true}, s.newestGen); err != nil {
		return err
	}
	return restore(0, nil)
}

// loadSnapshot restores the newest sound snapshot, or else the empty state.
func (s *Store) loadSnapshot(files []dataFile, restore Restore) (zab.Zxid, error) {
	for _, file := range files {
		if file.isSnapshot && file.gen == s.gen && !file.unfinished() {
			s.snapshots = append(s.snapshots, snapshotFile{path: file.path, at: file.zxid})
		}
	}
	for i := range slices.Backward(s.snapshots) {
		file := &s.snapshots[i]
		file.size, file.flaw = s.readSnapshot(file.path, file.at, restore)
		if !format.IsDamage(file.flaw) {
			return file.at, file.flaw
		}
		s.opts.Log.Warn().Err(file.flaw).Msg("passing over a bad snapshot, for an older one and more of the log")
	}
	return 0, restore(0, nil)
}

// blame adds the bad snapshot, if any, without which the log's damage would not matter.
func (s *Store) blame(err error, loaded zab.Zxid) error {
	if n := len(s.snapshots); n > 0 && s.snapshots[n-1].at > loaded && format.IsDamage(err) {
		return fmt.Errorf("%w; and %w", s.snapshots[n-1].flaw, err)
	}
	return err
}

func (s *Store) repair(found *txnlog.Found, metaFlaw error) error {
	for _, flaw := range found.Flaws {
		s.opts.Log.Warn().Err(flaw).Msg("the log has damage in a part that is not needed")
	}
	err := s.write(func() (err error) {
		s.log, err = found.Repair()
		return err
	})
	if err == nil && metaFlaw != nil {
		s.opts.Log.Warn().Err(metaFlaw).Msg("rewriting the meta file from its sound copy")
		err = s.SetMeta(s.meta)
	}
	if err != nil {
		return err
	}
	if err := s.removeFiles(func(file dataFile) bool { return file.gen != s.gen || file.unfinished() }); err != nil {
		return err
	}
	_, err = s.Needs(s.Committed(), nil) // on a full disk, the start itself needs the room
	return err
}

// Verify reads every file that counts, and returns all the damage in them, also
// what recovery could do without. It takes no lock and changes nothing.
func Verify(opts Options) (flaws []error, err error) {
	s := newStore(opts)
	note := func(found error) {
		if format.IsDamage(found) {
			flaws = append(flaws, found)
		} else {
			err = errors.Join(err, found)
		}
	}
	metaFlaw, metaErr := s.readMeta()
	if note(cmp.Or(metaErr, metaFlaw)); metaErr != nil {
		return flaws, err
	}
	files, listErr := s.files()
	note(listErr)
	for _, file := range files {
		if file.isSnapshot && file.gen == s.gen && !file.unfinished() {
			_, flaw := s.readSnapshot(file.path, file.zxid, nil)
			note(flaw)
		}
	}
	found, logErr := txnlog.Open(s.logOptions(s.gen), txnlog.Oldest)
	if note(logErr); found != nil {
		flaws = append(flaws, found.Flaws...)
	}
	return flaws, err
}
