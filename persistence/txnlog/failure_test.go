package txnlog

import (
	"errors"
	"slices"
	"syscall"
	"testing"

	"github.com/troupe-zk/troupe/bench/expect"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

func (d *desk) add(n, size int) error { return d.log.Append(run(d.log.Last(), n, size)) }

func (d *desk) restart(from zab.Zxid) error {
	if err := d.log.Close(); err != nil {
		return err
	}
	found, err := Open(d.opts, from)
	if err == nil {
		_, err = found.Repair()
		d.log = found.Log
	}
	return err
}

// life takes a log through all that it can do.
var life = []func(*desk) error{
	func(d *desk) (err error) { d.log, err = Create(d.opts, 0); return err },
	func(d *desk) error { return errors.Join(d.add(2, 1), d.log.MarkDurable(1)) },
	func(d *desk) error { return errors.Join(d.add(2, 1), d.log.Sync(0)) },
	func(d *desk) error { return errors.Join(d.add(1, 1), d.log.RollOver(100)) },
	func(d *desk) error { return errors.Join(d.add(2, 1), d.log.Truncate(4)) },
	func(d *desk) error { return errors.Join(d.add(1, 1), d.log.MarkDurable(0)) },
	func(d *desk) error {
		cursor, err := d.log.Read(0)
		if err == nil {
			defer cursor.Close()
			_, err = cursor.Next(Oldest, 1<<30)
		}
		return err
	},
	func(d *desk) error { d.disk.Delete(d.log.tail.path); return d.log.Mend() },
	func(d *desk) error { return d.restart(0) },
	// A batch that is marked as durable is damaged, and a segment is left unfinished.
	func(d *desk) error { d.disk.FlipBit(d.log.tail.path, 75, 0); return d.restart(5) },
	func(d *desk) error {
		file, err := d.opts.FS.Create(d.opts.segmentAt(9, 5).path)
		if err != nil {
			return err
		}
		return errors.Join(file.Truncate(100), file.Close())
	},
	func(d *desk) error { return d.restart(5) },
	func(d *desk) error { return d.log.Purge(5) },
}

func TestEveryFailureOfTheDiskIsReportedAndLeavesNoFileOpen(t *testing.T) {
	for fatal := 0; ; fatal++ {
		d, left := newDesk(t, 1000), fatal
		var failed vfs.Op
		var failedPath string
		var changedSince []vfs.Op
		fail := func(op vfs.Op, path string) error {
			if left--; left != -1 {
				return nil
			}
			failed, failedPath = op, path
			return syscall.EIO
		}
		d.disk.BeforeRead, d.disk.Before = fail, func(op vfs.Op, path string) error {
			if failed != "" && op != vfs.OpRemove {
				changedSince = append(changedSince, op)
			}
			return fail(op, path)
		}
		var err error
		step := slices.IndexFunc(life, func(step func(*desk) error) bool {
			err = step(d)
			return err != nil || failed != ""
		})
		if failed == "" {
			expect.OK(t, err)
			expect.Equal(t, fatal > 100, true)
			return
		}
		// The end file may be unreadable, and a file that was only read or has no name needs no close.
		harmless := failed == vfs.OpClose || failedPath == "/end" && step > 6
		if !harmless && (!errors.Is(err, syscall.EIO) || len(changedSince) > 0) {
			t.Errorf("a failure to %s %s in step %d gave %v, and was followed by %v", failed, failedPath, step, err, changedSince)
		}
		if d.log != nil {
			expect.OK(t, d.log.Close())
		}
		expect.Equal(t, d.disk.OpenFiles(), 0)
	}
}

func TestACursorThatAPurgeOvertakesSaysSoAndKeepsWhatItHasRead(t *testing.T) {
	d := newDesk(t, 2*readAhead)
	expect.OK(t, life[0](d))
	for range 4 {
		expect.OK(t, errors.Join(d.add(1, readAhead/2+1), d.log.Sync(0)))
	}
	cursor, err := d.log.Read(0)
	expect.OK(t, err)
	records, err := cursor.Next(3, 1<<30)
	expect.OK(t, err)
	expect.Equal(t, records, run(0, 3, readAhead/2+1))
	purged := d.log.segments[0]
	expect.OK(t, d.log.Purge(4))
	_, err = cursor.Next(4, 1)
	expect.Is(t, err, ErrPurged)

	// It may be purged between a look at the directory and the conclusion.
	d.log.giveUp(purged)
	expect.Equal(t, d.lines, nil)
}

func TestAHugeBatchLeavesNoHugeBuffer(t *testing.T) {
	d := newDesk(t, 1<<30)
	expect.OK(t, errors.Join(life[0](d), d.add(1, 4*maxBuffered)))
	expect.Equal(t, cap(d.log.out.Buf) < maxBuffered, true)
}
