package txnlog

import (
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/troupe-zk/troupe/messages/pack"
	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/vfs"
)

// ErrPurged says that the log no longer reaches back to a position.
var ErrPurged = errors.New("that part of the log has been purged")

// Cursor reads durable records in order. It must not outlive a Truncate.
type Cursor struct {
	log *Log
	// at is the last zxid handed out, and ready continues from it.
	at    zab.Zxid
	ready []zab.Record

	segment *segment
	file    vfs.File
	scanner scanner
	decoder pack.Decoder
}

// Read starts after a position in the history.
func (l *Log) Read(after zab.Zxid) (*Cursor, error) {
	switch history := l.History(); {
	case after < history.Base:
		return nil, ErrPurged
	case !history.Contains(after):
		return nil, fmt.Errorf("the log does not hold %v", after)
	}
	return &Cursor{log: l, at: after}, nil
}

// Next returns the next records, none above through, and stops once they reach
// maxBytes. It returns none at the durable end. They stay valid for ever.
func (c *Cursor) Next(through zab.Zxid, maxBytes int) ([]zab.Record, error) {
	var records []zab.Record
	for size := 0; size < maxBytes && c.at < through; {
		if len(c.ready) == 0 {
			if err := c.fill(); err != nil {
				return nil, err
			}
		}
		if len(c.ready) == 0 || c.ready[0].Zxid > through {
			break
		}
		records = append(records, c.ready[0])
		size += c.ready[0].Size()
		c.at, c.ready = c.ready[0].Zxid, c.ready[1:]
	}
	return records, nil
}

// fill reads the batch that continues from at, unless the durable log ends there.
func (c *Cursor) fill() error {
	limit, err := c.locate()
	if err != nil || limit <= c.at {
		return err
	}
	for {
		offset := c.scanner.at
		b, err := c.scanner.next()
		if err == nil && b.last <= c.at {
			continue
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		records, err := b.records(&c.decoder, nil)
		for len(records) > 0 && records[0].Zxid <= c.at {
			records = records[1:]
		}
		for len(records) > 0 && zab.Last(records) > limit {
			records = records[:len(records)-1]
		}
		if err != nil || len(records) == 0 || zab.CheckRun(c.at, records) != nil {
			return c.segment.damage(offset, "the record after %v is unreadable", c.at)
		}
		c.ready = records
		return nil
	}
}

// locate opens the segment that continues from at, and returns the last zxid that
// counts in it.
func (c *Cursor) locate() (limit zab.Zxid, err error) {
	l := c.log
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.at < l.durable.Base {
		return 0, ErrPurged
	}
	i := holding(l.segments, c.at)
	if limit = l.durable.Last(); i+1 < len(l.segments) {
		limit = l.segments[i+1].after
	}
	if s := l.segments[i]; s != c.segment {
		c.Close()
		if c.file, err = l.opts.FS.Open(s.path); errors.Is(err, fs.ErrNotExist) {
			l.giveUp(s)
			return 0, fmt.Errorf("%w: %w", ErrPurged, err)
		} else if err != nil {
			return 0, err
		}
		c.segment, c.scanner = s, scanner{file: c.file, salt: s.salt, at: s.seek(c.at), keep: true}
	}
	c.scanner.size = c.segment.end
	return limit, nil
}

// Close releases the cursor's file.
func (c *Cursor) Close() {
	if c.file != nil {
		_ = c.file.Close() // it was only read
	}
	c.file, c.segment = nil, nil
}
