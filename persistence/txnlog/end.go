package txnlog

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/troupe-zk/troupe/persistence/internal/format"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// A log that has lost its last blocks looks like a shorter one. So a file beside
// it says how far it has been durable: a lone header, with that zxid and the salt
// of the segment that was then the newest.
//
// A segment never loses a durable record, since a cut starts a new one. So the
// statement stays true for ever, whatever a release that does not know the file
// goes on to do, and it simply says nothing once another segment is the newest.
// For the same reason an old or unreadable file does no harm, and it can be
// written in place.
const (
	endName               = "end"
	endMagic format.Magic = "TRPELEND"
)

func (o *Options) endPath() string { return filepath.Join(o.Dir, endName) }

// readEnd must precede reading the log, which a running server may add to.
func (o *Options) readEnd() format.Header {
	raw, _ := vfs.ReadFile(o.FS, o.endPath())
	end, _ := endMagic.Parse(endName, raw)
	return end
}

// NoteEnd records how far the log is durable. It does not wait for the disk.
func (l *Log) NoteEnd() error { return l.noteEnd(false) }

func (l *Log) noteEnd(sync bool) error {
	end := format.Header{Zxid: l.appended.Base, Extra: l.tail.salt}
	if l.opts.NoSync || end == l.syncedEnd { // without fsync, a power cut may cut the log
		return nil
	}
	file, err := l.opts.FS.OpenForWriting(l.opts.endPath())
	created := errors.Is(err, fs.ErrNotExist)
	if created {
		file, err = l.opts.FS.Create(l.opts.endPath())
	}
	if err == nil {
		if _, err = file.WriteAt(endMagic.Append(nil, end), 0); err == nil && sync {
			err = file.Sync()
		}
		err = errors.Join(err, file.Close())
	}
	// One that is found may have been created by an attempt that failed before this point.
	if err == nil && (created || sync && l.syncedEnd == format.Header{}) {
		err = l.opts.FS.SyncDir(l.opts.Dir)
	}
	if err == nil && sync {
		l.syncedEnd = end
	}
	if vfs.IsPassing(err) {
		return nil
	}
	return err
}
