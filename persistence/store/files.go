package store

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/txnlog"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Files are named log-GENERATION-SERIAL-ZXID and snapshot-GENERATION-ZXID.
var fileName = regexp.MustCompile(`^(log|snapshot)-(\d{1,9})-(?:\d+-)?([0-9a-f]{16})(?:\.tmp)?$`)

type dataFile struct {
	path       string
	isSnapshot bool
	gen        generation
	zxid       zab.Zxid
}

func (f dataFile) unfinished() bool { return strings.HasSuffix(f.path, vfs.TempSuffix) }

func (s *Store) dirs() []string { return slices.Compact([]string{s.opts.DataDir, s.opts.LogDir}) }

// files lists the snapshots and segments, oldest first within a kind and generation.
func (s *Store) files() ([]dataFile, error) {
	var files []dataFile
	for _, dir := range s.dirs() {
		names, err := s.opts.FS.List(dir)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			if part := fileName.FindStringSubmatch(name); part != nil {
				gen, _ := strconv.ParseUint(part[2], 10, 32) // the pattern admits only what parses
				zxid, _ := strconv.ParseUint(part[3], 16, 64)
				files = append(files, dataFile{filepath.Join(dir, name), part[1] == "snapshot", generation(gen), zab.Zxid(zxid)})
			}
		}
	}
	return files, nil
}

func (s *Store) removeFiles(unwanted func(dataFile) bool) error {
	return s.write(func() error { return s.discard(unwanted) })
}

func (s *Store) discard(unwanted func(dataFile) bool) error {
	files, err := s.files()
	for _, file := range files {
		if err == nil && unwanted(file) {
			err = vfs.Discard(s.opts.FS, file.path)
		}
	}
	return err
}

func (s *Store) snapshotPath(gen generation, at zab.Zxid) string {
	return filepath.Join(s.opts.DataDir, fmt.Sprintf("snapshot-%d-%016x", gen, uint64(at)))
}

func (s *Store) logOptions(gen generation) txnlog.Options {
	return txnlog.Options{
		FS: s.opts.FS, Dir: s.opts.LogDir, Prefix: fmt.Sprintf("log-%d-", gen),
		SegmentBytes: s.opts.SegmentBytes, NoSync: s.opts.NoSync, Salt: s.opts.Salt, Log: &s.opts.Log,
	}
}
