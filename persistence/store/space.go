package store

import (
	"errors"
	"path/filepath"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/txnlog"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// Only a snapshot lets the log be purged, and a snapshot needs space itself. So the
// store counts as room what is free once the next snapshot is written, and takes
// stronger steps as that falls below shares of a volume's low mark:
//
//	1    it keeps one snapshot only, and takes the next early
//	1/2  if even that would leave no more, the tree may not grow
//	1/4  the log waits until the snapshot is written
const (
	// The low mark is a quarter of the volume, and at most maxLowMark.
	maxLowMark = 256 << 20
	// With ample room, a snapshot is due once the log has grown by logFactor times
	// the last one's size, and by at least logFloor.
	logFactor = 2
	logFloor  = 64 << 20
	// leastLog is the least that is worth a snapshot, or a segment, when room is short.
	leastLog = 256 << 10

	// The reserve is a file that Open deletes if others have filled the volume, so
	// that the server can start, and purge.
	reserveName  = "reserve"
	reserveBytes = 2 << 20
)

// Needs is what a store asks of its writer.
type Needs struct {
	Snapshot bool
	// Wait says that nothing should be appended until there is a new snapshot.
	Wait bool
}

// space is a volume's free bytes and its low mark.
type space struct {
	dir       string
	free, low int64
}

// spaceOf takes a volume that does not tell its size for an endless one.
func (s *Store) spaceOf(dir string) space {
	free, total := s.opts.FS.Space(dir)
	if total == 0 {
		return space{dir, 1 << 60, maxLowMark}
	}
	return space{dir, free, min(total/4, maxLowMark)}
}

// outlook is how the disk stands, and would stand after a snapshot.
type outlook struct {
	// tight is the volume with less room for its size. room is what will be free
	// there once the next snapshot is written, and settled the room after its purge.
	tight         space
	room, settled int64
	// logged is the log since the last snapshot, and grown the part that is applied.
	logged, grown int64
	fits          bool
}

func (o outlook) short() bool { return o.room < o.tight.low }

func (s *Store) outlook(log *txnlog.Log, applied zab.Zxid, stateBytes func() int64) (o outlook) {
	at, last := s.LastSnapshot()
	if s.opts.Retain > 0 {
		o.logged = log.BytesAfter(at)
		o.grown = max(o.logged-log.BytesAfter(applied), 0)
	}
	data, logs := s.spaceOf(s.opts.DataDir), s.spaceOf(s.opts.LogDir)
	// The state cannot have grown by more than its log. Asking it may take a lock.
	free, next := data.free+s.snapshotBytes.Load(), last+o.grown
	if free-next < data.low && stateBytes != nil {
		next = min(next, stateBytes())
	}
	o.tight, o.room, o.fits = data, free-next, free >= min(last, next)
	o.settled = o.room + last - next
	if oneVolume := data.low == logs.low && max(data.free-logs.free, logs.free-data.free) < reserveBytes; oneVolume {
		o.settled += o.logged
	} else if float64(logs.free)/float64(logs.low) < float64(o.room)/float64(data.low) {
		o.tight, o.room, o.settled = logs, logs.free, logs.free+o.logged
	}
	return o
}

// Needs looks at the disk, and frees what it can if room is short. The writer
// calls it every so often, and more often the faster the log grows. stateBytes, if
// set, estimates the size of the next snapshot.
func (s *Store) Needs(applied zab.Zxid, stateBytes func() int64) (Needs, error) {
	log, damage := s.soundLog()
	if damage != nil {
		return Needs{}, nil //nolint:nilerr // a damaged store changes none of its files
	}
	writing := s.Snapshotting()
	o := s.outlook(log, applied, stateBytes)
	if s.short.Store(o.short()); o.short() && s.opts.Retain > 0 {
		if err := s.makeRoom(max(leastLog, o.tight.low/32)); err != nil {
			return Needs{}, err
		}
		o = s.outlook(log, applied, stateBytes)
	}
	// A snapshot that ends meanwhile looks like a full disk until the old one is
	// purged. That must neither raise an alarm nor end a wait.
	if !writing && o.short() {
		s.warnOfSpace(o.tight)
	}
	if full := o.short() && o.settled < o.tight.low/2; s.opts.OnFull != nil && (!writing || full && s.Snapshotting()) {
		s.opts.OnFull(full)
	}
	cramped := o.room-(o.logged-o.grown) < o.tight.low/4
	if writing {
		return Needs{Wait: cramped}, nil
	}
	at, last := s.LastSnapshot()
	// Files that were deleted from outside can leave the log without a snapshot to start from.
	baseless := log.History().Base > at
	outgrown := !s.opts.LongLog && o.grown >= max(logFloor, logFactor*last)/100*s.eagerness
	early := o.fits && o.grown >= leastLog && (cramped || o.short() && o.grown >= o.room)
	return Needs{Snapshot: baseless || outgrown || early, Wait: cramped && o.fits && o.logged >= leastLog}, nil
}

// makeRoom ends the newest segment at a size, since only whole ones can be purged.
// It purges before that too, because a full disk has no room for a new segment.
func (s *Store) makeRoom(segmentBytes int64) error {
	if err := s.Purge(); err != nil {
		return err
	}
	if err := s.writeLog(func(log *txnlog.Log) error { return log.RollOver(segmentBytes) }); err != nil {
		return err
	}
	return s.Purge()
}

func (s *Store) warnOfSpace(tight space) {
	event := s.spaceLog.Warn().Str("dir", tight.dir).Int64("freeMiB", tight.free>>20)
	if s.opts.Retain == 0 {
		event.Msg("the disk is nearly full, and purging is off: set autopurge.purgeInterval=1, or make room. A server that cannot write exits")
	} else {
		event.Msg("the disk is nearly full, so only the newest snapshot is kept: make room, or enlarge the volume")
	}
}

func (s *Store) makeReserve(dir string) error {
	if free, total := s.opts.FS.Space(dir); free < min(total/4, maxLowMark)+reserveBytes {
		return nil
	}
	file, err := s.opts.FS.Create(filepath.Join(dir, reserveName))
	if err != nil {
		return err
	}
	_, err = file.WriteAt(make([]byte, reserveBytes), 0)
	return errors.Join(err, file.Close())
}

// spendReserve is the first thing that Open changes.
func (s *Store) spendReserve() error {
	for _, dir := range s.dirs() {
		if s.spaceOf(dir).free < reserveBytes {
			if err := s.write(func() error { return vfs.Discard(s.opts.FS, filepath.Join(dir, reserveName)) }); err != nil {
				return err
			}
		}
	}
	return nil
}
