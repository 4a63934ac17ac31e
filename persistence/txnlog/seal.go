package txnlog

import (
	"errors"
	"io"
	"io/fs"

	"github.com/troupe-zk/troupe/persistence/internal/format"
)

// sealPrevious finishes a roll-over that a crash may have ended after the new segment was
// made, but before the old one named it. Otherwise the new one could be lost unnoticed,
// with all that is written to it from now on.
//
// It waits for the first such write, because it needs room, which a start on a full disk
// has yet to make.
func (l *Log) sealPrevious() error {
	s := l.unsealed
	if s == nil {
		return nil
	}
	err := s.scan(l.opts.FS, func(sc *scanner, header error) error {
		if header != nil {
			return nil // should it ever be the newest, that is damage
		}
		seal, err := sealOf(s, sc)
		if err != nil {
			return err
		}
		raw := make([]byte, batchHeaderSize)
		seal.putHeader(raw, s.salt)
		file, err := l.opts.FS.OpenForWriting(s.path)
		if err != nil {
			return err
		}
		// A seal that is there is written too, since it may be only in the cache.
		if _, err = file.WriteAt(raw, seal.offset); err == nil {
			err = file.Sync()
		}
		return errors.Join(err, file.Close())
	})
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // it may have been purged
		return err
	}
	l.unsealed = nil
	return nil
}

// sealOf returns the batch that seals a segment, or would. All before it was durable when
// the next segment was made.
func sealOf(s *segment, sc *scanner) (batch, error) {
	seal := batch{offset: format.HeaderSize, sealed: true, synced: format.HeaderSize, last: s.after}
	for {
		switch b, err := sc.next(); {
		case errors.Is(err, io.EOF):
			return seal, nil
		case err != nil || b.sealed:
			return b, err
		default:
			seal.offset, seal.synced, seal.last, seal.committed = b.end(), b.end(), b.last, b.committed
		}
	}
}
