package vfs

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
)

// tearBytes is the unit in which a power cut loses writes. It is far smaller
// than a sector, so that small files tear as well.
const tearBytes = 32

// Disk is a simulated disk, which outlives the processes that mount it. It is
// for one goroutine.
type Disk struct {
	// Before, if set, is called ahead of each change. An error fails the change.
	// It may call Kill or PowerCut, and the change then never happens.
	Before func(op Op, path string) error
	// BeforeRead, if set, is called ahead of each operation that changes nothing. An error fails it.
	BeforeRead func(op Op, path string) error
	// Capacity, if set, is how many bytes the files may hold.
	Capacity int64

	names, durable map[string]*inode
	// pending holds the changes to directories that are not durable yet.
	pending []rename
	locked  map[string]bool
	mount   *mount
	// openFiles counts those of all processes.
	openFiles int
	// lastFound is where Stores looks first, since a log's records are sought in order.
	lastFound place
}

type place struct {
	path   string
	node   *inode
	offset int
}

// Op is a kind of operation on a Disk.
type Op string

// The kinds of change.
const (
	OpCreate   Op = "create"
	OpWrite    Op = "write"
	OpTruncate Op = "truncate"
	OpSync     Op = "fsync"
	OpRename   Op = "rename"
	OpRemove   Op = "remove"
	OpSyncDir  Op = "fsync directory"
)

// The kinds of operation that change nothing.
const (
	OpList  Op = "list"
	OpOpen  Op = "open"
	OpRead  Op = "read"
	OpSize  Op = "size"
	OpClose Op = "close"
	OpLock  Op = "lock"
	OpMkdir Op = "make directory"
)

type inode struct {
	// cached is what reads see, and stored what a power cut leaves for sure.
	cached, stored []byte
	dirty          []span
}

type span struct{ from, to int }

// rename has no from for a new file, and no to for a removal.
type rename struct {
	from, to string
	node     *inode
}

func (r rename) applyTo(names map[string]*inode) {
	if names[r.from] == r.node {
		delete(names, r.from)
	}
	if r.to != "" {
		names[r.to] = r.node
	}
}

// NewDisk returns an empty disk.
func NewDisk() *Disk { return &Disk{names: map[string]*inode{}, durable: map[string]*inode{}} }

// Mount kills the process that has the disk, and returns it to a new one.
func (d *Disk) Mount() FS {
	d.mount, d.locked = &mount{d}, map[string]bool{}
	return d.mount
}

// Kill fails all that the current process does from now on. What it wrote stays
// in the cache, unsynced.
func (d *Disk) Kill() { d.mount = nil }

// PowerCut is Kill, and loses any part of what was not synced. With a nil random
// it loses all of that.
func (d *Disk) PowerCut(random *rand.Rand) {
	d.Kill()
	keep := func() bool { return false }
	if random != nil {
		share := []float64{0, 0.5, 0.9, 1}[random.IntN(4)]
		keep = func() bool { return random.Float64() < share }
	}
	for _, change := range d.pending {
		if keep() {
			change.applyTo(d.durable)
		}
	}
	d.pending, d.names = nil, maps.Clone(d.durable)
	for _, path := range d.Paths() {
		node := d.names[path]
		node.writeBack(keep)
		node.cached = slices.Clone(node.stored)
	}
}

// writeBack stores the size and each dirty block for which keep says so.
func (n *inode) writeBack(keep func() bool) {
	if len(n.stored) != len(n.cached) && keep() {
		n.stored = resize(n.stored, len(n.cached))
	}
	for _, dirty := range n.dirty {
		end := min(dirty.to, len(n.stored), len(n.cached))
		for at := dirty.from; at < end; {
			next := min(end, at-at%tearBytes+tearBytes)
			if keep() {
				copy(n.stored[at:next], n.cached[at:next])
			}
			at = next
		}
	}
	n.dirty = n.dirty[:0]
}

func resize(b []byte, size int) []byte {
	if size <= len(b) {
		return b[:size]
	}
	return append(b, make([]byte, size-len(b))...)
}

// Durable returns a copy that holds only what is synced.
func (d *Disk) Durable() *Disk {
	clone := NewDisk()
	for path, node := range d.durable {
		clone.names[path] = &inode{cached: slices.Clone(node.stored), stored: slices.Clone(node.stored)}
	}
	maps.Copy(clone.durable, clone.names)
	return clone
}

// Paths lists the files, sorted.
func (d *Disk) Paths() []string { return slices.Sorted(maps.Keys(d.names)) }

// Bytes returns a file as reads see it. The caller must not change it.
func (d *Disk) Bytes(path string) []byte { return d.names[path].cached }

// OpenFiles counts the files that were opened and not closed.
func (d *Disk) OpenFiles() int { return d.openFiles }

// Delete removes a file for good, as an operator might while a process has the disk.
func (d *Disk) Delete(path string) {
	delete(d.names, path)
	delete(d.durable, path)
}

// FlipBit damages a file.
func (d *Disk) FlipBit(path string, offset int64, bit int) {
	node := d.names[path]
	node.cached[offset] ^= 1 << bit
	if offset < int64(len(node.stored)) {
		node.stored[offset] ^= 1 << bit
	}
}

// Stores reports whether some file holds these bytes durably.
func (d *Disk) Stores(data []byte) bool {
	if at := d.lastFound; at.node != nil && d.durable[at.path] == at.node && bytes.Contains(at.node.stored[min(at.offset, len(at.node.stored)):], data) {
		return true
	}
	for path, node := range d.durable {
		if offset := bytes.Index(node.stored, data); offset >= 0 {
			d.lastFound = place{path, node, offset}
			return true
		}
	}
	return false
}
