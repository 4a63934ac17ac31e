package main

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/store"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// drive is a node's disk, and what the simulator knows about it.
type drive struct {
	disk *vfs.Disk
	// fs is the disk as the latest process has it.
	fs vfs.FS
	// opened says that the latest process has used the disk.
	opened bool
	// diskTrap, if set, sees each change before the disk does, and may fail it.
	diskTrap func(op vfs.Op, path string) error

	// viewed is nil once something more is durable. metaChanged says that this may be
	// an epoch, and promised holds the highest ones seen so far.
	viewed      *view
	metaChanged bool
	renaming    bool
	promised    store.Meta

	// synced and marked hold each segment's length at its last two fsyncs.
	synced, marked map[string]int
	// bytesRead counts what its servers have read from files.
	bytesRead   int
	flipped     []string
	everFlipped bool
}

// view is what a member would find after losing all that is not synced.
type view struct {
	store.Meta
	history  zab.History
	snapshot zab.Zxid
	damaged  bool
}

func (v *view) position() zab.Position {
	last := v.history.Last()
	return zab.Position{Epoch: max(v.CurrentEpoch, last.Epoch()), Zxid: last}
}

// holds takes a zxid below the history for one that a snapshot covers.
func (v *view) holds(z zab.Zxid) bool { return z < v.history.Base || v.history.Contains(z) }

func (n *node) insertDisk(disk *vfs.Disk) {
	n.drive = drive{disk: disk, synced: map[string]int{}, marked: map[string]int{}, everFlipped: n.everFlipped}
	disk.Before = n.beforeDisk
}

func (n *node) beforeDisk(op vfs.Op, path string) error {
	if n.opened = true; n.diskTrap != nil {
		if err := n.diskTrap(op, path); err != nil || n.process.dead {
			return err
		}
	}
	switch op {
	case vfs.OpRename:
		n.renaming = n.renaming || filepath.Base(path) == "meta"
	case vfs.OpSyncDir:
		n.viewed, n.metaChanged, n.renaming = nil, n.metaChanged || n.renaming, false
	case vfs.OpCreate:
		delete(n.synced, path)
		delete(n.marked, path)
	case vfs.OpSync:
		if n.viewed = nil; isSegment(path) {
			if length := len(bytes.TrimRight(n.disk.Bytes(path), "\x00")); length > n.synced[path] {
				n.marked[path], n.synced[path] = n.synced[path], length
			}
		}
	}
	return nil
}

// inUse leaves out the files that a store has set aside.
func inUse(path string) bool { return filepath.Base(filepath.Dir(path)) == store.Folder }

func isSegment(path string) bool {
	return inUse(path) && strings.HasPrefix(filepath.Base(path), "log-")
}

func isSnapshot(path string) bool {
	return inUse(path) && strings.HasPrefix(filepath.Base(path), "snapshot-") && !strings.HasSuffix(path, vfs.TempSuffix)
}

// view runs the shipped recovery on a copy of what is durable.
func (n *node) view() *view {
	if n.viewed != nil {
		return n.viewed
	}
	v := new(view)
	opts := store.Options{FS: n.disk.Durable().Mount(), DataDir: dataDir, LogDir: n.c.logDir(), ReadOnly: true}
	switch s, err := store.Open(opts, func(zab.Zxid, io.Reader) error { return nil }); {
	case errors.Is(err, fs.ErrNotExist):
		v.Blank = true
	case err != nil:
		n.c.failf("the disk of %s cannot be opened: %v", n.name, err)
	default:
		v.Meta, v.history, v.damaged = s.Meta(), s.History(), s.Damage() != nil
		v.snapshot, _ = s.LastSnapshot()
		if v.damaged && !n.everFlipped {
			n.c.failf("nothing but crashes has left %s damaged: %v", n.name, s.Damage())
		}
	}
	n.viewed = v
	return v
}

// hasFlip reports whether a file with a flipped bit is still there.
func (n *node) hasFlip() bool {
	if len(n.flipped) == 0 {
		return false
	}
	present := append(n.disk.Paths(), n.disk.Durable().Paths()...)
	n.flipped = slices.DeleteFunc(n.flipped, func(path string) bool { return !slices.Contains(present, path) })
	return len(n.flipped) > 0
}

// suspect reports whether the member may have lost what it acknowledged.
func (n *node) suspect() bool { return n.stranger || n.hasFlip() || n.view().Blank || n.view().damaged }

// logged reports whether a record is durable here. It looks for the record's own
// bytes first, which is quick and owes nothing to the storage code.
func (n *node) logged(z zab.Zxid) bool {
	if e := n.c.ledger.entries[z]; e != nil && n.disk.Stores(e.encoded) {
		return true
	}
	return n.view().holds(z) || n.hasFlip()
}

// flip damages a snapshot, or a part of the log that a later batch has marked as durable.
func (n *node) flip() bool {
	targets := slices.DeleteFunc(n.disk.Paths(), func(path string) bool { return n.marked[path] == 0 && !isSnapshot(path) })
	if len(targets) == 0 {
		return false
	}
	path := pick(n.c.world, targets[max(0, len(targets)-6):]...)
	size := len(n.disk.Bytes(path))
	if isSegment(path) {
		size = n.marked[path]
	}
	n.flipAt(path, n.c.rand.IntN(size))
	return true
}

func (n *node) flipAt(path string, offset int) {
	n.c.logf("%s has a bit flipped at offset %d of %s", n.name, offset, path)
	n.disk.FlipBit(path, int64(offset), n.c.rand.IntN(8))
	n.flipped, n.everFlipped, n.viewed = append(n.flipped, path), true, nil
}

func (n *node) wipe() {
	n.kill()
	n.c.logf("%s is wiped", n.name)
	n.c.reached.add(pathWiped)
	n.insertDisk(vfs.NewDisk())
}

// meteredFS counts the bytes that are read.
type meteredFS struct {
	vfs.FS
	bytesRead *int
}

type meteredFile struct {
	vfs.File
	bytesRead *int
}

func (m meteredFS) Open(path string) (vfs.File, error) {
	file, err := m.FS.Open(path)
	if err != nil {
		return nil, err
	}
	return meteredFile{file, m.bytesRead}, nil
}

func (m meteredFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := m.File.ReadAt(p, offset)
	*m.bytesRead += n
	return n, err
}

// cutLogAt ends the segment that holds a record, durably, in the middle of that record.
func (n *node) cutLogAt(record []byte) {
	for _, path := range n.disk.Paths() {
		if at := bytes.Index(n.disk.Bytes(path), record); at >= 0 && isSegment(path) {
			n.c.logf("%s loses the end of %s", n.name, path)
			file, err := n.disk.Mount().OpenForWriting(path)
			if err == nil {
				err = errors.Join(file.Truncate(int64(at+len(record)/2)), file.Sync())
			}
			n.c.require("the log is cut", err == nil)
			n.flipped, n.everFlipped, n.marked[path] = append(n.flipped, path), true, 0
		}
	}
}
