package store

import (
	"errors"

	"github.com/troupe-zk/troupe/messages/zab"
	"github.com/troupe-zk/troupe/persistence/txnlog"
)

// Staging builds a whole new history, an image and the records after it, beside
// the one that counts. It ends with Commit or Abort.
type Staging struct {
	*SnapshotWriter
	// SetAside, unless empty, is the reason for which Commit keeps the old history
	// in a folder of its own. A damaged one is always kept.
	SetAside string

	gen generation
	log *txnlog.Log
}

// Stage starts a history from the image at a zxid, which Write takes.
func (s *Store) Stage(at zab.Zxid) (*Staging, error) {
	// A damaged store may still hold stagings that a crash cut short.
	if err := s.removeFiles(func(file dataFile) bool { return file.gen > s.gen }); err != nil {
		return nil, err
	}
	s.newestGen++
	image, err := s.newSnapshot(s.newestGen, at, s.write)
	if err != nil {
		return nil, err
	}
	g := &Staging{SnapshotWriter: image, gen: s.newestGen}
	err = s.write(func() (err error) {
		g.log, err = txnlog.Create(s.logOptions(g.gen), at)
		return err
	})
	if err != nil {
		image.Abort()
		return nil, err
	}
	return g, nil
}

// Append adds records that follow the image.
func (g *Staging) Append(records []zab.Record) error { return g.store.appendTo(g.log, records) }

// Commit makes the new history durable, proves its image by loading it through
// restore, and then swaps it in together with meta, in one step.
func (g *Staging) Commit(meta Meta, restore Restore) error {
	s := g.store
	defer g.SnapshotWriter.Abort()
	err := g.finish()
	if err == nil {
		err = s.write(func() error { return g.log.Sync(g.at) })
	}
	if err == nil {
		_, err = s.readSnapshot(g.path, g.at, restore)
	}
	if damage := s.Damage(); damage != nil && g.SetAside == "" {
		g.SetAside = damage.Error()
	}
	var aside *intent
	if err == nil && g.SetAside != "" {
		aside, err = s.intendAside(g.gen)
	}
	if err != nil {
		g.Abort()
		return err
	}
	if err := s.writeMeta(meta, g.gen); err != nil {
		return errors.Join(err, g.log.Close()) // either generation may count now, so both stay
	}
	s.mu.Lock()
	old := s.log
	s.log, s.damage, s.snapshots = g.log, nil, []snapshotFile{g.snapshotFile}
	s.mu.Unlock()
	if old != nil {
		_ = old.Close() // nothing in it counts any more
	}
	if aside != nil {
		if err := s.moveAside(*aside, g.SetAside); err != nil {
			return err
		}
	}
	return s.removeFiles(func(file dataFile) bool { return file.gen != g.gen })
}

// Abort discards what was staged. What it fails to remove, the next Open does.
func (g *Staging) Abort() {
	g.SnapshotWriter.Abort()
	_ = g.log.Close()
	_ = g.store.removeFiles(func(file dataFile) bool { return file.gen == g.gen })
}
