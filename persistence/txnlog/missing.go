package txnlog

import (
	"errors"
	"io"
	"path/filepath"
	"slices"
)

// Mend deals with segments that were deleted from outside. The newest is still
// open, and is written anew. An older one takes the log up to there with it, so
// that History may then begin beyond every snapshot. Only the writer may call it.
func (l *Log) Mend() error {
	l.mu.Lock()
	segments := slices.Clone(l.segments)
	l.mu.Unlock()
	names, err := l.opts.FS.List(l.opts.Dir)
	if err != nil {
		return err
	}
	for _, s := range segments {
		if _, there := slices.BinarySearch(names, filepath.Base(s.path)); there {
			continue
		}
		if s == l.tail {
			return l.rewriteTail()
		}
		l.mu.Lock()
		l.giveUp(s)
		l.mu.Unlock()
	}
	return nil
}

// giveUp starts the history behind a segment that is gone. It needs mu.
func (l *Log) giveUp(s *segment) {
	i := slices.Index(l.segments, s)
	if i < 0 || i+1 == len(l.segments) || s.missing { // purged meanwhile, for Mend to write anew, or known
		return
	}
	s.missing = true
	if base := l.segments[i+1].after; base > l.durable.Base {
		l.durable = l.durable.After(base)
	}
	l.opts.Log.Warn().Str("file", s.path).
		Msg("a part of the log was deleted from outside; going on without it. Leave purging to the server: see autopurge.snapRetainCount")
}

func (l *Log) rewriteTail() error {
	file, err := l.opts.FS.Create(l.tail.path)
	if err != nil {
		return err
	}
	if _, err = io.Copy(io.NewOffsetWriter(file, 0), io.NewSectionReader(l.file, 0, l.tail.end)); err == nil {
		err = file.Sync()
	}
	if err != nil {
		// Were it left, the next call would take it for the open file.
		return errors.Join(err, file.Close(), l.opts.FS.Remove(l.tail.path))
	}
	_ = l.file.Close() // no name leads to it
	l.file, l.padded = file, l.tail.end
	l.opts.Log.Warn().Str("file", l.tail.path).Msg("the newest part of the log was deleted from outside, and has been written anew. Never delete it")
	return l.opts.FS.SyncDir(l.opts.Dir)
}
