// Package apache reads and writes Apache ZooKeeper's data directories, and imports
// one into a store. It is not for use outside Troupe.
package apache

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/troupe-zk/troupe/messages/jute"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Folder is Apache's own folder inside dataDir and dataLogDir.
const Folder = "version-2"

const (
	currentEpochName  = "currentEpoch"
	acceptedEpochName = "acceptedEpoch"
)

// Dirs are one Apache server's directories.
type Dirs struct {
	FS vfs.FS
	// LogDir is DataDir unless set.
	DataDir, LogDir string
}

func (d Dirs) dataFolder() string { return filepath.Join(d.DataDir, Folder) }
func (d Dirs) logFolder() string  { return filepath.Join(cmp.Or(d.LogDir, d.DataDir), Folder) }

// folders names a folder in each of the directories, for a message.
func (d Dirs) folders(name string) string {
	paths := []string{filepath.Join(d.DataDir, name), filepath.Join(cmp.Or(d.LogDir, d.DataDir), name)}
	return strings.Join(slices.Compact(paths), " and ")
}

// file is a snapshot, named after a zxid that it holds for sure, or a log, named
// after its first record.
type file struct {
	path string
	zxid zab.Zxid
}

var (
	snapshotName = regexp.MustCompile(`^snapshot\.([0-9a-f]{1,16})(?:\.gz|\.snappy)?$`)
	logName      = regexp.MustCompile(`^log\.([0-9a-f]{1,16})$`)
)

// listing is what the directories hold, oldest first.
type listing struct{ snapshots, logs []file }

func (l listing) empty() bool { return len(l.snapshots)+len(l.logs) == 0 }

func (d Dirs) list() (l listing, err error) {
	if l.snapshots, err = d.matching(d.dataFolder(), snapshotName); err != nil {
		return l, err
	}
	if l.logs, err = d.matching(d.logFolder(), logName); err != nil {
		return l, err
	}
	return l, d.checkLayout()
}

// checkLayout refuses logs that would be overlooked, as Apache does. The two
// folders may be one under two names, so only a log that one lacks counts.
func (d Dirs) checkLayout() error {
	beside, err := d.matching(d.dataFolder(), logName)
	if err != nil {
		return err
	}
	logs, err := d.matching(d.logFolder(), logName)
	for _, stray := range beside {
		if err == nil && !slices.ContainsFunc(logs, func(f file) bool { return f.zxid == stray.zxid }) {
			return fmt.Errorf("%s lies outside dataLogDir: move it to %s, or correct dataLogDir", stray.path, d.logFolder())
		}
	}
	return err
}

func (d Dirs) matching(folder string, pattern *regexp.Regexp) (files []file, err error) {
	names, err := d.FS.List(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, name := range names {
		if part := pattern.FindStringSubmatch(name); part != nil {
			zxid, _ := strconv.ParseUint(part[1], 16, 64) // the pattern admits only what parses
			files = append(files, file{filepath.Join(folder, name), zab.Zxid(zxid)})
		}
	}
	slices.SortStableFunc(files, func(a, b file) int { return cmp.Compare(a.zxid, b.zxid) })
	return files, err
}

// open lends a whole file to use.
func (d Dirs) open(path string, use func(*io.SectionReader) error) error {
	f, err := d.FS.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return err
	}
	return use(io.NewSectionReader(f, 0, size))
}

// epoch is zero if the file is missing, as it is on a standalone server.
func (d Dirs) epoch(name string) (zab.Epoch, error) {
	path := filepath.Join(d.dataFolder(), name)
	text, err := vfs.ReadFile(d.FS, path)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	epoch, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 31)
	if err != nil {
		return 0, damage(path, 0, "it does not hold an epoch's number")
	}
	return zab.Epoch(epoch), nil
}

func damage(path string, offset int64, reason string, args ...any) error {
	return &format.DamageError{File: path, Offset: offset, Reason: fmt.Sprintf(reason, args...)}
}

// Snapshots and logs open with a magic word, a version and a database id that
// nothing reads.
const (
	snapshotMagic = "ZKSN"
	logMagic      = "ZKLG"
	formatVersion = 2
	headerSize    = 16
)

func hasHeader(start []byte, magic string) bool {
	return len(start) == headerSize && string(start[:4]) == magic && jute.NewReader(start[4:]).Int32() == formatVersion
}
